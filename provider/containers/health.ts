/** Waits for containers: until they have come up, and until they meet a condition of `depends_on`. */

import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import type { Daemon } from "../docker/daemon";
import type { Container } from "../docker/inventory";
import { type COMPLETED, HEALTHY } from "../docker/service-rules";
import { count } from "../system/changes";
import { DockformError, gather, tolerating } from "../system/errors";
import { maskOutput } from "../system/masking";
import { during } from "../system/progress";
import { logTail } from "./logs";

/** A container without a health check has come up once it has run for this long. */
const STEADY = 3000;
/** A service may crash a few times while another one starts; this many restarts over this long is a loop. */
const LOOP = { restarts: 3, milliseconds: 15_000 };
/** While a working version waits, a container that still crashes after this long, or this often, has failed. */
const URGENT_LOOP = { restarts: 6, milliseconds: 4000 };
/** A job may fail and restart until what it needs is there, but not for ever. */
const JOB_RETRY_LIMIT = 300_000;
/** In nanoseconds: Docker's own default for a health check's interval, and for its time limit. */
const DEFAULT_PROBE = 30e9;
const POLL = 250;

type State = Docker.ContainerInspectInfo["State"];

/** One look at a container, with what the earlier looks showed. Times are in milliseconds. */
interface Look {
  state: State;
  running: boolean;
  health?: string;
  waited: number;
  /** For how long its current run has been seen. */
  steadyFor: number;
  restartsInAll: number;
  restartsSeen: number;
  /** It has crashed since the last look, or waits to be restarted. */
  hasJustCrashed: boolean;
  /** Of its health check. */
  startPeriod: number;
  isUrgent: boolean;
}

/** Done, what went wrong, or how long to wait before the next look. */
type Verdict = "done" | { problem: string } | { retryIn: number };

export interface WaitOptions {
  /** How long a container may take to come up. */
  seconds: number;
  /** For how many seconds it is watched after that. */
  monitor?: number;
  /** A working version waits to take its place, so a crash loop is called one sooner. */
  isUrgent?: boolean;
  /** Ends the wait without a verdict. */
  signal?: AbortSignal;
}

/** Waits until each container is healthy, runs steadily or has exited 0. Fails with the last lines of its log. */
export async function awaitHealth(daemon: Daemon, containers: Container[], options: WaitOptions): Promise<void> {
  const { seconds, monitor = 0 } = options;
  await gather(
    containers.map(async (container) => {
      const { service, health } = container;
      const goal = health ? "pass its health check" : "run steadily";
      const watchWith = (judge: (look: Look) => Verdict): Promise<string | undefined> =>
        watch(daemon, container, judge, options);
      const problem =
        (await during(`waiting for ${service} to ${goal}`, () => watchWith((look) => judgeStart(look, seconds)))) ??
        (monitor > 0
          ? await during(`watching ${service} for ${monitor} s`, () => watchWith((look) => judgeMonitor(look, monitor)))
          : undefined);
      if (problem) throw new DockformError("tool", `${container.service} (${container.name}) ${problem}`);
    }),
  );
}

/** Waits until the container meets a condition of `depends_on`, within the caller's limit. Returns why it never will. */
export function awaitCondition(
  daemon: Daemon,
  container: Container,
  condition: typeof HEALTHY | typeof COMPLETED,
  isUrgent: boolean,
): Promise<string | undefined> {
  return watch(daemon, container, condition === HEALTHY ? judgeHealth : judgeJob, { isUrgent });
}

/** Docker calls a container that was paused unhealthy until its next health check, which would fail a deploy that follows. */
export async function awaitNextProbe({ docker, signal }: Daemon, id: string): Promise<void> {
  for (const began = Date.now(); !signal.aborted; await sleep(POLL)) {
    const details = await tolerating([404], docker.getContainer(id).inspect());
    if (!details?.State.Running || details.State.Health?.Status !== "unhealthy") return;
    const { Interval, Timeout } = details.Config.Healthcheck ?? {};
    if (Date.now() - began > ((Interval || DEFAULT_PROBE) + (Timeout || DEFAULT_PROBE)) / 1e6) return;
  }
}

