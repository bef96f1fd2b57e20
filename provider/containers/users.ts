import { isHelper } from "../docker/helper";
import { type Container, isActive, listContainers } from "../docker/inventory";
import type { Host } from "../host/host";

export async function usersOf(host: Host, volume: string): Promise<Container[]> {
  return (await listContainers(host.daemon.docker, { volume: [volume] })).filter((container) => !isHelper(container));
}

/** The containers that are up, and may write to the volume. */
export async function writersOf(host: Host, volume: string): Promise<Container[]> {
  return (await usersOf(host, volume)).filter((user) => isActive(user) && user.writableVolumes.includes(volume));
}
