/** Plans the mounted paths of a host's stacks together, since stacks may share them, or hand them on. It is pure. */

import type { FolderEntry, StackEntry } from "../host/entries";
import { NO_FOLDER } from "../mounts/contents";
import { asWritten, type DesiredMounts, folderEntryOf } from "../mounts/desired";
import { type FormerPlace, formerPlacesOf } from "../mounts/former-folders";
import { type MountsPart, planMountsPart } from "../mounts/part";
import type { DesiredStack } from "../stacks/summary";
import { listOf } from "../system/changes";
import { HOST_ROOT, hostDirLine } from "../system/host-paths";
import { maskName } from "../system/masking";
import { type DesiredHost, renderedStacksOf, stacksOf } from "./desired";
import type { ObservedHost } from "./observed";

type Seen = Pick<ObservedHost, "inventory" | "record">;

/** The folder of one of the manifest's stacks. */
interface StackFolder {
  key: string;
  folder: FolderEntry;
  /** The host has never had this stack's folder. */
  isNew: boolean;
  isChosen: boolean;
}

/** By stack key. `arriving` names the folders that a backup or a move fills. */
export function planAllMounts(
  desired: DesiredHost,
  observed: ObservedHost,
  arriving: string[] = [],
): Map<string, MountsPart> {
  const { inventory, record, folders, leftData, needsHostDir } = observed;
  const all = stackFoldersOf(desired, observed);
  const parts = renderedStacksOf(desired).flatMap(({ key, mounts }) => {
    if (!mounts) return [];
    const contents = folders.get(mounts.project) ?? NO_FOLDER;
    const writtenByOthers = all.flatMap((other) => (other.key === key ? [] : other.folder.writable));
    const entry = record.get("stacks", mounts.project);
    const part = planMountsPart(key, mounts, { contents, inventory, entry, writtenByOthers, arriving });

    const twin = twinOf(all.find((each) => each.key === key) as StackFolder, all);
    const stranded = (leftData.get(key) ?? []).filter(({ path }) => !contents.stats.has(path));
    if (twin) part.problems.push(sharedFolder(key, twin.key, mounts));
    if (needsHostDir && mounts.top === HOST_ROOT) part.problems.push(noDefaultFolder(key, needsHostDir));
    if (stranded.length > 0) part.problems.push(strandedData(key, mounts, stranded));
    return [[key, part] as const];
  });
  return new Map(parts);
}

/** The record stands in for a stack that this run has not rendered. */
function stackFoldersOf(desired: DesiredHost, seen: Seen): StackFolder[] {
  return stacksOf(desired).flatMap(({ key, desired: stack }): StackFolder | [] => {
    const { mounts } = stack ?? {};
    if (mounts) return { key, folder: folderEntryOf(mounts), isNew: isNew(mounts, seen), isChosen: mounts.isChosen };
    const folder = stack ? undefined : seen.record.all("stacks").find(([, entry]) => entry.key === key)?.[1].folder;
    return folder ? { key, folder, isNew: false, isChosen: true } : [];
  });
}

/** Another stack that would write to the same paths, without a `host_dir` that asks for that. The newcomer gives way. */
function twinOf(own: StackFolder, all: StackFolder[]): StackFolder | undefined {
  const writesAlike = ({ folder }: StackFolder): boolean =>
    folder.path === own.folder.path && folder.writable.some((path) => own.folder.writable.includes(path));
  const mayStay = (other: StackFolder): boolean => own.isChosen || (!own.isNew && (other.isNew || other.isChosen));
  return all.find((other) => other !== own && writesAlike(other) && !mayStay(other));
}

/** Where the stack's data has been so far, if that is not where it is to be. */
export function formerPlacesFor({ mounts, summary }: DesiredStack, desired: DesiredHost, seen: Seen): FormerPlace[] {
  if (!mounts) return [];
  const isLeaving = ([project, { key }]: [string, StackEntry]): boolean =>
    !stacksOf(desired).some((stack) => stack.project === project || (stack.key === key && !stack.desired));
  const mayBeRenamed = isNew(mounts, seen) && !mounts.isChosen;
  const leaving = mayBeRenamed ? seen.record.all("stacks").filter(isLeaving) : [];
  const mounted = [
    ...folderEntryOf(mounts).mounts,
    ...summary.services.flatMap(({ storage }) => Object.values(storage)),
  ];
  return [mounts.project, ...leaving.map(([project]) => project)].flatMap((project) =>
    formerPlacesOf(mounts, mounted, {
      project,
      entry: seen.record.get("stacks", project),
      containers: seen.inventory.containers.filter((each) => each.project === project),
    }),
  );
}

function isNew({ project }: DesiredMounts, { record }: Seen): boolean {
  return !record.get("stacks", project)?.folder;
}

function sharedFolder(key: string, other: string, { folder, project }: DesiredMounts): string {
  return (
    `${key}: it has the root of ${other}, so both would write to ${maskName(folder)} on the host. ` +
    `Give it a folder of its own, with a line such as this ${hostDirLine(`stack ${key}`, `/srv/${project}`)}`
  );
}

function noDefaultFolder(key: string, why: string): string {
  return (
    `${key}: the daemon ${why}, so it cannot keep files in ${HOST_ROOT}. ` +
    `Name a folder that it can write to, with a line such as this ${hostDirLine("context", "/home/deploy/dockform")}`
  );
}

function strandedData(key: string, mounts: DesiredMounts, places: FormerPlace[]): string {
  const { project, folder } = places[0] as FormerPlace;
  const paths = maskName(listOf([...new Set(places.map(({ path }) => asWritten(mounts, path)))]));
  const [old, next] = [maskName(folder), maskName(mounts.folder)];
  const whose = project === mounts.project ? "its data" : `the data of project ${project}, which leaves the manifest,`;
  return (
    `${key}: ${paths} would start EMPTY in ${next}, while ${whose} is in ${old}. ` +
    `To go on with that data, add this line ${hostDirLine(`stack ${key}`, old)}\n  ` +
    `To use the new folder, first move or create ${paths} there on the host.`
  );
}
