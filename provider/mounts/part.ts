/** What a stack's part of the host's plan holds for its mounted paths. It is pure. */

import type { Inventory } from "../docker/inventory";
import type { Owed, StackEntry } from "../host/entries";
import type { Change, Part } from "../system/changes";
import { keyed } from "../system/digest";
import { isAtOrBelow } from "../system/host-paths";
import type { FolderContents } from "./contents";
import { describeDoubts, describeSteps, warningsOf, warningsOfOwners } from "./describe";
import { type DesiredMounts, digestOfFiles, listPaths, onHost, type SentFile } from "./desired";
import { hasNothingToDo, planMounts } from "./plan";
import { settingFor } from "./rules";
import { changedFilesOf, MountUsers } from "./users";

export interface MountsPart extends Part {
  desired: DesiredMounts;
  problems: string[];
  isSettled: boolean;
  /** The host has the folder that holds all the mounted paths. */
  hasTop: boolean;
  /** What the upload leaves for the containers' stacks to do. */
  owes: Owed;
  /** The projects that have a version to go back to. Only the plan of the whole host can fill it in. */
  mayGoBack: string[];
}

/** `writtenByOthers` are the paths of the host that other stacks mount for writing. */
export function planMountsPart(
  subject: string,
  scanned: DesiredMounts,
  seen: {
    contents: FolderContents;
    inventory: Inventory;
    entry?: StackEntry;
    writtenByOthers: string[];
    arriving?: string[];
  },
): MountsPart {
  const { contents, inventory, entry } = seen;
  const { desired, warnings } = withWritesOfOthers(scanned, seen.writtenByOthers);
  const isSettled = isSettledIn(entry, scanned);
  const plan = planMounts(desired, contents, { isSettled });
  const action = entry ? "update" : "create";
  const staysEmpty = (path: string): boolean =>
    !seen.arriving?.some((folder) => isAtOrBelow(folder, onHost(desired, path)));
  const shown = { ...plan, newFolders: plan.newFolders.filter(staysEmpty) };
  const changes = describeSteps(desired, contents, shown).map((text): Change => ({ subject, action, text }));
  const losesEdits = plan.uploads.some(
    ({ file, reason }) => reason === "overwrite" || (reason === "put back" && contents.stats.has(file.path)),
  );
  // The first line has the uploads.
  if (changes[0] && losesEdits) changes[0].risk = "removes data";
  const noting: Change = { subject, action: "adopt", text: "note which files on the host are ours, changing none" };
  const needs = new MountUsers(desired, inventory).needsAfter(plan);
  return {
    desired,
    isSettled,
    hasTop: contents.stats.has(""),
    problems: describeDoubts(desired, contents, plan).map((text) => `${subject}: ${text}`),
    changes: changes.length === 0 && plan.isIndexBehind ? [noting] : changes,
    warnings: [...warnings, ...warningsOf(desired, plan), ...warningsOfOwners(desired, contents)],
    replaces: changedFilesOf(plan).map((path) => contents.contents.get(path)),
    recordIsBehind: !hasNothingToDo(plan),
    owes: Object.fromEntries([...needs].map(([{ id }, need]) => [id, need])),
    mayGoBack: [],
  };
}

export function isSettledIn(entry: StackEntry | undefined, desired: DesiredMounts): boolean {
  return entry?.uploaded === keyed(entry?.salt ?? "", digestOfFiles(desired));
}

/** A path counts as writable whichever stack mounts it so, and then only what git tracks there is ours. */
function withWritesOfOthers(desired: DesiredMounts, written: string[]): { desired: DesiredMounts; warnings: string[] } {
  const overlaps = (folder: string): boolean =>
    desired.mounts.some(
      ({ path }) => isAtOrBelow(folder, onHost(desired, path)) || isAtOrBelow(onHost(desired, path), folder),
    );
  const folders = written.filter(overlaps);
  if (folders.length === 0) return { desired, warnings: [] };
  const isWritten = (path: string): boolean => folders.some((folder) => isAtOrBelow(folder, onHost(desired, path)));
  const isData = ({ path, isUntracked }: SentFile): boolean =>
    Boolean(isUntracked) && isWritten(path) && !settingFor(desired.rules, "type", path);
  const leftOut = desired.files.filter(isData).map(({ path }) => path);
  const warning = `not uploaded, because git does not track it and another stack can write there: ${listPaths(desired, leftOut)}`;
  return {
    desired: {
      ...desired,
      mounts: desired.mounts.map((mount) => ({ ...mount, isWritable: mount.isWritable || isWritten(mount.path) })),
      files: desired.files.filter((file) => !isData(file)),
      leftOut: [...desired.leftOut, ...leftOut],
    },
    warnings: leftOut.length > 0 ? [warning] : [],
  };
}
