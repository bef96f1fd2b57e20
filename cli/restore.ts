/** What `volume restore` and `backup restore` share: their flags, and the steps around the restore itself. */

import { isDataFolder } from "../provider/basics";
import { createDataFolder, findVolume, type Host, restoreVolumes, type Source } from "../provider/command";
import { IDENTIFIER } from "../provider/projects";
import { remark, warn } from "./output";
import { labelsOf, nameOnHost, type VolumeOptions, type VolumeTarget } from "./volume-target";

export interface RestoreFlags extends VolumeOptions {
  force?: boolean;
  stopContainers?: boolean;
  safetySnapshot: boolean;
  create?: boolean;
}

/** All or none of the targets get their source's data. */
export async function restoreInto(
  host: Host,
  sources: Map<VolumeTarget, Source>,
  options: RestoreFlags,
): Promise<void> {
  await host.takeLock();
  const targets = new Map<string, VolumeTarget>();
  for (const target of sources.keys()) targets.set(await nameOnHost(host, target), target);
  for (const [name, target] of options.create ? targets : []) await createIfMissing(host, { ...target, name });
  const { force = false, stopContainers = false } = options;
  await restoreVolumes(host, new Map([...targets].map(([name, target]) => [name, sources.get(target) as Source])), {
    force,
    stopContainers,
    safetyFolderOf: options.safetySnapshot ? (name) => (targets.get(name) as VolumeTarget).folders[0] : undefined,
    context: [...targets.values()][0]?.context,
    say: remark,
  });
}

async function createIfMissing(host: Host, { name, spec }: VolumeTarget): Promise<void> {
  const { docker } = host.daemon;
  if (isDataFolder(name)) return createDataFolder(host.daemon, name);
  if (await findVolume(docker, name)) return;
  const labels = labelsOf(host);
  await docker.createVolume({ Name: name, Driver: spec?.driver, DriverOpts: spec?.driverOpts, Labels: labels });
  if (!spec && IDENTIFIER in labels)
    warn([`volume ${name} is not in the manifest. Declare it, or the next apply saves and removes it again.`]);
}
