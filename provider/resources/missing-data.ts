/** Carries out `restore: missing` for what has no resource of its own: the volumes that Compose makes, and data folders. */

import { backupSource, type Fill } from "../backups/restore";
import { mountPoint } from "../docker/helper";
import { describeVolume } from "../docker/inventory";
import { PROJECT, VOLUME } from "../docker/labels";
import { withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { snapshotNameOf } from "../host/stack-data";
import { syncMounts } from "../mounts/sync";
import { contextNamed, volumesAndFoldersOf } from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import type { StackPart } from "../stacks/part";
import { rethrowAbout } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { getOrCreate } from "../system/maps";
import { maskName } from "../system/masking";
import { shownPath } from "../system/text";
import { createVolume, forgetHistory, noteFilled, refuseRunningUsers, startRecordAfresh } from "../volumes/apply";
import { FOLDER_STATE } from "../volumes/data-folders";
import { replaceData } from "../volumes/replace";
import { destinationOf } from "../volumes/snapshots/store";
import type { SnapshotOptions } from "../volumes/snapshots/take";
import type { Run } from "./run";

/** By stack key, so that each is filled once. */
const begun = new WeakMap<PlannedHost, Map<string, Promise<void>>>();

/** No service starts until all is filled. If the engine may leave stacks out, only what this stack needs is. */
export async function fillMissingData(planned: PlannedHost, { desired }: StackPart, run: Run): Promise<void> {
  const fillings = getOrCreate(begun, planned, () => new Map<string, Promise<void>>());
  const isNeeded = ({ covered }: Fill): boolean =>
    volumesAndFoldersOf(desired).includes(covered.name) || !run.options.mayLeaveOut();
  for (const stack of [...planned.plan.stacks.values()].filter(({ fills }) => fills?.some(isNeeded)))
    await getOrCreate(fillings, stack.desired.key, () => fillStack(planned, stack));
}

/**
 * The stack's files are uploaded first, and again by its deploy. So the backup's version of such a file counts as one
 * that was changed on the host, and stays.
 */
async function fillStack(planned: PlannedHost, stack: StackPart): Promise<void> {
  const { host } = planned;
  const { fills = [], mounts, desired } = stack;
  const record = await host.record();
  const unfilled = { context: desired.context, keep: true, finalSnapshot: true, customised: false, unfilled: true };
  await Promise.all(fills.map(({ covered }) => startRecordAfresh(host, covered.name, unfilled)));
  if (mounts?.recordIsBehind) await syncMounts(host, mounts);
  for (const fill of fills) {
    const { name, label } = fill.covered;
    await host
      .exclusively(`volume ${name}`, () => fillOne(planned, stack, fill))
      .catch(rethrowAbout(`cannot fill ${maskName(label)} from backup ${fill.backup.name}`));
    if (record.get("volumes", name)) await record.set("volumes", name, undefined);
  }
}

async function fillOne(
  { host, desired, observed }: PlannedHost,
  stack: StackPart,
  { covered, backup, stored }: Fill,
): Promise<void> {
  const { name, label } = covered;
  const wasCutShort = Boolean(observed.record.get("volumes", name)?.unfilled);
  const source = await backupSource(host, backup, covered, stored.id);
  await refuseRunningUsers(host, name);
  if (!isDataFolder(name)) await createAsCompose(host, stack, name);

  await withShell(host.daemon, [{ volume: name }], async (shell) => {
    const mayHaveData = !isDataFolder(name) && !wasCutShort;
    if (mayHaveData && (await shell.each(FOLDER_STATE, [mountPoint(name)])).trim() === "filled")
      return host.warn(`volume ${name} is not filled from the backup, because its storage holds data already`);
    for (const warning of source.warnings()) host.warn(warning);
    const place = { context: stack.desired.context, snapshots: contextNamed(desired, stack.desired.context).snapshots };
    const safety = (): SnapshotOptions => ({
      ...destinationOf(place, snapshotNameOf(label)),
      note: "before it was filled again",
    });
    const [saved] = await replaceData(host, shell, {
      sources: { [name]: source },
      safety: wasCutShort ? safety : undefined,
      noteStart: async () => undefined,
      noteEnd: async () => noteFilled(await host.record(), name),
    });
    if (saved) host.say(`saved what ${describeVolume(name)} held to ${shownPath(saved)}`);
    host.say(`${maskName(label)} is filled from ${source.label}`);
  });
}

/** With these labels, Compose takes the volume for its own. */
async function createAsCompose(host: Host, { desired: { summary } }: StackPart, name: string): Promise<void> {
  const { key, definition } = summary.volumes.find((volume) => volume.name === name) ?? {};
  const labels = { ...definition?.labels, [PROJECT]: summary.project, [VOLUME]: key };
  await createVolume(host, { name, driver: definition?.driver, driverOpts: definition?.driver_opts, labels });
}

/** What the record says of a volume or a folder that has gone must not hold for the empty one that takes its place. */
export async function forgetVanishedData({ host, plan, observed }: PlannedHost, { desired }: StackPart): Promise<void> {
  const record = await host.record();
  const hasGone = (name: string): boolean =>
    isDataFolder(name) ? observed.dataFolders.get(name) === "missing" : !observed.inventory.volumes.has(name);
  const isSeenTo = (name: string): boolean =>
    plan.fills.has(name) || [...plan.volumes.values()].some(({ spec }) => spec.name === name);
  // A restore of this very run may have filled it.
  const isAsObserved = (name: string): boolean =>
    record.get("histories", name) === observed.record.get("histories", name);
  const vanished = (desired.data ?? [])
    .map(({ name }) => name)
    .filter((name) => hasGone(name) && !isSeenTo(name) && isAsObserved(name));
  await Promise.all(vanished.flatMap((name) => [forgetHistory(record, name), record.set("volumes", name, undefined)]));
}
