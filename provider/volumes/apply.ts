/** Creates a declared volume, and fills it from a snapshot if it asks for that. */

import { removeContainers } from "../containers/lifecycle";
import { usersOf } from "../containers/users";
import { describeVolume, findVolume, isActive } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import { withShell } from "../docker/shell";
import type { VolumeEntry } from "../host/entries";
import type { Host } from "../host/host";
import type { HostRecord } from "../host/record";
import { createSideVolume, removeSideVolume } from "../host/side-volumes";
import { listOf } from "../system/changes";
import { DockformError, messageOf, rethrowAbout } from "../system/errors";
import type { VolumeSpec } from "../system/specs";
import { shownPath } from "../system/text";
import { isEmpty } from "./contents";
import { planVolume, refuseUsersInTheWay, volumeEntry } from "./plan";
import { replaceData } from "./replace";
import { archiveSource, type Source } from "./snapshots/source";
import { destinationOf, type SafetyPlace } from "./snapshots/store";
import type { SnapshotOptions } from "./snapshots/take";
import { verifyArchive } from "./snapshots/verify";
import { pointsElsewhere } from "./storage";

/** With the docker plugin, a volume that needs no filling is left for the plugin to create. */
export async function applyVolume(
  host: Host,
  place: SafetyPlace,
  spec: VolumeSpec,
  { usesDockerPlugin, openBackup }: { usesDockerPlugin: boolean; openBackup?: () => Promise<Source> },
): Promise<void> {
  const { name } = spec;
  const record = await host.record();
  // Another context on this daemon may have created it since the preview.
  const live = await findVolume(host.daemon.docker, name);
  const verb = planVolume(spec, live, record, host.identifier);
  if (verb === "use") return;

  const entry = volumeEntry(spec, place.context);
  const fills = verb === "refill" || (verb === "create" && (await mayFill(host, spec)));
  const open = spec.restoreFrom
    ? async () => archiveSource(host, await verifyArchive(spec.restoreFrom as string))
    : openBackup;
  const source = fills ? await open?.() : undefined;
  const isNew = verb === "create" || verb === "recreate";
  for (const warning of source?.warnings() ?? []) host.warn(warning);
  if (verb === "refill") await refuseRunningUsers(host, name);
  if (verb === "recreate") await removeWithStoppedUsers(host, spec);
  if (isNew) await startRecordAfresh(host, name, { ...entry, unfilled: source && true });
  if (isNew && (source || !usesDockerPlugin)) await createVolume(host, spec);
  if (!source) return record.set("volumes", name, entry);
  const noteEnd = (): Promise<void> => noteFilled(record, name, entry);
  const safety = (): SnapshotOptions => ({ ...destinationOf(place, name), note: "before it was filled again" });
  // The record has had the volume as unfilled since before it was created.
  const replacement = { sources: { [name]: source }, safety, noteStart: async () => undefined, noteEnd };
  const [saved] = await withShell(host.daemon, [{ volume: name }], (shell) => replaceData(host, shell, replacement));
  if (saved) host.say(`saved what volume ${name} held to ${shownPath(saved)}`);
}

export async function createVolume(
  host: Host,
  spec: Pick<VolumeSpec, "name" | "driver" | "driverOpts" | "labels">,
): Promise<void> {
  const { name, driver, driverOpts, labels = { [IDENTIFIER]: host.identifier } } = spec;
  await host.daemon.docker
    .createVolume({ Name: name, Driver: driver, DriverOpts: driverOpts, Labels: labels as Record<string, string> })
    .catch((error: unknown) => {
      throw new DockformError("tool", `cannot create volume ${name}: ${messageOf(error)}`, error);
    });
}

async function mayFill(host: Host, spec: VolumeSpec): Promise<boolean> {
  if (!(spec.restoreFrom || spec.restoreFromBackup) || (await hasEmptyStorage(host, spec))) return true;
  host.warn(`volume ${spec.name} is not filled from "restore_from", because its storage holds data already`);
  return false;
}

/** A fill empties the volume first, and one that is yet to be created may point at storage that holds data already. */
export async function hasEmptyStorage(
  host: Host,
  { name, driver = "local", driverOpts = {} }: VolumeSpec,
): Promise<boolean> {
  if (!pointsElsewhere({ name, driver, options: driverOpts })) return true;
  const trial = await createSideVolume(host, "trial", name, driverOpts);
  try {
    return await withShell(host.daemon, [{ volume: trial, readOnly: true }], (shell) => isEmpty(shell, trial));
  } finally {
    await removeSideVolume(host, "trial", name);
  }
}

async function removeWithStoppedUsers(host: Host, spec: VolumeSpec): Promise<void> {
  const { name } = spec;
  const users = await usersOf(host, name);
  refuseUsersInTheWay(name, users, host.identifier);
  if (users.length > 0) {
    await hasEmptyStorage(host, spec).catch(
      rethrowAbout("it and its containers are left as they are, because the new options cannot be mounted"),
    );
  }
  await removeContainers(host, users);
  await host.daemon.docker.getVolume(name).remove();
}

/** What the record says of an earlier volume of this name no longer holds, but for the restores that were done. */
export async function startRecordAfresh(host: Host, name: string, entry: VolumeEntry): Promise<void> {
  const record = await host.record();
  const done = record.get("restores", name)?.done;
  const write = (): Promise<unknown> =>
    Promise.all([
      record.set("restores", name, done && { done }),
      record.set("filesets", name, undefined),
      forgetHistory(record, name),
      record.set("volumes", name, entry),
    ]);
  await (entry.unfilled ? record.durably(write) : write());
}

/** Where a backup has run, an empty entry says that the volume is new. None would mean that an earlier release had it. */
export function forgetHistory(record: HostRecord, name: string): Promise<void> {
  return record.set("histories", name, record.all("backups").length > 0 ? {} : undefined);
}

/** `entry` is what the record says of the volume from now on. */
export async function noteFilled(record: HostRecord, name: string, entry?: VolumeEntry): Promise<void> {
  await Promise.all([record.set("volumes", name, entry), record.set("histories", name, { wasFilled: true })]);
}

export async function refuseRunningUsers(host: Host, name: string): Promise<void> {
  const users = (await usersOf(host, name)).filter(isActive).map((user) => user.name);
  if (users.length === 0) return;
  throw new DockformError(
    "other",
    `${describeVolume(name)} must be emptied and filled again, but ${listOf(users)} uses it. Stop that first.`,
  );
}
