/**
 * Stops or pauses containers for some work on a volume, and brings them back: when the work ends or fails, when it has
 * stalled for too long, and through a watchdog when this process is killed. The host's record lists them meanwhile,
 * under the volume's name. The caller must have the host's lock.
 */

import { eventsSinceStart, stopContainer } from "../docker/containers";
import { type Container, listByIds } from "../docker/inventory";
import type { Host } from "../host/host";
import { heldFor, whyStaysStopped } from "../host/unfinished";
import { gather, inputError, kindOf, rethrowAbout, tolerating } from "../system/errors";
import type { Consistency } from "../system/specs";
import { stallLimit, within } from "../system/time-limit";
import { awaitNextProbe } from "./health";
import { Lifecycle } from "./lifecycle";
import { usersOfAll, writersOf } from "./users";
import { callWatchdog, dismissWatchdog, postWatchdog } from "./watchdog";

export interface Hold {
  volume: string;
  /** Further volumes, whose users are held together with its own. */
  others?: string[];
  /** A copy that is made under `pause` is what a power cut would have left. `live` only ends a killed run's hold. */
  consistency: Consistency;
  /** The containers to stop, in place of the volume's users and their followers. */
  choose?(lifecycle: Lifecycle): Promise<Container[]>;
  /** In place of the one that follows the rules in the record. */
  lifecycle?: Lifecycle;
}

/** With `stayHeld`, work that succeeds leaves them held, until the caller ends that with `releaseInTurn` or `forget`. */
export async function whileHeld<T>(host: Host, holds: Hold[], work: () => Promise<T>, stayHeld = false): Promise<T> {
  const limit = stallLimit(" while containers were held");
  for (const { volume, consistency } of holds) if (consistency !== "stop") await releaseInTurn(host, volume);
  // Stopping comes first, since a paused container cannot run its hooks.
  const ordered = ["stop", "pause"].flatMap((way) => holds.filter(({ consistency }) => consistency === way));
  if (ordered.length === 0) return work();

  const holdAndWork = async (): Promise<T> => {
    for (const hold of ordered) await (hold.consistency === "stop" ? stop(host, hold) : pause(host, hold));
    return within(limit, work);
  };
  // One at a time, or another hold could start a container that this one needs stopped.
  return host.exclusively("hold", async () => {
    const working = holdAndWork();
    const [{ status }] = await Promise.allSettled([working]);
    const releases = status === "fulfilled" && stayHeld ? [] : ordered.toReversed();
    let releasing: Promise<unknown> = Promise.resolve();
    for (const { volume } of releases) releasing = releasing.finally(() => release(host, volume));
    // Only a failure of both needs a message that has both.
    await releasing.catch((error: unknown) =>
      status === "rejected" ? gather<unknown>([working, releasing]) : Promise.reject(error),
    );
    return working;
  });
}

/**
 * Brings the containers back that are held for the volume, by a killed run or by work of this one that has ended.
 * Returns false if some must stay stopped.
 */
export async function releaseInTurn(host: Host, volume: string): Promise<boolean> {
  return heldFor(await host.record(), volume).length === 0 || host.exclusively("hold", () => release(host, volume));
}

async function release(host: Host, volume: string): Promise<boolean> {
  const { docker } = host.daemon;
  const record = await host.record();
  try {
    const containers = await listByIds(docker, heldFor(record, volume));
    const staying = containers.filter((each) => whyStaysStopped(record, volume, each));
    for (const each of staying) host.warn(whyStaysStopped(record, volume, each) as string);
    const [paused, running] = ["paused", "running"].map((state) =>
      containers.filter((each) => each.state === state),
    ) as [Container[], Container[]];
    await gather(paused.map(({ id }) => tolerating([404], docker.getContainer(id).unpause())));
    await finishStops(host, running);
    const resuming = (await Lifecycle.recorded(host)).resume(
      containers.filter((each) => ![...staying, ...paused].includes(each)),
    );
    // A container that refuses to start is not held any longer.
    await resuming.catch((error: unknown) => kindOf(error) === "tool" || Promise.reject(error));
    await forget(host, volume, staying);
    await Promise.all([resuming, ...paused.map(({ id }) => awaitNextProbe(host.daemon, id))]);
    return staying.length === 0;
  } finally {
    // If it is still there, this has failed. It has a connection of its own, and may do better.
    callWatchdog(host, volume);
  }
}

/** Ends a hold but for those `staying`, and leaves its containers as they are. */
export async function forget(host: Host, volume: string, staying: Container[] = []): Promise<void> {
  const record = await host.record();
  const ids = staying.length > 0 ? staying.map(({ id }) => id) : undefined;
  await Promise.all([record.set("stopped", volume, ids), record.set("paused", volume, undefined)]);
  dismissWatchdog(host, volume);
}

/** The daemon goes on stopping a container when the run that asked for it is killed. It must end before it can start. */
async function finishStops({ daemon: { docker } }: Host, running: Container[]): Promise<void> {
  if (running.length === 0) return;
  const events = await eventsSinceStart(docker, { container: running.map(({ id }) => id) });
  const stopping = running.filter(({ id }) => events.get(id)?.includes("kill"));
  await gather(stopping.map(({ id }) => stopContainer(docker, id)));
}

async function stop(host: Host, hold: Hold): Promise<void> {
  const lifecycle = hold.lifecycle ?? (await Lifecycle.recorded(host));
  const running = await (hold.choose?.(lifecycle) ??
    lifecycle.withFollowers(await usersOfAll(host, [hold.volume, ...(hold.others ?? [])])));
  for (const { id, name } of running) {
    if (!(await tolerating([404], host.daemon.docker.getContainer(id).inspect()))?.HostConfig.AutoRemove) continue;
    throw inputError(`stopping ${name} would remove it, since it was run with --rm. Let it end first.`);
  }
  // Someone has started them on these volumes again, so no move keeps them from coming back.
  const record = await host.record();
  await Promise.all(
    running.flatMap(({ volumes, binds }) =>
      [...volumes, ...binds].map((volume) => record.set("movedAway", volume, undefined)),
    ),
  );
  await note(host, "stopped", hold.volume, running);
  await lifecycle.stop(running);
}

async function pause(host: Host, { volume, others = [] }: Hold): Promise<void> {
  const running = (await writersOf(host, volume, ...others)).filter(({ state }) => state === "running");
  await note(host, "paused", volume, running);
  const pauses = running.map(({ id, name }) =>
    host.daemon.docker
      .getContainer(id)
      .pause()
      .catch(rethrowAbout(`cannot pause ${name}`)),
  );
  await gather(pauses);
}

/** Docker remembers across a power cut that a container was stopped, so the record must too. */
async function note(host: Host, kind: "stopped" | "paused", volume: string, containers: Container[]): Promise<void> {
  const record = await host.record();
  const ids = [...new Set([...(record.get(kind, volume) ?? []), ...containers.map(({ id }) => id)])];
  if (ids.length === 0) return;
  postWatchdog(host, volume);
  await record.durably(() => record.set(kind, volume, ids));
}
