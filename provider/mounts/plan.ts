/** Compares a stack's mounted paths in the checkout with those on the host. What no index lists is the server's. It is pure. */

import { parentsOf } from "../filesets/index-file";
import type { FolderContents } from "./contents";
import { type DesiredMounts, type Mounted, mountOf, type SentFile } from "./desired";
import { type Doubt, doubtsAboutDeletions, doubtsAboutFolders } from "./doubts";
import type { IndexEntry } from "./index-file";
import { settingFor } from "./rules";

const MOST_FORMER = 4;

export type UploadReason = "add" | "update" | "put back" | "overwrite";

export interface MountsPlan {
  uploads: { file: SentFile; reason: UploadReason }[];
  deletions: string[];
  /** The paths that are created empty. */
  newFolders: string[];
  newFiles: string[];
  /** Files that were changed on the host, and stay as they are. */
  keptEdits: string[];
  /** Files that the host has already, and that are ours from now on. */
  takenOver: string[];
  doubts: Doubt[];
  index: IndexEntry[];
  isIndexBehind: boolean;
}

export interface Circumstances {
  /** The stack's last deploy had these very files and succeeded, so no rollback has put older ones back. */
  isSettled?: boolean;
  /** Whether another stack of this run has seen to the path. If its rollback has undone that, it stays undone. */
  isDone?(path: string): boolean;
}

type Verdict = { upload?: UploadReason; doubt?: Doubt["reason"]; isKept?: boolean };

export function planMounts(
  desired: DesiredMounts,
  seen: FolderContents,
  circumstances: Circumstances = {},
): MountsPlan {
  const { isDone = () => false } = circumstances;
  const { deletions, abandoned, remembered, forgets, doubts } = planDropped(desired, seen, isDone);
  const deleted = new Set(deletions);
  const obstacles = new Set(
    [...parentsOf(desired.files.map(({ path }) => path))].filter(
      (path) => isNoFolder(seen, path) && !deleted.has(path),
    ),
  );
  const verdicts = desired.files.map((file) => {
    const isSkipped = isDone(file.path) && seen.contents.has(file.path);
    return { file, ...(isSkipped ? {} : judge(file, desired, seen, { ...circumstances, deleted })) };
  });
  const uploads = verdicts.flatMap(({ file, upload }) => (upload ? { file, reason: upload } : []));
  const creations = planCreations(desired, seen);
  return {
    uploads,
    deletions,
    newFolders: creations.newFolders,
    newFiles: creations.newFiles,
    keptEdits: [...verdicts.filter(({ isKept }) => isKept).map(({ file }) => file.path), ...abandoned],
    takenOver: verdicts
      .filter(({ file, upload }) => !upload && !seen.entries.has(file.path))
      .map(({ file }) => file.path),
    doubts: [
      ...[...obstacles].map((path): Doubt => ({ path, reason: "no folder above" })),
      ...verdicts.flatMap(({ file, doubt }) => (doubt ? { path: file.path, reason: doubt } : [])),
      ...doubts,
      ...doubtsAboutFolders(desired, seen),
      ...creations.doubts,
    ],
    index: [...verdicts.map(({ file, upload }) => entryFor(file, seen, Boolean(upload))), ...remembered],
    isIndexBehind:
      seen.isUnfinished ||
      forgets ||
      desired.files.some(({ path, content }) => seen.index.get(path)?.content !== content),
  };
}

export function hasNothingToDo({
  uploads,
  deletions,
  newFolders,
  newFiles,
  doubts,
  isIndexBehind,
}: MountsPlan): boolean {
  return !isIndexBehind && [uploads, deletions, newFolders, newFiles, doubts].every(({ length }) => length === 0);
}

function judge(
  file: SentFile,
  desired: DesiredMounts,
  seen: FolderContents,
  { isSettled, deleted }: Circumstances & { deleted: Set<string> },
): Verdict {
  const { path } = file;
  const [stat, content, own] = [seen.stats.get(path), seen.contents.get(path), seen.index.get(path)];
  if (!stat) return { upload: isSettled && own?.content === file.content ? "put back" : "add" };
  const checkoutWins = settingFor(desired.rules, "type", path) === "upload";
  if (stat.type === "folder") {
    const inside = seen.listings.get(path);
    const goes = inside?.every((each) => deleted.has(each)) && (checkoutWins || inside.length > 0);
    return goes ? { upload: "add" } : { doubt: "folder in the way" };
  }
  if (content === file.content) {
    return needsOtherMode(file, stat.mode, own) ? { upload: "update" } : {};
  }

  const entries = seen.entries.get(path) ?? [];
  const isCheckoutUnchanged = (own ? [own] : entries).some((entry) => entry.content === file.content);
  const isWritable = mountOf(desired, path)?.isWritable;
  // A service may write the very text that we once replaced.
  const isServicesOwn = isWritable && isSettled && isCheckoutUnchanged && !seen.isUnfinished;
  if (!isServicesOwn && isOurs(seen, path)) return { upload: "update" };
  if (!isCheckoutUnchanged)
    return checkoutWins
      ? { upload: "overwrite" }
      : { doubt: entries.length > 0 ? "changed on both sides" : "not ours" };
  if (!checkoutWins) return { isKept: true };
  // Undoing what a service writes at each start would restart it without end.
  return isWritable ? {} : { upload: "put back" };
}

