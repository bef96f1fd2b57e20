/**
 * Tells whether the engine runs with `--target`, `--exclude` or `--plan`. Pulumi has no API for that: it never mentions
 * the resources that it leaves out. So this file, and no other, looks at the engine's command line.
 */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { ENGINE_ADDRESS } from "./engine-process";

/** Other commands, such as `pulumi do`, may select without any flag. */
const WHOLE_COMMAND = /^(up|update|preview|pre|watch)$/;
/** How the flags begin that select nothing. */
const WHOLE_FLAGS = `attach client coherence color config continue copilot cwd debug diff disable-integrity emoji event
  exclude-dependents exec expect fully ignore-protect import json logflow logtostderr memprofilerate message neo non otel
  output override parallel path plan policy profiling refresh replace run-program save secrets show skip-config
  skip-plugin skip-preview stack strict suppress target-dependents tracing urns verbose yes`.split(/\s+/);
const WHOLE_LONG_FLAG = new RegExp(`^--(${WHOLE_FLAGS.join("|")})(-|=|$)`);
/** Short switches can be joined, as in `-yf`. The first flag that takes a value has the rest of the word as that. */
const WHOLE_SHORT_FLAGS = /^-[defjQry]*([cCmpsv]|[^a-zA-Z-]|$)/;

/** Yes is the careful answer. So it is also given for a flag that we do not know, and if the engine cannot be found. */
export function engineMayLeaveOut(words = engineWords()): boolean {
  const isUnsafe = (word: string): boolean =>
    word.startsWith("-") && !WHOLE_LONG_FLAG.test(word) && !WHOLE_SHORT_FLAGS.test(word);
  return !words.some((word) => WHOLE_COMMAND.test(word)) || words.some(isUnsafe);
}

/** Whether an `up` is held to the inputs that its preview had, or a preview saves them for that. */
export function engineFollowsSavedPlan(): boolean {
  return (
    Boolean(process.env.PULUMI_EXPERIMENTAL) ||
    engineWords().some((word) => /^--(plan|save-plan|strict)(=|$)/.test(word))
  );
}

/** The engine's arguments, with the flags that `PULUMI_OPTION_*` variables stand for. */
function engineWords(): string[] {
  const options = Object.keys(process.env).flatMap((name) => /^PULUMI_OPTION_(.+)/.exec(name)?.[1] ?? []);
  const flags = options.map((name) => `--${name.toLowerCase().replaceAll("_", "-")}`);
  try {
    // The engine may have any name. What stands between it and this process has been given the engine's address.
    let ancestor = describeProcess(process.ppid);
    while (ancestor.words.some((word) => ENGINE_ADDRESS.test(word))) ancestor = describeProcess(ancestor.parent);
    return [...ancestor.words, ...flags];
  } catch {
    // The system does not show its processes.
    return flags;
  }
}

function describeProcess(pid: number): { parent: number; words: string[] } {
  if (existsSync("/proc/self/status")) {
    const parent = Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
    return { parent, words: readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0") };
  }
  const listing = execFileSync("ps", ["-ww", "-o", "ppid=,args=", "-p", String(pid)], { encoding: "utf8" });
  const [parent, ...words] = listing.trim().split(/\s+/);
  return { parent: Number(parent), words };
}
