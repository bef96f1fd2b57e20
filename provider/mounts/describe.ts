/** The words for a plan of mounted paths: its lines, its warnings, and the errors for what it cannot tell. It is pure. */

import { parentsOf } from "../filesets/index-file";
import type { FolderEntry } from "../host/entries";
import { listOf, sizeOf } from "../system/changes";
import { isAtOrBelow, ownFolderIn } from "../system/host-paths";
import { maskName } from "../system/masking";
import type { FolderContents } from "./contents";
import { asWritten, type DesiredMounts, listPaths, mountOf, onHost } from "./desired";
import { type Doubt, isPlaceholder } from "./doubts";
import type { MountsPlan } from "./plan";
import { mountsLine, settingFor } from "./rules";

const MOST_IN_LINE = 5;

/** For each doubt, what is wrong with `paths`, and how to settle it with one of the two lines. */
const DOUBTS: Record<Doubt["reason"], (words: { paths: string; data: string; upload: string }) => string> = {
  "changed on both sides": ({ paths, data, upload }) =>
    `${paths} changed both in the checkout and on the host. Add ${data} to keep the host's, or ${upload} to overwrite it.`,
  "not ours": ({ paths, data, upload }) =>
    `the host has its own ${paths}, which differs from the checkout's. Add ${data} to keep the host's, or ${upload} to overwrite it.`,
  "folder in the way": ({ paths, data, upload }) =>
    `the host has a folder at ${paths}, where the checkout has a file. Add ${data} to keep that folder, or ${upload} to replace it if it is empty.`,
  "no folder above": ({ paths, data }) =>
    `the host has a link or a file at ${paths}, where the checkout has a folder, and no upload goes through a link. Add ${data} to leave it to the server, or move it away.`,
  "would mix": ({ paths, data, upload }) =>
    `${paths} may be data from a trial run, and would go into a folder that holds only the server's. Add ${data} to leave that folder to the server, or ${upload} to mix the two.`,
  "only taken over": ({ paths, data, upload }) =>
    `the checkout no longer has ${paths}, which we never uploaded, and a service can write there. Add ${data} to keep the host's, or ${upload} to delete it.`,
  "generated and missing": ({ paths, data }) =>
    `this checkout lacks ${paths}, which git ignores and which was uploaded. Restore it, add ${data} to keep the host's, or delete it on the host.`,
  "missing from the checkout": ({ paths, data }) =>
    `this checkout lacks the files that were uploaded to ${paths}. Build or restore them, or add ${data} to keep the host's.`,
  "missing on both sides": ({ paths }) => `it mounts ${paths}, which neither the checkout nor the host has.`,
  "left out and missing": ({ paths, data, upload }) =>
    `it mounts ${paths}, which is not uploaded, and which the host lacks. Put it there, or add ${data} to start with an empty file, or ${upload} to send it. A private key is never sent.`,
};

export function describeDoubts(desired: DesiredMounts, seen: FolderContents, { doubts }: MountsPlan): string[] {
  const mountPathOf = (path: string): string => mountOf(desired, path)?.path ?? path;
  const ours = parentsOf([...seen.index.values()].filter((each) => !isPlaceholder(each)).map(({ path }) => path));
  return [...Map.groupBy(doubts, ({ reason }) => reason)].map(([reason, members]) => {
    const paths = members.map(({ path }) => path);
    const isMany = paths.length > MOST_IN_LINE;
    // Where nothing of a folder is ours yet, its files go together, as a database's do.
    const wholes = members.map(
      ({ path, dataFolder }) => dataFolder ?? (isMany || !ours.has(mountPathOf(path)) ? mountPathOf(path) : path),
    );
    const words = {
      paths: listPaths(desired, paths),
      data: lineFor(desired, wholes, "data"),
      upload: lineFor(desired, isMany ? wholes : paths, "upload"),
    };
    return `${DOUBTS[reason](words)} The stack's folder on the host is ${maskName(desired.folder)}.`;
  });
}

