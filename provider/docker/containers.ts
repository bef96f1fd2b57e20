import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import { says, statusOf, tolerating } from "../system/errors";

const GONE = 404;

/** Removes a container at once, and waits if the daemon is removing it already. */
export async function discardContainer(docker: Docker, id: string): Promise<void> {
  const container = docker.getContainer(id);
  try {
    await tolerating([GONE], removeByForce(container));
  } catch (error) {
    if (statusOf(error) !== 409) throw error;
    await tolerating([GONE], container.wait({ condition: "removed", abortSignal: AbortSignal.timeout(30_000) }));
  }
}

/** The daemon fails to kill a container that ends by itself at that very moment. A second attempt finds it ended. */
function removeByForce(container: Docker.Container): Promise<unknown> {
  return container.remove({ force: true }).catch((error: unknown) => {
    if (!says(error, /could not kill/i)) throw error;
    return container.remove({ force: true });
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
