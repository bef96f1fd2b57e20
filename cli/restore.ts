/** What `volume restore` and `backup restore` share: their flags, and the steps around the restore itself. */

import { findVolume, type Host, restoreVolume, type Source } from "../provider/command";
import { IDENTIFIER } from "../provider/projects";
import { remark, warn } from "./output";
import { labelsOf, type VolumeOptions, type VolumeTarget } from "./volume-target";

export interface RestoreFlags extends VolumeOptions {
  force?: boolean;
  stopContainers?: boolean;
  safetySnapshot: boolean;
  create?: boolean;
}

export async function restoreInto(
  host: Host,
  target: VolumeTarget,
  source: Source,
  options: RestoreFlags,
): Promise<void> {
  await host.takeLock();
  if (options.create) await createIfMissing(host, target);
  const safetyFolder = options.safetySnapshot ? target.folders[0] : undefined;
  const { force = false, stopContainers = false } = options;
  await restoreVolume(host, target.name, source, {
    force,
    stopContainers,
    safetyFolder,
    context: target.context,
    say: remark,
  });
}

async function createIfMissing(host: Host, { name, spec }: VolumeTarget): Promise<void> {
  const { docker } = host.daemon;
  if (await findVolume(docker, name)) return;
  const labels = labelsOf(host);
  await docker.createVolume({ Name: name, Driver: spec?.driver, DriverOpts: spec?.driverOpts, Labels: labels });
  if (!spec && IDENTIFIER in labels)
    warn([`volume ${name} is not in the manifest. Declare it, or the next apply saves and removes it again.`]);
}