/** A mode that a service has set stays, unless the file could then not be run. */
function needsOtherMode({ mode, isExecutable }: SentFile, onHost: number, own?: IndexEntry): boolean {
  if (mode !== undefined) return mode !== onHost && mode !== own?.mode;
  return isExecutable ? !(onHost & 0o100) : Boolean(own?.isExecutable);
}

/** Whether the host has something at the path that we have put there, or were allowed to replace. */
function isOurs({ entries, contents }: FolderContents, path: string): boolean {
  const content = contents.get(path) ?? "";
  return Boolean(entries.get(path)?.some((entry) => entry.content === content || entry.former?.includes(content)));
}

function isNoFolder({ stats }: FolderContents, path: string): boolean {
  return (stats.get(path)?.type ?? "folder") !== "folder";
}

/** The files that the index lists, and that are no longer sent. Only those that have left the checkout are deleted. */
function planDropped(
  desired: DesiredMounts,
  seen: FolderContents,
  isDone: (path: string) => boolean,
): { deletions: string[]; abandoned: string[]; remembered: IndexEntry[]; forgets: boolean; doubts: Doubt[] } {
  const wanted = new Set(desired.files.map(({ path }) => path));
  const leftOut = new Set(desired.leftOut);
  const fateOf = ({ path }: IndexEntry): "remember" | "forget" | "delete" | "abandon" => {
    const type = settingFor(desired.rules, "type", path);
    if (type === "data" || [path, ...parentsOf([path])].some((each) => leftOut.has(each))) return "forget";
    if ((mountOf(desired, path)?.kind ?? "missing") === "missing" || isDone(path)) return "remember";
    return isOurs(seen, path) ? "delete" : "abandon";
  };
  const dropped = [...seen.index.values()].filter(({ path }) => !wanted.has(path) && isNoFolder(seen, path));
  const fates = Map.groupBy(dropped, fateOf);
  const [deleted = [], abandoned = [], staying = []] = (["delete", "abandon", "remember"] as const).map((fate) =>
    fates.get(fate),
  );
  return {
    deletions: deleted.map(({ path }) => path),
    abandoned: abandoned.map(({ path }) => path),
    // A rollback may put a deleted file back, and then it is still ours.
    remembered: [...staying, ...deleted].map((entry) => ({
      ...entry,
      differs: seen.contents.get(entry.path) !== entry.content || undefined,
    })),
    forgets: fates.has("forget") || fates.has("abandon"),
    doubts: doubtsAboutDeletions(desired, deleted),
  };
}

function entryFor(
  { path, content, mode, isExecutable, isIgnored }: SentFile,
  seen: FolderContents,
  isUploaded: boolean,
): IndexEntry {
  const [now, own] = [seen.contents.get(path), seen.index.get(path)];
  const replaced = now && (isUploaded || isOurs(seen, path)) ? [now] : [];
  const former = [...new Set([...replaced, ...(own?.former ?? [])])].filter((each) => each !== content);
  return {
    path,
    content,
    isExecutable,
    mode,
    isIgnored,
    wasThere: (!isUploaded && (seen.entries.get(path) ?? []).every(({ wasThere }) => wasThere)) || undefined,
    former: former.length > 0 ? former.slice(0, MOST_FORMER) : undefined,
    differs: (!isUploaded && now !== content) || undefined,
  };
}

/** The mounted paths that no upload brings, and the empty folders. Behind a link on the host, the daemon creates them. */
function planCreations(
  desired: DesiredMounts,
  seen: FolderContents,
): Pick<MountsPlan, "newFolders" | "newFiles" | "doubts"> {
  const sent = desired.files.map(({ path }) => path);
  const brought = new Set([...sent, ...parentsOf(sent)]);
  const isMissing = (path: string): boolean =>
    !brought.has(path) && !seen.stats.has(path) && ![...parentsOf([path])].some((parent) => isNoFolder(seen, parent));
  const fateOf = ({ path, kind, mustExist }: Mounted): "folder" | "file" | Doubt["reason"] => {
    if (kind === "folder" || (kind === "missing" && !mustExist)) return "folder";
    if (kind === "missing") return "missing on both sides";
    // An empty secret or key would only fail later.
    return settingFor(desired.rules, "type", path) === "data" && !mustExist ? "file" : "left out and missing";
  };
  const fates = desired.mounts
    .filter(({ path }) => isMissing(path))
    .map((mount) => ({ path: mount.path, fate: fateOf(mount) }));
  const pathsFor = (wanted: string): string[] => fates.filter(({ fate }) => fate === wanted).map(({ path }) => path);
  return {
    newFolders: [...new Set([...pathsFor("folder"), ...desired.emptyFolders.filter(isMissing)])],
    newFiles: pathsFor("file"),
    doubts: fates.flatMap(({ path, fate }) => (fate === "folder" || fate === "file" ? [] : { path, reason: fate })),
  };
}
