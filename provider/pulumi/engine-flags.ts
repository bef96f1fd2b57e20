/**
 * Tells whether the engine runs with `--target`, `--exclude` or `--plan`. Pulumi has no API for that: it never mentions
 * the resources that it leaves out. So this file, and no other, looks at the engine's command line.
 */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { basename } from "node:path";

const SELECTING_FLAG = /^(-t|--(target|target-replace|exclude)(=|$))/;
const SELECTING_VARIABLE = /^PULUMI_OPTION_(TARGET|TARGET_REPLACE|EXCLUDE)$/;
/** A launcher script may stand between the engine and this process. */
const MOST_ANCESTORS = 3;

/** If the engine cannot be found, the answer is yes, which is the careful one. */
export function engineMayLeaveOut(): boolean {
  if (Object.keys(process.env).some((name) => SELECTING_VARIABLE.test(name))) return true;
  return engineWords()?.some((word) => SELECTING_FLAG.test(word)) ?? true;
}

/** Whether an `up` is held to the inputs that its preview had, or a preview saves them for that. */
export function engineFollowsSavedPlan(): boolean {
  if (process.env.PULUMI_EXPERIMENTAL || process.env.PULUMI_OPTION_PLAN || process.env.PULUMI_OPTION_SAVE_PLAN)
    return true;
  return engineWords()?.some((word) => /^--(plan|save-plan|strict)(=|$)/.test(word)) ?? false;
}

function engineWords(): string[] | undefined {
  try {
    let pid = process.ppid;
    for (let step = 0; step < MOST_ANCESTORS; step++) {
      const { parent, words } = describeProcess(pid);
      if (basename(words[0] ?? "") === "pulumi") return words;
      pid = parent;
    }
  } catch {
    // The system does not show its processes.
  }
  return undefined;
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
