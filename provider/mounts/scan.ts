/** Reads the checkout, to say what a stack's folder on the host should hold. */

import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, posix, sep } from "node:path";
import { fromRoot, type PlacedMount, type Placement, startOf } from "../compose/placement";
import { refuseTooMany } from "../filesets/index-file";
import { listOf } from "../system/changes";
import { sha256 } from "../system/digest";
import { inputError } from "../system/errors";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import type { HostPlace, MountRule } from "../system/specs";
import { isWithin } from "../system/text";
import type { DesiredMounts, Mounted, SentFile } from "./desired";
import type { Git } from "./git";
import { isBinary, isLink, isPrivate, kindOf } from "./local-files";
import { mountsLine, settingFor } from "./rules";
import { type Found, walk } from "./walk";

export interface Checkout {
  root: string;
  rules: MountRule[];
  /** The private keys and the snapshots that the manifest names. */
  withheld: string[];
  git: Git;
}

/** All the services' mounts of one path. */
type LocalMount = Omit<PlacedMount, "service"> & Pick<Mounted, "kind">;

export async function scanMounts(
  project: string,
  { top, mounts: placed }: Placement,
  place: HostPlace,
  checkout: Checkout,
): Promise<{ mounts: DesiredMounts; warnings: string[] }> {
  const { root, rules } = checkout;
  const fromTop = (path: string): string => (isAtOrBelow(path, top) ? "" : posix.relative(top, path));
  const nameOnHost = (local: string): string => {
    const near = fromRoot(root, local);
    return fromTop(posix.join(startOf(near, place), near));
  };
  const all = mergeByPath(placed);
  const mirrored = all.filter(({ plainText }) => !plainText);
  refuseLinksOutOfProject(mirrored, place, checkout);

  const files = new Map<string, SentFile>();
  const lists = { emptyFolders: new Set<string>(), private: new Set<string>(), leftOut: new Set<string>() };
  const [untracked, withheld] = [new Set<string>(), new Set<string>()];
  for (const mount of mirrored.filter(({ kind }) => kind !== "missing")) {
    const found = await scanMount(mount, mirrored, checkout);
    const prefix = fromTop(mount.onHost);
    const nameOf = (path: string): string => prefix + path.slice(mount.local.length).split(sep).join("/");
    for (const file of found.files) files.set(nameOf(file.path), { ...file, path: nameOf(file.path) });
    for (const path of found.emptyFolders) lists.emptyFolders.add(nameOf(path));
    for (const path of [...found.untracked, ...found.withheld]) lists.leftOut.add(nameOf(path));
    for (const path of found.private) lists.private.add(nameOf(path));
    for (const path of privateOnTheWay(mount.local, root)) lists.private.add(nameOnHost(path));
    for (const path of found.untracked) untracked.add(fromRoot(root, path));
    for (const path of found.withheld) withheld.add(fromRoot(root, path));
  }
  for (const { onHost, plainText } of all) {
    const path = fromTop(onHost);
    if (plainText)
      files.set(path, {
        path,
        content: sha256(plainText),
        size: plainText.length,
        plainText: plainText.toString("base64"),
      });
  }
  const sent = [...files.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
  refuseTooMany(sent);

  const mounts: DesiredMounts = {
    identifier: place.identifier,
    project,
    root,
    top,
    folder: place.folder,
    leadsOutFrom: place.leadsOutFrom,
    isChosen: place.isChosen,
    mounts: all.map(({ onHost, local, kind, isWritable, mustExist, plainText, plainTextAt }) => ({
      path: fromTop(onHost),
      kind,
      isWritable,
      mustExist,
      decryptedFrom: plainText && fromRoot(root, local),
      plainTextAt: plainTextAt && fromTop(plainTextAt),
    })),
    files: sent,
    emptyFolders: [...lists.emptyFolders],
    private: [...lists.private],
    leftOut: [...lists.leftOut],
    rules: [
      ...rules.map((rule) => ({ ...rule, path: nameOnHost(rule.path) })),
      ...all.flatMap(({ onHost, plainText }) => (plainText ? { path: fromTop(onHost), type: "upload" as const } : [])),
    ],
  };
  return { mounts, warnings: describeLeftOut([...untracked].sort(), [...withheld].sort()) };
}

/** In the order of their paths, so that a folder comes before what it holds. */
function mergeByPath(placed: PlacedMount[]): LocalMount[] {
  const groups = [...Map.groupBy(placed, ({ onHost }) => onHost)].sort(([a], [b]) => (a < b ? -1 : 1));
  return groups.map(([onHost, uses]) => {
    const { local, plainText } = uses[0] as PlacedMount;
    return {
      onHost,
      local,
      plainText,
      plainTextAt: uses.find((each) => each.plainTextAt)?.plainTextAt,
      kind: kindOf(local),
      isWritable: placed.some((other) => other.isWritable && isAtOrBelow(other.onHost, onHost)),
      mustExist: uses.some(({ mustExist }) => mustExist),
    };
  });
}

async function scanMount(mount: LocalMount, all: LocalMount[], checkout: Checkout): Promise<Found> {
  const { root, rules, git } = checkout;
  const writable = all.filter(({ kind, isWritable }) => kind === "folder" && isWritable).map(({ local }) => local);
  const mayBeDatabase = mount.kind === "file" && mount.isWritable && isBinary(mount.local);
  const needsTracking = (path: string): boolean =>
    mayBeDatabase || writable.some((folder) => path === folder || path.startsWith(folder + sep));
  const asksGit = mount.kind === "folder" || needsTracking(mount.local);
  const tracking = asksGit ? await git.trackingOf(mount.local, root) : undefined;
  const found = await walk(mount.local, {
    rules,
    tracking,
    needsTracking,
    isWithheld: withheldIn(mount.local, checkout),
  });

  if (!tracking && found.untracked.length > 0) {
    const path = fromRoot(root, mount.local);
    throw inputError(
      `a service can write to ${maskName(path)}, and ${git.complaint ?? "git tracks nothing here"}, so it may hold config or data. ` +
        `Under the stack, add "${mountsLine([path], "upload")}" to send it, or "${mountsLine([path], "data")}" to leave that path to the server.`,
    );
  }
  const isIgnored = found.files.some(({ isUntracked }) => isUntracked) && (await tracking?.listIgnored());
  for (const file of found.files) {
    if (isIgnored && file.isUntracked && isIgnored(file.path)) file.isIgnored = true;
    // A file that is mounted by itself is ours, also where another stack can write.
    if (mount.kind === "file") file.isUntracked = undefined;
  }
  return found;
}

/** The mounted path may be a link to a key, or to its folder. */
export function withheldIn(mounted: string, { withheld }: Checkout): (path: string) => boolean {
  const real = realpathSync.native(mounted);
  const paths = withheld.filter(existsSync).map((path) => realpathSync.native(path));
  const below = paths.map((path) =>
    isWithin(path, real) ? mounted : isWithin(real, path) && mounted + path.slice(real.length),
  );
  return (path) => below.includes(path);
}

/** On the server such a link may lead to its own disk, and here to a trial database. */
function refuseLinksOutOfProject(mounts: LocalMount[], { manifestDir }: HostPlace, { root, rules }: Checkout): void {
  const folders = [root, manifestDir].map((folder) => realpathSync.native(folder));
  const leadsOut = (path: string): boolean =>
    isLink(path) && !(existsSync(path) && folders.some((folder) => isWithin(folder, realpathSync.native(path))));
  const links = mounts.filter(({ local }) => !settingFor(rules, "type", local) && leadsOut(local));
  if (links.length === 0) return;
  const paths = links.map(({ local }) => fromRoot(root, local));
  throw inputError(
    `it mounts a link that leads out of the project: ${maskName(listOf(paths))}. Under the stack, add ` +
      `"${mountsLine(paths, "upload")}" to send what it leads to here, or "${mountsLine(paths, "data")}" to leave that path to the server.`,
  );
}

/** The path and the folders between it and the stack's root, if only their owner may read them. */
function privateOnTheWay(path: string, root: string): string[] {
  if (isWithin(path, root)) return [];
  return [...(isPrivate(statSync(path).mode) ? [path] : []), ...privateOnTheWay(dirname(path), root)];
}

function describeLeftOut(untracked: string[], withheld: string[]): string[] {
  const line = (type: "data" | "upload"): string => mountsLine(untracked.slice(0, 3), type);
  return [
    untracked.length > 0 &&
      `not uploaded, because git does not track it and a service can write there: ${maskName(listOf(untracked, 10))}. ` +
        `If it is config, have git track it, or add "${line("upload")}" under the stack. If it is data, "${line("data")}" hides this warning.`,
    withheld.length > 0 && `never uploaded: ${maskName(listOf(withheld, 10))}`,
  ].filter((warning) => warning !== false);
}
