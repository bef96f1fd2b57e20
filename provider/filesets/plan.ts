import type { FilesetEntry } from "../host/entries";
import { count, listOf, sizeOf } from "../system/changes";
import type { FilesetSpec } from "../system/specs";
import { isFinderFile } from "./exclude";
import { parentsOf } from "./index-file";
import { modeToHave, type PermissionPlan, planPermissions } from "./permissions";
import type { Contents } from "./probe";
import type { SourceFile } from "./scan";

export interface FilesetPlan {
  uploads: SourceFile[];
  deletions: string[];
  permissions: PermissionPlan;
  /** Files that were edited in the volume and stay as they are. */
  keptEdits: string[];
  /** What the plan does, in words; empty when the volume needs nothing. */
  actions: string[];
  /** It overwrites or deletes something that was written inside the volume. */
  losesWrites: boolean;
  /** The services that use the files must notice. */
  disturbs: boolean;
  warnings: string[];
}

/** Compares a fileset with what its volume holds. Files that no index lists are the application's, and stay. */
export function planFileset(
  spec: FilesetSpec,
  files: SourceFile[],
  contents: Contents,
  entry?: FilesetEntry,
  unknownFiles: string[] = [],
): FilesetPlan {
  const indexed = new Map(contents.index?.map((file) => [file.path, file.sha256]));
  const inFlight = new Set(entry?.inFlight);
  const isEdited = (path: string): boolean => contents.edited.has(path) && !inFlight.has(path);
  const keepsEdits = spec.onDrift !== "restore";
  const reasonFor = ({ path, sha256 }: SourceFile): string | undefined => {
    if (!indexed.has(path)) return contents.stats.get(path)?.type === "file" && !inFlight.has(path) ? "replace" : "add";
    if (indexed.get(path) !== sha256 || inFlight.has(path)) return isEdited(path) ? "overwrite edited" : "update";
    if (!contents.stats.has(path)) return "put back deleted";
    return isEdited(path) && !keepsEdits ? "put back edited" : undefined;
  };
  const groups = Map.groupBy(files, reasonFor);
  const keptEdits = (groups.get(undefined) ?? []).map(({ path }) => path).filter(isEdited);
  groups.delete(undefined);
  const uploads = [...groups.values()].flat();

  const wanted = new Set([...files.map(({ path }) => path), ...unknownFiles]);
  const dropped = [...new Set([...indexed.keys(), ...inFlight])].filter((path) => !wanted.has(path));
  const isReachable = (path: string): boolean =>
    [...parentsOf([path])].every((parent) => contents.stats.get(parent)?.type === "folder");
  const abandoned = new Set(dropped.filter((path) => isEdited(path) && keepsEdits));
  const deletions = dropped.filter(
    (path) => !abandoned.has(path) && isReachable(path) && (contents.stats.get(path)?.type ?? "folder") !== "folder",
  );
  const permissions = planPermissions(spec, files, uploads, contents, entry);

  const paths = (list: SourceFile[]): string => listOf(list.map(({ path }) => path));
  const bytes = uploads.reduce((sum, { size }) => sum + size, 0);
  const actions = contents.index
    ? [...groups].map(([reason, list]) => `${reason} ${paths(list)}`)
    : [`upload ${count(uploads.length, "file")} (${sizeOf(bytes)}) to volume ${spec.volume}`];
  if (deletions.length > 0) actions.push(`delete ${listOf(deletions)}`);
  const deleted = new Set(deletions);
  const forgotten = dropped.filter((path) => !deleted.has(path));
  if (forgotten.length > 0) actions.push(`stop syncing ${listOf(forgotten)}`);
  if (permissions.fixes.size > 0 && contents.index) {
    actions.push(`set the mode or owner of ${listOf([...permissions.fixes.keys()].map((path) => path || "the root"))}`);
  }

  const warnings = [...permissions.warnings];
  const replaced = groups.get("replace");
  if (replaced) warnings.push(`the volume has its own ${paths(replaced)}, which the fileset overwrites`);
  if (spec.onDrift === "keep" && keptEdits.length + abandoned.size > 0) {
    const edits = listOf([...keptEdits, ...abandoned]);
    warnings.push(
      `edited inside the volume, and kept: ${edits}. "on_drift: restore" undoes such edits; "ignore" hides this.`,
    );
  }
  const changesFiles = uploads.length > 0 || !deletions.every(isFinderFile);
  // Mending a mode that the application itself set restarts nothing, or it would set it again without end.
  const disturbs = changesFiles || (permissions.requested && permissions.fixes.size > 0);
  const withModes = uploads.map((file) =>
    indexed.has(file.path) && !permissions.ownershipChanged
      ? { ...file, mode: modeToHave(file, contents.stats.get(file.path)) }
      : file,
  );
  const losesWrites = replaced !== undefined || [...uploads.map(({ path }) => path), ...deletions].some(isEdited);
  return { uploads: withModes, deletions, permissions, keptEdits, actions, losesWrites, disturbs, warnings };
}
