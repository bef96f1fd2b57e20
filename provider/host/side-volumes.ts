/** Volumes beside the record, in which a run keeps a volume's old files or data, or tries something out. */

import { findVolume } from "../docker/inventory";
import { RECORD } from "../docker/labels";
import { digestOf } from "../system/digest";
import { tolerating } from "../system/errors";
import type { Host } from "./host";

export type Purpose = "old-files" | "old-data" | "trial" | "cache" | "dumps";

export function sideVolume({ identifier }: Host, purpose: Purpose, volume: string): string {
  return `dockform-${purpose}-${identifier}-${digestOf(volume).slice(0, 12)}`;
}

export function hasPurpose(name: string, purpose: Purpose): boolean {
  return name.startsWith(`dockform-${purpose}-`);
}

/** Returns the name of a new volume, in place of any that a killed run left. */
export async function createSideVolume(
  host: Host,
  purpose: Purpose,
  volume: string,
  options?: Record<string, string>,
): Promise<string> {
  const name = sideVolume(host, purpose, volume);
  await removeSideVolume(host, purpose, volume);
  await host.daemon.docker.createVolume({ Name: name, DriverOpts: options, Labels: { [RECORD]: host.identifier } });
  return name;
}

/** Mounting one that a prune has removed would create it anew, and empty. */
export async function hasSideVolume(host: Host, purpose: Purpose, volume: string): Promise<boolean> {
  return Boolean(await findVolume(host.daemon.docker, sideVolume(host, purpose, volume)));
}

export async function removeSideVolume(host: Host, purpose: Purpose, volume: string): Promise<void> {
  await tolerating([404], host.daemon.docker.getVolume(sideVolume(host, purpose, volume)).remove());
}