export function describeSteps(desired: DesiredMounts, seen: FolderContents, plan: MountsPlan): string[] {
  const { deletions, takenOver, newFolders, newFiles } = plan;
  const pathsOf = (some: MountsPlan["uploads"]): string[] => some.map(({ file }) => file.path);
  const saying = (words: string, paths: string[], end = ""): string[] =>
    paths.length > 0 ? [`${words} ${listPaths(desired, paths)}${end}`] : [];
  const decrypted = plan.uploads.filter(({ file }) => file.plainText !== undefined);
  const uploads = plan.uploads.filter(({ file }) => file.plainText === undefined);
  const bytes = uploads.reduce((sum, { file }) => sum + file.size, 0);
  const isFirst = seen.index.size === 0 && uploads.every(({ reason }) => reason === "add");
  const folder = maskName(desired.folder);
  const changes = [
    ...(isFirst
      ? saying("upload", pathsOf(uploads), ` (${sizeOf(bytes)}) to ${folder}`)
      : [...Map.groupBy(uploads, ({ reason }) => reason)].flatMap(([reason, some]) => saying(reason, pathsOf(some)))),
    ...saying("delete", deletions),
  ];
  return [
    ...(changes.length > 0 ? [changes.join("; ")] : []),
    ...saying("decrypt", pathsOf(decrypted), ` into ${maskName(onHost(desired, ownFolderIn(desired.identifier)))}`),
    ...saying("take over", takenOver, `, which ${folder} has already`),
    ...saying("create the empty", [...newFolders, ...newFiles], ` in ${folder}`),
  ];
}

export function warningsOf(desired: DesiredMounts, { keptEdits, newFolders, index }: MountsPlan): string[] {
  const missing = desired.mounts.filter(
    ({ path, kind }) => kind === "missing" && settingFor(desired.rules, "type", path) !== "data",
  );
  const unfillable = missing.filter(({ path, isWritable }) => !isWritable && newFolders.includes(path));
  const stale = missing.filter(({ path }) =>
    index.some((entry) => isAtOrBelow(path, entry.path) && !isPlaceholder(entry)),
  );
  const first = keptEdits.slice(0, MOST_IN_LINE);
  const undoing = first.some((path) => mountOf(desired, path)?.isWritable) ? "deleting it there" : '"upload"';
  return [
    ...(keptEdits.length > 0
      ? [
          `changed on the host, and kept: ${listPaths(desired, keptEdits)}. ${lineFor(desired, first, "data")} leaves it to ` +
            `the server, and ${undoing} brings the checkout's back.`,
        ]
      : []),
    ...unfillable.map(
      ({ path }) =>
        `the checkout lacks ${listPaths(desired, [path])}, so it is mounted from the empty folder ${maskName(onHost(desired, path))}`,
    ),
    ...stale.map(
      ({ path }) =>
        `the checkout lacks ${listPaths(desired, [path])}, so the host's files there stay. ` +
        `${lineFor(desired, [path], "data")} leaves them to the server.`,
    ),
  ];
}

/** People learn that a folder needs an `owner` when its service cannot write there, and by then it exists. */
export function warningsOfOwners(desired: DesiredMounts, { stats }: FolderContents): string[] {
  return desired.mounts.flatMap(({ path, isWritable }) => {
    const [stat, owner] = [stats.get(path), settingFor(desired.rules, "owner", path)];
    if (!isWritable || !owner?.uid || stat?.type !== "folder" || stat.uid !== 0) return [];
    return (
      `${listPaths(desired, [path])} belongs to root on the host, and "owner" applies only to a new folder. ` +
      `Give ${maskName(onHost(desired, path))} to ${owner.uid}:${owner.gid} there.`
    );
  });
}

function lineFor(desired: DesiredMounts, paths: string[], type: "data" | "upload"): string {
  const written = [...new Set(paths)].map((path) => asWritten(desired, path));
  return `"${mountsLine(written, type)}"`;
}

/** What stays on the host when a stack goes. Undefined if it had only decrypted files there, which go with it. */
export function describeLeftFolder({ path, mounts, data, decrypted }: FolderEntry): string | undefined {
  if (mounts.length === decrypted.length) return undefined;
  // A long list is cut, and nothing else names the data that lies outside the folder.
  const { outside = [], inside = [] } = Object.groupBy(data, (each) =>
    isAtOrBelow(path, each) ? "inside" : "outside",
  );
  const paths = data.length > 0 ? `, with the data in ${maskName(listOf([...outside, ...inside], 20))}` : "";
  return `the folder ${maskName(path)} on the host${paths}`;
}
