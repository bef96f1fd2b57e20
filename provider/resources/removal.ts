import { removeContainers } from "../containers/lifecycle";
import { usersOf } from "../containers/users";
import { attachedTo, listContainers, type Network, toVolume } from "../docker/inventory";
import { BACKUP } from "../docker/labels";
import { dropOldFiles } from "../filesets/undo";
import type { Host } from "../host/host";
import { isOnCi, keptUnderCi, keptUnmountable, type Removal } from "../plan/removal";
import { releaseImages } from "../stacks/rollback/kept-images";
import { dropRollbackPoint } from "../stacks/rollback/point";
import { listOf } from "../system/changes";
import { about, DockformError, gather, messageOf, says, tolerating } from "../system/errors";
import type { SnapshotPlace } from "../system/specs";
import { shownPath } from "../system/text";
import { inspectVolumes } from "../volumes/contents";
import { restoreCommand } from "../volumes/snapshots/restore-command";
import { type SafetyPlace, snapshotFolders } from "../volumes/snapshots/store";
import { takeSnapshot } from "../volumes/snapshots/take";
import { verifyArchive } from "../volumes/snapshots/verify";
import { pointsElsewhere } from "../volumes/storage";

export interface RemovalSetting {
  host: Host;
  context: string;
  snapshots: SnapshotPlace;
  /** An `up`, as against a `destroy`. */
  isUp: boolean;
  say: (message: string) => void;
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

export async function forgetStacks(host: Host, projects: string[], place: SafetyPlace): Promise<void> {
  const record = await host.record();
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
  const users = attachedTo(name, await listContainers(docker, { network: [name] })).map((user) => user.name);
  if (users.length > 0)
    throw new DockformError("tool", `cannot remove network ${name}: it is in use by ${listOf(users)}`);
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
  const { host, context, snapshots, say } = setting;
  const volume = host.daemon.docker.getVolume(name);
  // Looking inside a volume that has gone would create it.
  const live = await tolerating([404], volume.inspect());
  if (live) {
    const users = (await usersOf(host, name)).map((user) => user.name);
    if (users.length > 0)
      throw new DockformError("tool", `cannot remove volume ${name}: it is in use by ${listOf(users)}`);
    const isSaved = finalSnapshot && !pointsElsewhere(toVolume(live));
    const holding = isSaved ? (await inspectVolumes(host, [name])).get(name) : undefined;
    if (holding?.unmountable) return say(`warning: ${context}: ${keptUnmountable(name, holding.unmountable)}`);
    if (holding?.hasData) {
      if (setting.isUp && isOnCi() && !snapshots.explicit) return say(`warning: ${context}: ${keptUnderCi(name)}`);
      await takeFinalSnapshot(name, setting);
    }
    await tolerating([404], volume.remove()).catch((error: unknown) => {
      throw about(`cannot remove volume ${name}`, error);
    });
  }
  await dropOldFiles(host, name);
  const record = await host.record();
  await Promise.all(
    (["volumes", "filesets", "restores", "stopped", "paused", "moves"] as const).map((kind) =>
      record.set(kind, name, undefined),
    ),
  );
}

async function takeFinalSnapshot(name: string, { host, context, snapshots, say }: RemovalSetting): Promise<void> {
  try {
    const [folder] = snapshotFolders(snapshots, context, name);
    const { path } = await takeSnapshot(host, name, {
      folder,
      context,
      kind: "final",
      note: "before the volume was removed",
    });
    await verifyArchive(path);
    const command = restoreCommand(host, `${context}/${name}`, path);
    say(`${context}/${name}: saved to ${shownPath(path)}. To restore it, run: ${command}`);
  } catch (error) {
    throw about(`volume ${name} stays, because its final snapshot failed`, error);
  }
}
