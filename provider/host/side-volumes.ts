/** Volumes beside the record, in which a deploy keeps a volume's old files or data until it has succeeded. */
import { digestOf } from "../digest";
import { RECORD } from "../docker/labels";
import { tolerating } from "../errors";
import type { Host } from "./host";

export type Purpose = "old-files" | "old-data";

export function sideVolume({ identifier }: Host, purpose: Purpose, volume: string): string {
  return `dockform-${purpose}-${identifier}-${digestOf(volume).slice(0, 12)}`;
}

/** Returns the name of a volume that is empty, whatever a killed run left in it. */
export async function createSideVolume(host: Host, purpose: Purpose, volume: string): Promise<string> {
  const name = sideVolume(host, purpose, volume);
  await removeSideVolume(host, purpose, volume);
  await host.daemon.docker.createVolume({ Name: name, Labels: { [RECORD]: host.identifier } });
  return name;
}

/** Mounting one that a prune has removed would create it anew, and empty. */
export async function hasSideVolume(host: Host, purpose: Purpose, volume: string): Promise<boolean> {
  return Boolean(await tolerating([404], host.daemon.docker.getVolume(sideVolume(host, purpose, volume)).inspect()));
}

export async function removeSideVolume(host: Host, purpose: Purpose, volume: string): Promise<void> {
  await tolerating([404], host.daemon.docker.getVolume(sideVolume(host, purpose, volume)).remove());
}
