import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { count, inputError, shownPath, sizeOf } from "../../provider/basics";
import {
  applyRetention,
  archiveSource,
  connect,
  type Host,
  heldFor,
  isFrom,
  listSnapshots,
  requireVolume,
  resolveArchive,
  type StoredSnapshot,
  takeHeldSnapshot,
  type VerifiedArchive,
  verifyArchive,
} from "../../provider/command";
import { IDENTIFIER } from "../../provider/projects";
import { subfolders } from "../../sdk/manifest/discovery";
import { print, warn } from "../output";
import { withBar } from "../progress";
import { type RestoreFlags, restoreInto } from "../restore";
import { printTable } from "../table";
import {
  isFolderTarget,
  latestOf,
  nameOnHost,
  onHostOf,
  optionalModel,
  snapshotDirectory,
  snapshotsOf,
  targetOf,
  type VolumeOptions,
} from "../volume-target";

interface SnapshotFlags extends VolumeOptions {
  stopContainers?: boolean;
  pause?: boolean;
  note?: string;
  keep?: number;
  level?: number;
}

export async function snapshot(given: string, options: SnapshotFlags): Promise<void> {
  const target = targetOf(given, options);
  const { context, spec, folders } = target;
  const taken = await onHostOf(target, async (host) => {
    const name = await nameOnHost(host, target);
    await requireVolume(host, name);
    const own = (spec ?? (await host.record()).get("volumes", name))?.consistency ?? "live";
    const consistency = options.stopContainers ? "stop" : options.pause ? "pause" : own;
    // Containers that a killed snapshot held are let go, but those of one that is still under way are not.
    if (consistency !== "live" || heldFor(await host.record(), name).length > 0) await host.takeLock();
    return withBar(`Saving ${target.name}`, undefined, (onProgress) =>
      takeHeldSnapshot(host, name, consistency, { ...options, context, folder: folders[0], onProgress }),
    );
  });
  print(`Saved ${count(taken.fileCount, "file")} (${sizeOf(taken.size)}) to ${shownPath(taken.path)}`);
  for (const path of options.keep ? applyRetention(taken.path, options.keep) : []) print(`Removed ${shownPath(path)}`);
}

export async function restore(given: string, file: string, options: RestoreFlags): Promise<void> {
  const target = targetOf(given, options, options.create);
  const { model, context, name, spec } = target;
  if (model && !spec && !options.create && !isFolderTarget(target)) {
    throw inputError(`context ${context} has no volume "${name}". Declare it, or pass --create.`);
  }
  const archive = await verified(
    file === "latest" ? latestOf(target, (await connect(target.connection)).id) : resolve(file),
  );
  const work = (host: Host): Promise<void> =>
    withBar(`Restoring ${name}`, statSync(archive.path).size, (onProgress) =>
      restoreInto(host, new Map([[target, archiveSource(host, archive, onProgress)]]), options),
    );
  await onHostOf(target, work, archive.sidecar?.labels?.[IDENTIFIER]);
  const subject = context ? `${context}/${name}` : name;
  print(`Restored ${count(archive.fileCount, "file")} into ${subject} from ${shownPath(archive.path)}`);
}

export async function list(given: string | undefined, options: VolumeOptions): Promise<void> {
  const snapshots = await snapshotsToList(given, options);
  if (snapshots.length === 0) return print("No snapshots.");
  printTable([
    ["VOLUME", "CONTEXT", "TAKEN (UTC)", "KIND", "CONSISTENT", "SIZE", "FILES", "PATH", "NOTE"],
    ...snapshots.map(({ path, stamp, size, sidecar }) => [
      sidecar?.volume_name ?? "?",
      sidecar?.context ?? "?",
      stamp.replace(/T(..)-(..)-(..)Z/, " $1:$2:$3"),
      sidecar?.damage ? "DAMAGED" : `${sidecar?.kind ?? "regular"}${sidecar?.partial ? ", PARTIAL" : ""}`,
      sidecar?.consistent === undefined ? "?" : sidecar.consistent ? "yes" : "NO",
      sizeOf(size),
      String(sidecar?.file_count ?? "?"),
      shownPath(path),
      sidecar?.notes?.replace(/\s+/g, " ") ?? "",
    ]),
  ]);
  warn(snapshots.flatMap(({ sidecar }) => sidecar?.damage ?? []));
}

/** Only `--host` and `--context` make it contact a daemon, to learn which snapshots are of that one. */
async function snapshotsToList(given: string | undefined, options: VolumeOptions): Promise<StoredSnapshot[]> {
  const { host, context } = options;
  const model = optionalModel(options);
  const own = model?.contexts.find(({ name }) => name === context)?.connection ?? { context: context ?? "default" };
  const daemon = host || context ? (await connect({ ...own, host: host ?? own.host })).id : undefined;
  const isOfDaemon = (each: StoredSnapshot): boolean => !daemon || isFrom(each, { context, daemon }) !== false;
  if (given) {
    const target = targetOf(given, options);
    return model && model.contexts.length > 1
      ? snapshotsOf(target, daemon)
      : listSnapshots(target.folders).filter(isOfDaemon);
  }
  const below = (folder: string): string[] => subfolders(folder).map((name) => join(folder, name));
  const folders = below(snapshotDirectory(options, model)).flatMap((folder) => [folder, ...below(folder)]);
  return listSnapshots(folders).filter(isOfDaemon);
}

export async function verify(file: string): Promise<void> {
  const { path, fileCount, bytes, sidecar } = await verified(resolve(file));
  const checksum = sidecar?.checksum ? "Its checksum matches." : "It has no sidecar that gives a checksum to compare.";
  print(`${shownPath(path)} is whole: ${count(fileCount, "file")}, ${sizeOf(bytes)} unpacked. ${checksum}`);
}

function verified(given: string): Promise<VerifiedArchive> {
  const path = resolveArchive(given);
  return withBar("Verifying", statSync(path).size, (onProgress) => verifyArchive(path, onProgress));
}
