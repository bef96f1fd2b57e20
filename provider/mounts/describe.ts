/** The words for a plan of mounted paths: its lines, its warnings, and the errors for what it cannot tell. It is pure. */

import type { FolderEntry } from "../host/entries";
import { listOf, sizeOf } from "../system/changes";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import { asWritten, type DesiredMounts, listPaths, mountOf, onHost } from "./desired";
import type { FolderContents } from "./look";
import { type Doubt, isPlaceholder, type MountsPlan } from "./plan";
import { mountsLine, settingFor } from "./rules";

const MOST_IN_LINE = 5;

/** For each doubt, what is wrong with `paths`, and how to settle it with one of the two lines. */
const DOUBTS: Record<Doubt, (words: { paths: string; data: string; upload: string }) => string> = {
  "changed on both sides": ({ paths, data, upload }) =>
    `${paths} changed both in the checkout and on the host. Add ${data} to keep the host's, or ${upload} to overwrite it.`,
  "not ours": ({ paths, data, upload }) =>
    `the host has its own ${paths}, which differs from the checkout's. Add ${data} to keep the host's, or ${upload} to overwrite it.`,
  "folder in the way": ({ paths, data, upload }) =>
    `the host has a folder at ${paths}, where the checkout has a file. Add ${data} to keep that folder, or ${upload} to replace it if it is empty.`,
  "no folder above": ({ paths, data }) =>
    `the host has a link or a file at ${paths}, where the checkout has a folder, and no upload goes through a link. Add ${data} to leave it to the server, or move it away.`,
  "would mix": ({ paths, data, upload }) =>
    `the host has data in ${paths}, and git tracks other files there, which may be a trial's data. Add ${data} to leave the folder to the server, or ${upload} to send them.`,
  "missing from the checkout": ({ paths, data }) =>
    `this checkout lacks the files that were uploaded to ${paths}. Build or restore them, or add ${data} to keep the host's.`,
  "missing on both sides": ({ paths }) => `it mounts ${paths}, which neither the checkout nor the host has.`,
  "left out and missing": ({ paths, upload }) =>
    `it mounts ${paths}, which is not uploaded, and which the host lacks. Put it there, or add ${upload} unless it is a private key.`,
};

export function describeDoubts(desired: DesiredMounts, seen: FolderContents, { doubts }: MountsPlan): string[] {
  // Where nothing of a folder is ours yet, its files go together, as a database's do.
  const settling = (path: string): string => {
    const mount = mountOf(desired, path)?.path ?? path;
    return [...seen.index.values()].some((each) => isAtOrBelow(mount, each.path) && !isPlaceholder(each))
      ? path
      : mount;
  };
  return [...Map.groupBy(doubts, ({ doubt }) => doubt)].map(([doubt, members]) => {
    const paths = members.map(({ path }) => path);
    const isMany = paths.length > MOST_IN_LINE;
    const settled = paths.map((path) => (isMany ? (mountOf(desired, path)?.path ?? path) : settling(path)));
    const line = (some: string[], type: "data" | "upload"): string =>
      `"${mountsLine(
        [...new Set(some)].map((path) => asWritten(desired, path)),
        type,
      )}"`;
    const words = {
      paths: listPaths(desired, paths),
      data: line(settled, "data"),
      upload: line(isMany ? settled : paths, "upload"),
    };
    return `${DOUBTS[doubt](words)} The stack's folder on the host is ${maskName(desired.folder)}.`;
  });
}

export function describeSteps(desired: DesiredMounts, seen: FolderContents, plan: MountsPlan): string[] {
  const { uploads, deletions, newFolders, newFiles } = plan;
  const list = (some: MountsPlan["uploads"]): string =>
    listPaths(
      desired,
      some.map(({ file }) => file.path),
    );
  const bytes = uploads.reduce((sum, { file }) => sum + file.size, 0);
  const isFirst = seen.index.size === 0 && uploads.length > 0 && uploads.every(({ reason }) => reason === "add");
  const folder = maskName(desired.folder);
  const changes = [
    ...(isFirst
      ? [`upload ${list(uploads)} (${sizeOf(bytes)}) to ${folder}`]
      : [...Map.groupBy(uploads, ({ reason }) => reason)].map(([reason, some]) => `${reason} ${list(some)}`)),
    ...(deletions.length > 0 ? [`delete ${listPaths(desired, deletions)}`] : []),
  ];
  const created = [...newFolders, ...newFiles];
  return [
    ...(changes.length > 0 ? [changes.join("; ")] : []),
    ...(created.length > 0 ? [`create the empty ${listPaths(desired, created)} in ${folder}`] : []),
  ];
}

export function warningsOf(desired: DesiredMounts, { keptEdits, newFolders }: MountsPlan): string[] {
  const unfillable = desired.mounts.filter(
    ({ path, kind, isWritable }) =>
      kind === "missing" &&
      !isWritable &&
      newFolders.includes(path) &&
      settingFor(desired.rules, "type", path) !== "data",
  );
  const first = keptEdits.slice(0, MOST_IN_LINE).map((path) => asWritten(desired, path));
  return [
    ...(keptEdits.length > 0
      ? [
          `changed on the host, and kept: ${listPaths(desired, keptEdits)}. "${mountsLine(first, "data")}" leaves it to the ` +
            "server. To have the checkout's again, delete the host's.",
        ]
      : []),
    ...unfillable.map(
      ({ path }) =>
        `the checkout lacks ${listPaths(desired, [path])}, so it is mounted from the empty folder ${maskName(onHost(desired, path))}`,
    ),
  ];
}

/** What stays on the host when a stack goes. Undefined if it had only decrypted files there, which go with it. */
export function describeLeftFolder({ path, mounts, data, decrypted }: FolderEntry): string | undefined {
  if (mounts.length === decrypted.length) return undefined;
  const paths = data.length > 0 ? `, with the data in ${maskName(listOf(data, 20))}` : "";
  return `the folder ${maskName(path)} on the host${paths}`;
}
