/** Ends a run halfway, and finds the processes that it leaves. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { execaSync } from "execa";
import { expect, vi } from "vitest";
import { CLI, type Project } from "./project";
import { until } from "./servers";

export const NEEDS_PROC = process.platform !== "linux" && "it finds leftover processes in /proc";

/** Kills every process of an `up` at once, as a power cut would, when its calls so far match the pattern. */
export async function killAllAfter(p: Project, link, calls: RegExp) {
  link.requests.length = 0;
  const args = ["--non-interactive", "up", "--yes", "--skip-preview"];
  const victim = p.start("pulumi", args, { env: { SOAK_PROJECT: p.suffix } }, true);
  link.onData = () => {
    if (!calls.test(link.requests.join("\n"))) return;
    link.onData = () => {};
    killAll(p);
  };
  await Promise.race([victim, sleep(120_000, undefined, { ref: false })]);
  link.onData = () => {};
  await processesEnd(p);
  await p.pulumi("cancel --yes", { code: null });
}

/** Starts an apply, and sends it the signal once `isDue` holds. Returns its output. */
export async function interruptApply(p: Project, isDue: (output: string) => unknown, signal = "SIGINT") {
  const victim = p.start(process.execPath, [CLI, "apply", "--skip-confirmation"], {}, true);
  let output = "";
  victim.all.on("data", (chunk) => (output += chunk));
  await until(() => isDue(output));
  process.kill(-victim.pid, signal);
  await victim;
  return p.contract(output);
}

/** The processes that have this project's suffix in their environment. */
const processesOf = (p: Project) =>
  readdirSync("/proc").flatMap((pid) => {
    try {
      const isOwn =
        /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/environ`, "latin1").includes(`SOAK_PROJECT=${p.suffix}`);
      if (!isOwn) return [];
      const command = readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ");
      return [{ pid: Number(pid), program: readlinkSync(`/proc/${pid}/exe`), command }];
    } catch {
      return [];
    }
  });

/** Pulumi's own plugins idle for minutes after their engine is killed. All else must end by itself. */
export async function processesEnd(p: Project) {
  const left = () =>
    processesOf(p)
      .filter(({ program }) => !/pulumi-(language-nodejs|resource-docker)$/.test(program))
      .map(({ command }) => command);
  try {
    await vi.waitFor(() => expect(left(), "the processes that are left").toEqual([]), {
      timeout: 120_000,
      interval: 100,
    });
  } finally {
    killAll(p);
  }
}

/** One may start another before the signal arrives, so it looks again. One that has ended meanwhile is no failure. */
export function killAll(p: Project) {
  const killed = new Set<number>();
  for (;;) {
    const pids = processesOf(p).flatMap(({ pid }) => (killed.has(pid) ? [] : pid));
    if (pids.length === 0) return;
    execaSync("sh", ["-c", `kill -KILL ${pids.join(" ")}`], { reject: false });
    for (const pid of pids) killed.add(pid);
  }
}