async function watch(
  daemon: Daemon,
  { id }: Container,
  judge: (look: Look) => Verdict,
  { isUrgent = false, signal }: Omit<WaitOptions, "seconds">,
): Promise<string | undefined> {
  const container = daemon.docker.getContainer(id);
  const began = Date.now();
  let counts: { first: number; last: number } | undefined;
  let firstStart: string | undefined;
  let run = { startedAt: "", seenAt: began };
  while (!signal?.aborted) {
    const { State: state, RestartCount, Config } = await container.inspect();
    const now = Date.now();
    const running = state.Running && !state.Restarting;
    firstStart ??= state.StartedAt;
    counts ??= { first: RestartCount, last: RestartCount };
    if (!running || state.StartedAt !== run.startedAt) run = { startedAt: running ? state.StartedAt : "", seenAt: now };

    const verdict = judge({
      state,
      running,
      health: running ? state.Health?.Status : undefined,
      waited: now - began,
      steadyFor: now - run.seenAt,
      restartsInAll: RestartCount,
      restartsSeen: RestartCount - counts.first,
      hasJustCrashed: state.Restarting || RestartCount > counts.last,
      startPeriod: (Config.Healthcheck?.StartPeriod ?? 0) / 1e6,
      isUrgent,
    });
    counts.last = RestartCount;
    if (verdict === "done") return undefined;
    if ("problem" in verdict) return verdict.problem + (await logTail(container, firstStart));
    await sleep(verdict.retryIn, undefined, { signal: daemon.signal });
  }
  return undefined;
}

function judgeStart(look: Look, seconds: number): Verdict {
  const { state, running, health } = look;
  const steadyIn = Math.min(STEADY, seconds * 500) - look.steadyFor;
  if (health === "healthy" || (running && !health && steadyIn <= 0) || hasSucceeded(state)) return "done";

  const isLate = look.waited >= seconds * 1000;
  const problem = failureOf(look) ?? (isLate && look.restartsSeen > 0 ? crashLoop(look) : undefined);
  if (problem) return { problem };
  if (isLate) {
    return {
      problem: `did not come up within ${seconds} s${lastProbe(state)}. Raise the stack's "wait" if it needs longer`,
    };
  }
  return { retryIn: running && !health ? Math.min(steadyIn + 5, look.isUrgent ? POLL : 4 * POLL) : POLL };
}

function judgeMonitor(look: Look, seconds: number): Verdict {
  if (hasSucceeded(look.state)) return "done";
  const problem = look.hasJustCrashed ? `crashed within the ${seconds} s of its "monitor"` : failureOf(look);
  if (problem) return { problem };
  return look.waited >= seconds * 1000 ? "done" : { retryIn: POLL };
}

function judgeHealth(look: Look): Verdict {
  if (look.health === "healthy") return "done";
  const problem = failureOf(look) ?? (look.running && !look.health ? "has no health check" : undefined);
  return problem ? { problem } : { retryIn: POLL };
}

function judgeJob(look: Look): Verdict {
  if (hasSucceeded(look.state)) return "done";
  if (!look.state.Running) return { problem: whyNotRunning(look.state) };
  return look.restartsSeen > 0 && look.waited > (look.isUrgent ? LOOP.milliseconds : JOB_RETRY_LIMIT)
    ? { problem: crashLoop(look) }
    : { retryIn: POLL };
}

function hasSucceeded(state: State): boolean {
  return state.Status === "exited" && state.ExitCode === 0;
}

function failureOf(look: Look): string | undefined {
  const { state, health } = look;
  if (health === "unhealthy") return `is unhealthy${lastProbe(state)}`;
  if (!state.Running) return whyNotRunning(state);
  if (look.isUrgent && keepsCrashing(look)) return crashLoop(look);
  // The pause between restarts doubles, so an old loop shows few of them in our time.
  const restarts = state.Restarting ? look.restartsInAll : health ? 0 : look.restartsSeen;
  return restarts >= LOOP.restarts && look.waited >= LOOP.milliseconds ? crashLoop(look) : undefined;
}

/** Within its health check's `start_period`, a container may crash twice. */
function keepsCrashing({ hasJustCrashed, waited, restartsInAll, startPeriod }: Look): boolean {
  const hasHadTime = waited >= URGENT_LOOP.milliseconds || restartsInAll >= URGENT_LOOP.restarts;
  return hasJustCrashed && hasHadTime && (restartsInAll >= LOOP.restarts || waited > startPeriod);
}

function whyNotRunning(state: State): string {
  if (state.Status !== "created") return `exited with code ${state.ExitCode}`;
  return state.Error ? `did not start: ${maskOutput(state.Error)}` : "was never started";
}

function crashLoop({ restartsInAll }: Look): string {
  return `is in a crash loop (${count(restartsInAll, "restart")})`;
}

function lastProbe(state: State): string {
  const output = maskOutput(state.Health?.Log?.at(-1)?.Output ?? "").trim();
  return output ? ` (its health check says: ${output})` : "";
}
