/** Freezes the containers that write to a volume. A copy made meanwhile is what a power cut would have left. */
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { writersOf } from "../../containers/users";
import type { Host } from "../../host/host";
import { about, gather, tolerating } from "../../system/errors";

const GONE = 404;
/** Docker's own default for a health check's interval, and for its time limit. */
const DEFAULT_PROBE_NANOSECONDS = 30e9;

/** The record lists the paused containers meanwhile, so that they can be resumed after a kill. */
export async function withWritersPaused<T>(host: Host, volume: string, work: () => Promise<T>): Promise<T> {
  const { docker } = host.daemon;
  const running = (await writersOf(host, volume)).filter(({ state }) => state === "running");
  if (running.length === 0) return work();
  const ids = running.map(({ id }) => id);
  await (await host.record()).set("paused", volume, ids);
  try {
    const pauses = running.map(({ id, name }) =>
      docker
        .getContainer(id)
        .pause()
        .catch((error: unknown) => Promise.reject(about(`cannot pause ${name}`, error))),
    );
    await gather(pauses);
    return await work();
  } finally {
    await resumePaused(host, volume);
    await Promise.all(running.filter(({ health }) => health === "healthy").map(({ id }) => awaitNextProbe(host, id)));
  }
}

export async function resumePaused(host: Host, volume: string): Promise<void> {
  const record = await host.record();
  const ids = record.get("paused", volume);
  if (!ids) return;
  await gather(ids.map((id) => unpause(host.daemon.docker.getContainer(id))));
  await record.set("paused", volume, undefined);
}

async function unpause(container: Docker.Container): Promise<void> {
  if ((await tolerating([GONE], container.inspect()))?.State.Paused) await container.unpause();
}

/** Docker calls a paused container unhealthy until its next health check, which would fail a deploy that follows. */
async function awaitNextProbe({ daemon }: Host, id: string): Promise<void> {
  const began = Date.now();
  while (!daemon.signal.aborted) {
    const details = await tolerating([GONE], daemon.docker.getContainer(id).inspect());
    if (!details?.State.Running || details.State.Health?.Status !== "unhealthy") return;
    const { Interval, Timeout } = details.Config.Healthcheck ?? {};
    const limit = ((Interval || DEFAULT_PROBE_NANOSECONDS) + (Timeout || DEFAULT_PROBE_NANOSECONDS)) / 1e6;
    if (Date.now() - began > limit) return;
    await sleep(200);
  }
}
