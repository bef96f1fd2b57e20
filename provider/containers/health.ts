import type Docker from "dockerode";
import type { Container } from "../docker/inventory";
import { DockformError, gather, kindOf, messageOf } from "../errors";
import { mask } from "../secrets/masking";
import { pause } from "../system/interrupt";

/** A container without a health check has come up once it has run for this long. */
const STEADY = 3000;
/** A service may crash a few times while another one starts; this many restarts over this long is a loop. */
const LOOP = { restarts: 3, milliseconds: 15_000 };
const POLL = 250;
const LOG_LINES = 20;

/** Waits until each container is healthy, runs steadily or has exited 0. Fails with the last lines of its log. */
export async function awaitHealth(docker: Docker, containers: Container[], seconds: number): Promise<void> {
  await gather(
    containers.map(async ({ id, name, service }) => {
      const container = docker.getContainer(id);
      const problem = await watch(container, seconds);
      if (problem) throw new DockformError("tool", `${service} (${name}) ${mask(problem)}${await logTail(container)}`);
    }),
  );
}

/** Compose gives up on a dependency that failed, and shows nothing of its log. */
export async function withLogs(error: unknown, docker: Docker, list: () => Promise<Container[]>): Promise<unknown> {
  const text = messageOf(error);
  if (kindOf(error) !== "tool" || !/dependency failed|didn't complete successfully/.test(text)) return error;
  const failed = (await list()).filter(
    ({ name, service }) => text.includes(`container ${name} `) || text.includes(`service "${service}" `),
  );
  const tails = failed.map(
    async ({ id, name, service }) => `\n${service} (${name}) failed${await logTail(docker.getContainer(id))}`,
  );
  return new DockformError("tool", text + (await Promise.all(tails)).join(""), error);
}

async function watch(container: Docker.Container, seconds: number): Promise<string | undefined> {
  const began = Date.now();
  let firstCount: number | undefined;
  let run = { startedAt: "", seenAt: began };
  for (;;) {
    const { State: state, RestartCount } = await container.inspect();
    const now = Date.now();
    firstCount ??= RestartCount;
    const restarts = RestartCount - firstCount;
    const running = state.Running && !state.Restarting;
    const health = running ? state.Health?.Status : undefined;
    if (!running || state.StartedAt !== run.startedAt) run = { startedAt: running ? state.StartedAt : "", seenAt: now };
    const steadyIn = Math.min(STEADY, seconds * 500) - (now - run.seenAt);

    if (health === "healthy" || (running && !health && steadyIn <= 0)) return undefined;
    if (health === "unhealthy") return `is unhealthy${lastProbe(state)}`;
    if (state.Status === "created") return `did not start: ${state.Error}`;
    if (!state.Running) return state.ExitCode === 0 ? undefined : `exited with code ${state.ExitCode}`;
    const late = now - began >= seconds * 1000;
    // The pause between restarts doubles, so an old loop shows few of them in our time.
    const looping = state.Restarting && RestartCount >= LOOP.restarts && now - began >= LOOP.milliseconds;
    if (
      looping ||
      (restarts >= LOOP.restarts && now - began >= LOOP.milliseconds && !health) ||
      (late && restarts > 0)
    ) {
      return `is in a crash loop (${RestartCount} restarts)`;
    }
    if (late)
      return `did not come up within ${seconds} s${lastProbe(state)}. Raise the stack's "wait" if it needs longer`;
    await pause(running && !health ? Math.min(Math.max(steadyIn, 0) + 5, 4 * POLL) : POLL);
  }
}

function lastProbe(state: Docker.ContainerInspectInfo["State"]): string {
  const output = state.Health?.Log?.at(-1)?.Output.trim();
  return output ? ` (its health check says: ${output})` : "";
}

async function logTail(container: Docker.Container): Promise<string> {
  try {
    const raw: unknown = await container.logs({ stdout: true, stderr: true, tail: LOG_LINES });
    // dockerode parses a log that happens to be JSON.
    const text = mask(Buffer.isBuffer(raw) ? withoutFrames(raw) : JSON.stringify(raw)).trimEnd();
    return text ? `. Its last log lines:\n${text.replace(/^/gm, "  | ")}` : ". Its log is empty.";
  } catch (error) {
    return `. Its log cannot be read: ${messageOf(error)}`;
  }
}

/** A container without a terminal has its output in frames: a stream number, three zeros and a length. */
function withoutFrames(raw: Buffer): string {
  const parts: Buffer[] = [];
  let at = 0;
  while (at + 8 <= raw.length && (raw[at] as number) <= 2 && raw.readUIntBE(at + 1, 3) === 0) {
    const end = at + 8 + raw.readUInt32BE(at + 4);
    parts.push(raw.subarray(at + 8, end));
    at = end;
  }
  return Buffer.concat([...parts, raw.subarray(at)]).toString();
}
