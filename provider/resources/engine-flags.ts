/**
 * Tells whether the engine runs with `--target` or `--exclude`. Pulumi has no API for that: it simply never mentions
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
  try {
    let pid = process.ppid;
    for (let step = 0; step < MOST_ANCESTORS; step++) {
      const { parent, words } = describeProcess(pid);
      if (basename(words[0] ?? "") === "pulumi") return words.some((word) => SELECTING_FLAG.test(word));
      pid = parent;
    }
  } catch {
    // The system does not show its processes.
  }
  return true;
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
