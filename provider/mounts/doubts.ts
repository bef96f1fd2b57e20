/** Finds the mounted folders whose upload could mix a trial's data with the server's, or empty a site. It is pure. */

import { parentsOf } from "../filesets/index-file";
import { isAtOrBelow } from "../system/host-paths";
import type { FolderContents, Question } from "./contents";
import { type DesiredMounts, type Mounted, mountOf } from "./desired";
import type { IndexEntry } from "./index-file";
import { settingFor } from "./rules";

/** Why a plan cannot tell what to do with a path. */
export interface Doubt {
  path: string;
  reason:
    | "changed on both sides"
    | "not ours"
    | "folder in the way"
    | "no folder above"
    | "would mix"
    | "only taken over"
    | "generated and missing"
    | "missing from the checkout"
    | "missing on both sides"
    | "left out and missing";
  /** The folder of the server's data that the path lies in. */
  dataFolder?: string;
}

/**
 * By each new file, the outermost mounted folder above it to which we have uploaded nothing so far. A file that the host
 * had already does not count, since any two databases have some equal files.
 */
export function foreignFoldersOf(
  { mounts, files = [] }: Question,
  { entries, stats }: Pick<FolderContents, "entries" | "stats">,
): Map<string, string> {
  const added = files.filter((file) => !stats.has(file.path) && !isPlaceholder(file));
  if (added.length === 0) return new Map();
  const uploaded = [...entries.values()].flat().filter((entry) => !entry.wasThere && !isPlaceholder(entry));
  const ours = parentsOf(uploaded.map(({ path }) => path));
  const isForeign = (folder: string): boolean =>
    stats.get(folder)?.type === "folder" && !ours.has(folder) && mounts.some(({ path }) => isAtOrBelow(path, folder));
  if (![...stats.keys()].some(isForeign)) return new Map();
  return new Map(
    added.flatMap(({ path }) => {
      const folder = [...parentsOf([path])].find(isForeign);
      return folder ? [[path, folder] as const] : [];
    }),
  );
}

export function doubtsAboutFolders(desired: DesiredMounts, seen: FolderContents): Doubt[] {
  const isUnsettled = (path: string): boolean => !settingFor(desired.rules, "type", path);
  const foreign = foreignFoldersOf(desired, seen);
  const wanted = new Set(foreign.size > 0 ? desired.files.map(({ path }) => path) : []);
  // A mount or a rule of its own says whose a deeper path is.
  const isData = (path: string, folder: string): boolean =>
    !wanted.has(path) &&
    !seen.entries.has(path) &&
    !isPlaceholder({ path }) &&
    isUnsettled(path) &&
    mountOf(desired, path) === mountOf(desired, folder);
  const withData = [...new Set(foreign.values())].filter((folder) =>
    seen.listings.get(folder)?.some((path) => isData(path, folder)),
  );
  return [
    ...[...foreign]
      .filter(
        ([path, folder]) =>
          withData.includes(folder) && isUnsettled(path) && !desired.mounts.some((mount) => mount.path === path),
      )
      .map(([path, dataFolder]): Doubt => ({ path, reason: "would mix", dataFolder })),
    ...desired.mounts
      .filter((mount) => isMissingFromCheckout(mount, desired, seen))
      .map(({ path }): Doubt => ({ path, reason: "missing from the checkout" })),
  ];
}

/** In a writable folder, a file may leave the checkout although the server still needs it. */
export function doubtsAboutDeletions(desired: DesiredMounts, deleted: IndexEntry[]): Doubt[] {
  const writable = deleted.filter((entry) => mountOf(desired, entry.path)?.isWritable && !isPlaceholder(entry));
  if (writable.length === 0) return [];
  const generated = new Set(
    desired.files.filter(({ isIgnored }) => isIgnored).map(({ path }) => mountOf(desired, path)),
  );
  return writable.flatMap(({ path, wasThere, isIgnored }): Doubt[] => {
    // A copy of the server's database that was committed by mistake equals the server's, so it was taken over.
    if (wasThere && !settingFor(desired.rules, "type", path)) return [{ path, reason: "only taken over" }];
    // A fresh clone lacks all the files that git ignores, whereas a new build only replaces some.
    return isIgnored && !generated.has(mountOf(desired, path)) ? [{ path, reason: "generated and missing" }] : [];
  });
}

/** Of a writable folder we upload what git tracks, and that may well come to nothing. */
function isMissingFromCheckout(mount: Mounted, desired: DesiredMounts, seen: FolderContents): boolean {
  const type = settingFor(desired.rules, "type", mount.path);
  const isBelow = ({ path }: { path: string }): boolean => isAtOrBelow(mount.path, path);
  if (type === "data") return false;
  // The host may still have the plain file from before it was encrypted, with an old secret in it.
  if (mount.kind === "missing" && mount.plainTextAt && seen.index.has(mount.plainTextAt)) return true;
  if (mount.isWritable && !type && !seen.index.has(mount.path)) return false;
  if (desired.leftOut.some((path) => isBelow({ path }) && !isPlaceholder({ path }))) return false;
  const files = desired.files.filter(isBelow);
  const uploaded = [...seen.index.values()].filter((entry) => isBelow(entry) && seen.contents.has(entry.path));
  // A checkout that has not been built lacks the files that git ignores, and may have some others.
  const lacksIgnored =
    !type && uploaded.some(({ isIgnored }) => isIgnored) && !files.some(({ isUntracked }) => isUntracked);
  return lacksIgnored || (uploaded.length > 0 && files.length === 0);
}

/** Such files only make git keep a folder, or explain it. */
export function isPlaceholder({ path }: { path: string }): boolean {
  return /(^|\/)(\.git\w*|\.keep|\.empty|\.placeholder|readme(\.\w+)?)$/i.test(path);
}
