/** Ends a run of Pulumi at a seeded moment. SOAK=long runs many rounds, and SOAK_SEED picks others. */
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { execaSync } from "execa";
import fc from "fast-check";
import { CLI, type Project } from "./project";
import { until } from "./servers";

export const NEEDS_PROC = process.platform !== "linux" && "it finds leftover processes in /proc";

/** Each is a share of a run, from 0 to 1. */
export function moments(few: number, many: number) {
  const options = { seed: Number(process.env.SOAK_SEED ?? 1), numRuns: process.env.SOAK === "long" ? many : few };
  return fc.sample(fc.noBias(fc.integer({ min: 0, max: 999 })), options).map((moment) => moment / 1000);
}

/**
 * Sends the signal `ending` when the run makes that call through `link`, and waits until all that it started has ended. The
 * provider outlives a signal to the engine, so `a power cut` stands for killing every process at once.
 */
export function endAtCall(p: Project, link, { operation, ending, call }) {
  const isDue = () => link.requests.length >= call;
  return endWhen(p, link, operation, isDue, (pid) =>
    ending === "a power cut" ? killAll(p) : process.kill(-pid, ending),
  );
}

/** Kills every process of an `up` at once, as a power cut would, when its calls so far match the pattern. */
export function killAllAfter(p: Project, link, calls: RegExp) {
  const isDue = () => calls.test(link.requests.join("\n"));
  return endWhen(p, link, "up", isDue, () => killAll(p));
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

async function endWhen(p: Project, link, operation: string, isDue: () => boolean, end: (pid: number) => void) {
  link.requests.length = 0;
  const args = ["--non-interactive", operation, "--yes", "--skip-preview"];
  const victim = p.start("pulumi", args, { env: { SOAK_PROJECT: p.suffix } }, true);
  link.onData = () => {
    if (!isDue()) return;
    link.onData = () => {};
    end(victim.pid);
  };
  await Promise.race([victim, sleep(120_000, undefined, { ref: false })]);
  link.onData = () => {};
  await processesEnd(p);
  await p.pulumi("cancel --yes", { code: null });
}

/** The processes that have this project's suffix in their environment. */
const processesOf = (p: Project) =>
  readdirSync("/proc").flatMap((pid) => {
    try {
      const isOwn =
        /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/environ`, "latin1").includes(`SOAK_PROJECT=${p.suffix}`);
      return isOwn ? [{ pid: Number(pid), program: readlinkSync(`/proc/${pid}/exe`) }] : [];
    } catch {
      return [];
    }
  });

/** Pulumi's own plugins idle for minutes after their engine is killed. All else must end by itself. */
async function processesEnd(p: Project) {
  await until(() => processesOf(p).every(({ program }) => /pulumi-(language-nodejs|resource-docker)$/.test(program)));
  killAll(p);
}

/** One that has ended meanwhile is no failure. */
function killAll(p: Project) {
  const pids = processesOf(p).map(({ pid }) => pid);
  execaSync("sh", ["-c", `kill -KILL ${pids.join(" ")}`], { reject: false });
}
