/** Keeps the files that a sync replaces or deletes, on the host, so that a failed deploy can put them back. */

import { inspectAll } from "../containers/steady";
import { type Mount, mountPoint } from "../docker/helper";
import { type Container, isActive, listContainers } from "../docker/inventory";
import { type Shell, withShell } from "../docker/shell";
import type { FilesetEntry, FilesetUndo, FilesetUsers } from "../host/entries";
import type { Host } from "../host/host";
import { createSideVolume, hasSideVolume, removeSideVolume, sideVolume } from "../host/side-volumes";
import { PROVEN_AFTER } from "../host/unfinished";
import { DockformError, says } from "../system/errors";
import { INDEX_NAME, parentsOf } from "./index-file";
import type { Contents } from "./probe";
import { setPermissions } from "./set-permissions";
import { withStaging } from "./staging";
import { targetsOf } from "./targets";

/** What a sync is about to change. */
export interface TouchedPaths {
  uploads: string[];
  deletions: string[];
  /** Only their owners or modes change. */
  mended: string[];
  stats: Contents["stats"];
  /** Whether something other than a folder is at the path now. */
  isFile(path: string): boolean;
}

interface Sync extends TouchedPaths {
  users: FilesetUsers;
  entry?: FilesetEntry;
  /** The projects that may need the old files. */
  projects: string[];
  /** The containers that the sync may disturb. */
  containers: Container[];
}

/** Copies what the sync is about to change into the store, and notes that in the record. */
export type KeepOldFiles = (sync: Sync) => Promise<void>;

/** Gives `work` one helper that has both the place and the store for its old files. A store that it leaves empty goes. */
export async function withStoreOfOldFiles(
  host: Host,
  place: Mount,
  work: (shell: Shell, keep: KeepOldFiles) => Promise<void>,
): Promise<void> {
  const { volume } = place;
  const record = await host.record();
  const earlier = await stillNeeded(host, volume);
  if (!earlier) {
    await dropOldFiles(host, volume);
    await createSideVolume(host, "old-files", volume);
  }
  try {
    await withShell(host.daemon, [place, { volume: sideVolume(host, "old-files", volume) }], (shell) =>
      work(shell, (sync) => keepOldFiles(host, shell, place, sync, earlier)),
    );
  } finally {
    // The next sync replaces one that stays.
    if (!record.get("undo", volume)) await removeSideVolume(host, "old-files", volume).catch(() => undefined);
  }
}

/** What a killed run kept is older than what the volume holds now, so it stays, and only other paths are added. */
async function keepOldFiles(
  host: Host,
  shell: Shell,
  place: Mount,
  { uploads, deletions, mended, stats, isFile, users, entry, projects, containers }: Sync,
  earlier?: FilesetUndo,
): Promise<void> {
  const { volume } = place;
  const record = await host.record();
  const undo = earlier ?? {
    savedAt: Date.now(),
    projects,
    running: [],
    saved: [],
    added: [],
    addedFolders: [],
    permissions: {},
    entry,
  };
  const known = new Set([...undo.saved, ...undo.added]);
  const touched = [...uploads, ...deletions].filter((path) => !known.has(path));
  const saved = touched.filter(isFile);

  // Nothing reads the store before the record names these files, so they need no staging.
  const store = mountPoint(sideVolume(host, "old-files", volume));
  await copyFiles(shell, volume, store, saved);
  await shell.run(`find ${store} \\( -type f -o -type d \\) -exec sync {} +`);

  const addedFolders = [...parentsOf(uploads)].filter((path) => stats.get(path)?.type !== "folder");
  const permissions = [...mended, ...parentsOf(deletions)].flatMap((path) => {
    const stat = stats.get(path);
    const isOriginal = stat && stat.type !== "other" && !known.has(path) && !undo.addedFolders.includes(path);
    return isOriginal ? [[path, { uid: stat.uid, gid: stat.gid, mode: stat.mode }] as const] : [];
  });
  const running = containers.filter((each) => isActive(each) && projects.includes(each.project ?? ""));
  const kept: FilesetUndo = {
    ...undo,
    ...users,
    folder: place.folder,
    mountingAlone: [...(earlier?.mountingAlone ?? []), ...(users.mountingAlone ?? [])],
    projects: [...new Set([...undo.projects, ...projects])],
    running: [...new Set([...undo.running, ...running.map(({ id }) => id)])],
    saved: [...undo.saved, ...saved],
    added: [...undo.added, ...touched.filter((path) => !isFile(path))],
    addedFolders: [...new Set([...undo.addedFolders, ...addedFolders])],
    permissions: { ...Object.fromEntries(permissions), ...undo.permissions },
  };
  await record.durably(() => record.set("undo", volume, kept));
}

