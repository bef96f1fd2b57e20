import type { FilesetEntry } from "../host/entries";
import { digestOf } from "../system/digest";
import type { FilesetSpec } from "../system/specs";
import { parentsOf } from "./index-file";
import type { Contents, Stat } from "./probe";
import type { SourceFile } from "./scan";

export interface Permissions {
  mode?: number;
  uid?: number;
  gid?: number;
}

export interface PermissionPlan {
  /** What new files and folders get. A file without a mode here keeps its source's. */
  file: Permissions;
  folder: Permissions;
  /** What must change on paths that exist and are not uploaded. */
  fixes: Map<string, Permissions>;
  /** The project asks for other modes or owners than the last sync applied. */
  requested: boolean;
  /** The `ownership` block has changed, so a file's present mode may be the old block's, and does not stay. */
  ownershipChanged: boolean;
  warnings: string[];
}

export function permissionDigests(spec: FilesetSpec, files: SourceFile[]): Pick<FilesetEntry, "ownership" | "modes"> {
  const modes = files.map((file) => `${usualMode(file)} ${file.path}`).sort();
  return { ownership: digestOf(spec.ownership), modes: digestOf(modes.join("\0")) };
}

/** The mode that the file would have under the usual umask, 022. */
function usualMode({ mode, umask = 0 }: SourceFile): number {
  return (mode & ~umask) | ((mode & 0o100 ? 0o755 : 0o644) & umask);
}

/** `ownership` covers the fileset's own files and folders and the volume's root, and nothing that an application wrote. */
export function planPermissions(
  spec: FilesetSpec,
  files: SourceFile[],
  uploads: SourceFile[],
  contents: Contents,
  entry?: FilesetEntry,
): PermissionPlan {
  const { user, group, fileMode, dirMode, preserveExisting } = spec.ownership ?? {};
  const warnings: string[] = [];
  const resolve = (kind: string, name: string | undefined, known: Map<string, number>): number | undefined => {
    if (name === undefined) return undefined;
    const id = /^\d+$/.test(name) ? Number(name) : known.get(name);
    if (id === undefined && known.size > 0) {
      warnings.push(`the helper image has no ${kind} "${name}", so ownership.${kind} is skipped. Use a number.`);
    }
    return id;
  };
  const digests = permissionDigests(spec, files);
  const ownershipChanged = entry !== undefined && entry.ownership !== digests.ownership;
  const requested = ownershipChanged || (entry !== undefined && entry.modes !== digests.modes);
  // When the block changes, what it no longer sets goes back to the default.
  const reset = ownershipChanged && !preserveExisting;
  const owner = {
    uid: resolve("user", user, contents.accounts.users) ?? (reset && user === undefined ? 0 : undefined),
    gid: resolve("group", group, contents.accounts.groups) ?? (reset && group === undefined ? 0 : undefined),
  };
  const file = { ...owner, mode: fileMode };
  const folder = { ...owner, mode: dirMode ?? (reset ? 0o755 : undefined) };

  const fixes = new Map<string, Permissions>();
  const want = (path: string, type: Stat["type"], wanted: Permissions): void => {
    const stat = contents.stats.get(path);
    if (stat?.type !== type) return;
    if ((["mode", "uid", "gid"] as const).some((key) => (wanted[key] ?? stat[key]) !== stat[key]))
      fixes.set(path, wanted);
  };
  const paths = (list: SourceFile[]): string[] => list.map(({ path }) => path);
  const mendsExisting = spec.onDrift !== "ignore" || requested || !contents.index;
  if (mendsExisting) {
    const uploaded = new Set(uploads);
    for (const source of files) {
      if (uploaded.has(source) || contents.edited.has(source.path)) continue;
      const mode = fileMode ?? (ownershipChanged ? source.mode : modeToHave(source, contents.stats.get(source.path)));
      if (!preserveExisting) want(source.path, "file", { ...file, mode });
      else if (fileMode === undefined) want(source.path, "file", { mode });
    }
  }
  const folders = mendsExisting && !preserveExisting ? ["", ...parentsOf(paths(files))] : parentsOf(paths(uploads));
  for (const path of folders) want(path, "folder", folder);
  return { file, folder, fixes, requested, ownershipChanged, warnings };
}

/** A file in the volume keeps a mode that differs from its source's only as a umask makes it. */
export function modeToHave({ mode, umask = 0 }: SourceFile, stat?: Stat): number {
  return stat?.type === "file" && (stat.mode & ~umask) === (mode & ~umask) ? stat.mode : mode;
}
