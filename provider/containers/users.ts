import { isHelper } from "../docker/helper";
import { type Container, isActive, listContainers } from "../docker/inventory";
import type { Host } from "../host/host";
import { inputError } from "../system/errors";
import { Lifecycle } from "./lifecycle";

export async function usersOf(host: Host, volume: string): Promise<Container[]> {
  return (await listContainers(host.daemon.docker, { volume: [volume] })).filter((container) => !isHelper(container));
}

/** The containers that are up, and may write to the volume. */
export async function writersOf(host: Host, volume: string): Promise<Container[]> {
  return (await usersOf(host, volume)).filter((user) => isActive(user) && user.writableVolumes.includes(volume));
}

/**
 * Runs `work` with the volume's running containers and their followers stopped, and starts exactly those again, also
 * after a failure. The record lists them meanwhile, so that the next attempt starts what a killed one stopped. They
 * stay stopped only while the volume holds half a restore.
 */
export async function withUsersStopped<T>(
  host: Host,
  volume: string,
  stop: boolean,
  work: () => Promise<T>,
): Promise<T> {
  const record = await host.record();
  if (!stop && !record.get("stopped", volume)) return work();
  const { users, lifecycle } = await noteUsers(host, volume, stop);
  try {
    if (stop) await lifecycle.stop(users);
    return await work();
  } finally {
    if (!record.get("restores", volume)?.unfinished) {
      await lifecycle.resume(users);
      await record.set("stopped", volume, undefined);
    }
  }
}

/** Returns those that a killed run stopped, and with `stop` also those that are running. */
async function noteUsers(
  host: Host,
  volume: string,
  stop: boolean,
): Promise<{ users: Container[]; lifecycle: Lifecycle }> {
  const { docker } = host.daemon;
  const [record, lifecycle] = await Promise.all([host.record(), Lifecycle.recorded(host)]);
  const owed = record.get("stopped", volume) ?? [];
  const running = stop ? await lifecycle.withFollowers((await usersOf(host, volume)).filter(isActive)) : [];
  const stopped = owed.length > 0 ? await listContainers(docker, { id: owed }) : [];
  const users = [...running, ...stopped.filter(({ id }) => !running.some((user) => user.id === id))];
  for (const { id, name } of stop ? users : []) {
    if (!(await docker.getContainer(id).inspect()).HostConfig.AutoRemove) continue;
    throw inputError(`stopping ${name} would remove it, since it was run with --rm. Let it end first.`);
  }
  if (users.length > 0)
    await record.set(
      "stopped",
      volume,
      users.map(({ id }) => id),
    );
  return { users, lifecycle };
}
