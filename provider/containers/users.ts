import { isHelper } from "../docker/helper";
import { type Container, canWriteTo, isActive, listContainers, mounting } from "../docker/inventory";
import type { Host } from "../host/host";
import { isDataFolder } from "../system/host-paths";

export function usersOf(host: Host, volume: string): Promise<Container[]> {
  return usersOfAll(host, [volume]);
}

/** The containers that mount any of the volumes. */
export async function usersOfAll(host: Host, volumes: string[]): Promise<Container[]> {
  const listed = await listContainers(host.daemon.docker, volumes.some(isDataFolder) ? {} : { volume: volumes });
  return listed.filter((each) => !isHelper(each) && volumes.some((volume) => mounting(volume, [each]).length > 0));
}

/** The containers that are up, and may write to any of the volumes. */
export async function writersOf(host: Host, ...volumes: string[]): Promise<Container[]> {
  const users = await usersOfAll(host, volumes);
  return users.filter((user) => isActive(user) && volumes.some((volume) => canWriteTo(volume, user)));
}
