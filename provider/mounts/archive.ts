/** Gives each path that a plan creates or replaces its owner and its mode. It is pure. */

import { posix, resolve } from "node:path";
import { parentsOf } from "../filesets/index-file";
import type { Stat } from "../filesets/probe";
import type { ArchiveEntry } from "../filesets/upload";
import { ownFolderIn } from "../system/host-paths";
import type { Owner } from "../system/tar-owners";
import { type DesiredMounts, mountOf, onHost, type SentFile } from "./desired";
import { formatIndex, indexPath } from "./index-file";
import type { MountsPlan } from "./plan";
import { settingFor } from "./rules";

const ROOT: Owner = { uid: 0, gid: 0 };

/** `toContainer` gives the IDs under which containers see an owner on the host. */
export function archiveEntries(
  desired: DesiredMounts,
  plan: MountsPlan,
  stats: Map<string, Stat>,
  toContainer: (owner: Owner) => Owner,
): ArchiveEntry[] {
  const ownFolder = ownFolderIn(desired.identifier);
  const privatePaths = new Set(desired.private);
  const othersCanEnter = ((stats.get("")?.mode ?? 0) & 0o011) !== 0;
  const withPrivacy = (path: string, mode: number): number =>
    path === ownFolder || (othersCanEnter && privatePaths.has(path)) ? mode & 0o700 : mode;
  const ownerOf = (path: string): Owner => {
    const stat = stats.get(path);
    if (path === ownFolder) return ROOT;
    const given = stat?.type === "folder" ? undefined : settingFor(desired.rules, "owner", path);
    if (stat) return given ?? toContainer({ uid: stat.uid, gid: stat.gid });
    return given ?? ownerOf(path.slice(0, Math.max(path.lastIndexOf("/"), 0)));
  };
  // A service may insist that only it can read the file that it is to fill, as Traefik does with acme.json.
  const modeOfEmpty = (path: string): number => (privatePaths.has(path) ? 0o600 : 0o644);
  const modeOf = ({ path, size, isExecutable, mode: given }: SentFile): number => {
    if (given !== undefined) return given;
    const old = stats.get(path);
    const isToBeFilled = size === 0 && mountOf(desired, path)?.isWritable;
    const mode = old?.type === "file" ? old.mode & 0o666 : isToBeFilled ? modeOfEmpty(path) : withPrivacy(path, 0o644);
    return isExecutable ? mode | ((mode & 0o444) >> 2) : mode;
  };

  const index = indexPath(desired.identifier, desired.project, "new");
  const leaves = [index, ...plan.uploads.map(({ file }) => file.path), ...plan.newFiles, ...plan.newFolders];
  const folders = [...new Set([...parentsOf(leaves), ...plan.newFolders])];
  return [
    ...folders.map(
      (path): ArchiveEntry => ({ type: "Directory", path, mode: withPrivacy(path, 0o755), ...ownerOf(path) }),
    ),
    ...plan.newFiles.map((path): ArchiveEntry => ({ path, mode: modeOfEmpty(path), ...ownerOf(path), content: "" })),
    ...plan.uploads.map(({ file }) => ({
      path: file.path,
      mode: modeOf(file),
      ...ownerOf(file.path),
      ...sourceOf(file, desired),
    })),
    { path: index, mode: 0o600, ...ROOT, content: formatIndex(plan.index) },
  ];
}

function sourceOf({ path, link, plainText, size, content }: SentFile, desired: DesiredMounts): Partial<ArchiveEntry> {
  if (link !== undefined) return { type: "SymbolicLink", linkpath: link };
  if (plainText !== undefined) return { content: Buffer.from(plainText, "base64") };
  return {
    from: { path: resolve(desired.root, posix.relative(desired.folder, onHost(desired, path))), size, sha256: content },
  };
}
