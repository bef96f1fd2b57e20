import { removeContainers } from "../containers/lifecycle";
import { usersOf } from "../containers/users";
import { attachedTo, findVolume, listContainers, listNetworks, listProject, type Network } from "../docker/inventory";
import { BACKUP, onlyOurs, oursWithTasks, PROJECT } from "../docker/labels";
import { dropOldFiles } from "../filesets/undo";
import type { Host } from "../host/host";
import { describeLeftFolder } from "../mounts/describe";
import { removeDecrypted } from "../mounts/sync";
import { isOnCi, keptUnderCi, keptUnmountable, type Removal } from "../plan/removal";
import { removeAbandonedCopies } from "../stacks/rollback/data";
import { releaseImages } from "../stacks/rollback/kept-images";
import { dropRollbackPoint } from "../stacks/rollback/point";
import { listNames } from "../system/changes";
import { about, DockformError, gather, messageOf, rethrowAbout, says, tolerating } from "../system/errors";
import { shownPath } from "../system/text";
import { inspectVolumes } from "../volumes/contents";
import { restoreCommand } from "../volumes/snapshots/restore-command";
import type { SafetyPlace } from "../volumes/snapshots/store";
import { destinationOf } from "../volumes/snapshots/store";
import { takeVerifiedSnapshot } from "../volumes/snapshots/take";
import { pointsElsewhere } from "../volumes/storage";

export interface RemovalSetting extends SafetyPlace {
  host: Host;
  /** An `up`, as against a `destroy`. */
  isUp: boolean;
}

/** Containers go first, since they hold the rest. If one of the rest fails, the others go on, and the whole fails. */
export async function carryOut(removal: Removal, setting: RemovalSetting): Promise<void> {
  const { host } = setting;
  await removeContainers(host, removal.containers);
  const record = await host.record();
  const projects = removal.containers.flatMap(({ project }) => project ?? []);
  // Before the volumes go, since a copy of one's data may have to be saved under its name.
  await forgetStacks(host, projects, setting);
  await gather([
    ...removal.containers
      .flatMap(({ labels }) => labels[BACKUP] ?? [])
      .map((name) => record.set("schedules", name, undefined)),
    ...removal.networks.map((network) => removeNetwork(host, network)),
    ...removal.volumes.map(({ name, finalSnapshot }) => host.slot(() => removeVolume(name, finalSnapshot, setting))),
  ]);
}

/** Removes a project's containers that carry our label, and those of its networks that nothing else of ours needs. */
export async function removeStack(
  host: Host,
  project: string,
  place: SafetyPlace,
  isNetworkWanted: (name: string) => boolean,
): Promise<void> {
  const { docker } = host.daemon;
  await removeContainers(host, oursWithTasks(await listProject(docker, project), host.identifier));
  for (const network of onlyOurs((await listNetworks(docker)).values(), host.identifier)) {
    if (network.labels[PROJECT] !== project || isNetworkWanted(network.name)) continue;
    const users = await listContainers(docker, { network: [network.name] });
    if (onlyOurs(users, host.identifier).length === 0) await removeNetwork(host, network);
  }
  await forgetStacks(host, [project], place);
}

async function forgetStacks(host: Host, projects: string[], place: SafetyPlace): Promise<void> {
  const record = await host.record();
  // A destroy plans nothing, so the copies of a damaged entry have not been saved yet.
  if (record.all("damaged").length > 0)
    await host.exclusively("damaged record", () => removeAbandonedCopies(host, place));
  for (const { key, folder } of [...new Set(projects)].flatMap((name) => record.get("stacks", name) ?? [])) {
    await removeDecrypted(host, folder);
    const left = folder && describeLeftFolder(folder);
    if (left) host.say(`${key}: this leaves ${left}`);
  }
  await Promise.all(
    [...new Set(projects)].flatMap((name) => [
      record.set("stacks", name, undefined),
      record.set("restarts", name, undefined),
      dropRollbackPoint(host, name, place),
    ]),
  );
  await releaseImages(host);
}

export async function removeNetwork(host: Host, { id, name }: Network): Promise<void> {
  const { docker } = host.daemon;
  // The daemon would remove it from under stopped containers, which could then never start.
  const users = attachedTo(name, await listContainers(docker, { network: [name] }));
  if (users.length > 0)
    throw new DockformError("tool", `cannot remove network ${name}: it is in use by ${listNames(users)}`);
  await tolerating([404], docker.getNetwork(id).remove()).catch((error: unknown) => {
    if (!says(error, /active endpoints/)) throw about(`cannot remove network ${name}`, error);
    const advice =
      "No container uses it, so the daemon has lost count of them. Restart the daemon, and run this again.";
    throw new DockformError("tool", `cannot remove network ${name}: ${messageOf(error)}. ${advice}`, error);
  });
  await (await host.record()).set("networks", name, undefined);
}

/** Saves what the volume holds of its own, checks the copy, and only then removes it. */
export async function removeVolume(name: string, finalSnapshot: boolean, setting: RemovalSetting): Promise<void> {
  const { host, context, snapshots } = setting;
  const { docker } = host.daemon;
  // Looking inside a volume that has gone would create it.
  const live = await findVolume(docker, name);
  if (live) {
    const users = await usersOf(host, name);
    if (users.length > 0)
      throw new DockformError("tool", `cannot remove volume ${name}: it is in use by ${listNames(users)}`);
    const isSaved = finalSnapshot && !pointsElsewhere(live);
    const holding = isSaved ? (await inspectVolumes(host, [name])).get(name) : undefined;
    if (holding?.unmountable) return host.warn(`${context}: ${keptUnmountable(name, holding.unmountable)}`);
    if (holding?.hasData) {
      if (setting.isUp && isOnCi() && !snapshots.explicit) return host.warn(`${context}: ${keptUnderCi(name)}`);
      await takeFinalSnapshot(name, setting);
    }
    await tolerating([404], docker.getVolume(name).remove()).catch(rethrowAbout(`cannot remove volume ${name}`));
  }
  await dropOldFiles(host, name);
  const record = await host.record();
  await Promise.all(
    (["volumes", "filesets", "restores", "stopped", "paused", "moves", "movedAway"] as const).map((kind) =>
      record.set(kind, name, undefined),
    ),
  );
}

async function takeFinalSnapshot(name: string, { host, context, snapshots }: RemovalSetting): Promise<void> {
  try {
    const destination = destinationOf({ context, snapshots }, name);
    const note = "before the volume was removed";
    const { path } = await takeVerifiedSnapshot(host, name, { ...destination, kind: "final", note });
    const command = restoreCommand(host, `${context}/${name}`, path);
    host.say(`${context}/${name}: saved to ${shownPath(path)}. To restore it, run: ${command}`);
  } catch (error) {
    throw about(`volume ${name} stays, because its final snapshot failed`, error);
  }
}
