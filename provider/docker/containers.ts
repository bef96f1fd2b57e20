import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { DockformError, says, statusOf, tolerating } from "../system/errors";

/** Waits for the container's grace period and a minute. Only a stop that is slow costs the call that asks for that period. */
export async function stopContainer(docker: Docker, id: string): Promise<void> {
  const container = docker.getContainer(id);
  const [limit, ended] = [new AbortController(), new AbortController()];
  const wait = (seconds: number): Promise<void> =>
    sleep(seconds * 1000, undefined, { signal: ended.signal, ref: false });
  void wait(60)
    .then(() => container.inspect())
    .then(({ Config }) => wait((Config as { StopTimeout?: number }).StopTimeout ?? 10))
    .catch(() => undefined)
    .then(
      () =>
        ended.signal.aborted ||
        limit.abort(new DockformError("tool", "the daemon has not stopped it, a minute after its grace period")),
    );
  await tolerating([304, 404], container.stop({ abortSignal: limit.signal })).finally(() => ended.abort());
}

/** Removes a container at once, and waits if the daemon is removing it already. */
export async function discardContainer(docker: Docker, id: string, abortSignal?: AbortSignal): Promise<void> {
  const container = docker.getContainer(id);
  try {
    await tolerating([404], removeByForce(container, abortSignal));
  } catch (error) {
    if (statusOf(error) !== 409) throw error;
    await tolerating([404], container.wait({ condition: "removed", abortSignal: AbortSignal.timeout(30_000) }));
  }
}

/** The daemon fails to kill a container that ends by itself at that very moment. A second attempt finds it ended. */
function removeByForce(container: Docker.Container, abortSignal?: AbortSignal): Promise<unknown> {
  const options = { force: true, abortSignal };
  return container.remove(options).catch((error: unknown) => {
    if (!says(error, /could not kill/i)) throw error;
    return container.remove(options);
  });
}

/** By container ID, the events `kill`, `die` and `stop` since its last start. The daemon keeps its last 256 events. */
export async function eventsSinceStart(
  docker: Docker,
  filters: { label?: string[]; container?: string[] },
): Promise<Map<string, string[]>> {
  // The daemon's own clock: asking up to a time that it has not reached would wait for that time.
  const { SystemTime } = (await docker.info()) as { SystemTime: string };
  const events = await docker.getEvents({
    since: 1,
    until: Date.parse(SystemTime) / 1000 + 0.001,
    filters: { ...filters, type: ["container"], event: ["start", "kill", "die", "stop"] },
  });
  const sinceStart = new Map<string, string[]>();
  for (const line of (await text(events)).split("\n").filter(Boolean)) {
    const { Action, Actor } = JSON.parse(line) as { Action: string; Actor: { ID: string } };
    sinceStart.set(Actor.ID, Action === "start" ? [] : [...(sinceStart.get(Actor.ID) ?? []), Action]);
  }
  return sinceStart;
}