export async function putOldFilesBack(host: Host, volume: string): Promise<void> {
  const record = await host.record();
  const undo = record.get("undo", volume);
  if (!undo) return;
  if (!(await hasSideVolume(host, "old-files", volume))) {
    throw new DockformError("other", `the old files of ${placeOf(volume, undo)} were removed from the host`);
  }
  // If this is cut short, the next sync writes all of these again.
  const inFlight = [...undo.saved, ...undo.added].filter((path) => path !== INDEX_NAME);
  const current = record.get("filesets", volume);
  await record.set("filesets", volume, current && { ...current, inFlight });

  const store = sideVolume(host, "old-files", volume);
  const root = mountPoint(volume);
  const below = (paths: string[]): string[] => paths.map((path) => `${root}/${path}`);
  const place = { volume, folder: undo.folder };
  await withShell(host.daemon, [place, { volume: store, readOnly: true }], async (shell) => {
    await shell.each(`sh -c 'rm -f "$@" 2>/dev/null; true' sh`, below(undo.added));
    await shell.each(`sh -c 'rmdir "$@" 2>/dev/null; true' sh`, below(undo.addedFolders.toSorted().reverse()));
    await copyBack(shell, store, place, undo.saved);
    await setPermissions(shell, root, Object.entries(undo.permissions));
    await shell.each("sync -f", [root]);
  });
  await Promise.all([record.set("filesets", volume, undo.entry), dropOldFiles(host, volume)]);
}

/** For a message. */
export function placeOf(volume: string, { folder }: Pick<FilesetUndo, "folder">): string {
  return folder ? "the stack's folder" : volume;
}

/** The project no longer needs old files. Those that no other project needs are removed. */
export async function releaseOldFiles(host: Host, project: string): Promise<void> {
  const record = await host.record();
  const releases = record.all("undo").map(([volume, undo]) => {
    const projects = undo.projects.filter((other) => other !== project);
    return projects.length > 0 ? record.set("undo", volume, { ...undo, projects }) : dropOldFiles(host, volume);
  });
  await Promise.all(releases);
}

export async function dropOldFiles(host: Host, volume: string): Promise<void> {
  const record = await host.record();
  if (!record.get("undo", volume)) return;
  await Promise.all([record.set("undo", volume, undefined), removeSideVolume(host, "old-files", volume)]);
}

/** Files that a killed run synced have become the ones to go back to, once their users have run with them for a while. */
async function stillNeeded(host: Host, volume: string): Promise<FilesetUndo | undefined> {
  const record = await host.record();
  const undo = record.get("undo", volume);
  if (!undo || !(await hasSideVolume(host, "old-files", volume))) return undefined;
  const isOwed = undo.projects.some((project) => record.get("restarts", project));
  if (isOwed || Date.now() - undo.savedAt < PROVEN_AFTER) return undo;
  const all = await listContainers(host.daemon.docker, undo.folder ? {} : { volume: [volume] });
  const users = (undo.folder ? targetsOf(volume, undo, all, host.identifier) : all).filter(
    (each) => each.project && isActive(each),
  );
  const inspected = await inspectAll(host.daemon.docker, users);
  return inspected.length > 0 && inspected.every(({ isSteady }) => isSteady) ? undefined : undo;
}

/** Copies files with their owners, modes and times. A volume's name holds nothing that a shell would read. */
async function copyFiles(shell: Shell, volume: string, folder: string, paths: string[]): Promise<void> {
  const command = `sh -c 'set -o pipefail; tar -C ${mountPoint(volume)} -cf - "$@" | tar -C ${folder} -xpf -' sh`;
  await shell.each(
    command,
    paths.map((path) => `./${path}`),
  );
}

async function copyBack(shell: Shell, store: string, place: Mount, paths: string[]): Promise<void> {
  const copyInto = (folder: string): Promise<void> => copyFiles(shell, store, folder, paths);
  await withStaging(shell, place, (folder, move) => copyInto(folder).then(() => move(paths))).catch((error: unknown) =>
    // A volume without room for a second copy must still get its old files back.
    says(error, /no space left|quota exceeded/i) ? copyInto(mountPoint(place.volume)) : Promise.reject(error),
  );
}
