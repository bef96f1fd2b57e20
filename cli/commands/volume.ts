import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { count, sizeOf } from "../../provider/changes";
import { IDENTIFIER } from "../../provider/docker/labels";
import { DockformError, tolerating } from "../../provider/errors";
import type { Host } from "../../provider/host/host";
import { Hosts } from "../../provider/host/hosts";
import { isHeld } from "../../provider/snapshots/hold";
import { restoreVolume } from "../../provider/snapshots/restore";
import { readSidecar } from "../../provider/snapshots/sidecar";
import { applyRetention, latestSnapshot, listSnapshots, snapshotFolders } from "../../provider/snapshots/store";
import { requireVolume, takeHeldSnapshot } from "../../provider/snapshots/take";
import { resolveArchive, type VerifiedArchive, verifyArchive } from "../../provider/snapshots/verify";
import { shownPath } from "../../provider/system/text";
import { contextOf, resolveKey } from "../../sdk/desired/selection";
import { subfolders } from "../../sdk/manifest/discovery";
import { modelFromObject } from "../../sdk/manifest/load";
import type { ContextModel, Model } from "../../sdk/manifest/model";
import type { GlobalOptions } from "../options";
import { print, remark, warn } from "../output";
import { withBar } from "../progress";
import { hasManifest, loadModel } from "../project";

interface StoreOptions extends GlobalOptions {
  output?: string;
  stopContainers?: boolean;
}

interface Target {
  model: Model;
  context: ContextModel;
  name: string;
  folders: [string, string];
}

export async function snapshot(
  given: string,
  options: StoreOptions & { pause?: boolean; note?: string; keep?: number; level?: number },
): Promise<void> {
  const target = targetOf(given, options);
  const { context, name, folders } = target;
  const taken = await onHost(target, false, async (host) => {
    await requireVolume(host, name);
    const declared = context.volumes.find(({ spec }) => spec.name === name)?.spec;
    const own = (declared ?? (await host.record()).get("volumes", name))?.consistency ?? "live";
    const consistency = options.stopContainers ? "stop" : options.pause ? "pause" : own;
    // Containers that a killed snapshot held are let go, but those of one that is still under way are not.
    if (consistency !== "live" || (await isHeld(host, name))) await host.lock.take();
    return withBar(`Saving ${name}`, undefined, (onProgress) =>
      takeHeldSnapshot(host, name, consistency, { ...options, folder: folders[0], onProgress }),
    );
  });
  print(`Saved ${count(taken.fileCount, "file")} (${sizeOf(taken.size)}) to ${shownPath(taken.path)}`);
  for (const path of options.keep ? applyRetention(taken.path, options.keep) : []) print(`Removed ${shownPath(path)}`);
}

export async function restore(
  given: string,
  file: string,
  options: StoreOptions & { force?: boolean; safetySnapshot: boolean; create?: boolean; host?: string },
): Promise<void> {
  const target = targetOf(given, options, options.create ? modelFor(given, file, options) : undefined);
  const { model, context, name, folders } = target;
  if (options.host) context.connection.host = options.host;
  const spec = context.volumes.find((volume) => volume.spec.name === name)?.spec;
  if (!spec && !options.create) {
    throw new DockformError("input", `context ${context.name} has no volume "${name}". Declare it, or pass --create.`);
  }
  const path = file === "latest" ? latestSnapshot(folders) : resolve(file);
  if (!path)
    throw new DockformError("input", `there is no snapshot of ${name} in ${folders.map(shownPath).join(" or ")}`);
  const archive = await verified(path);
  await onHost(target, true, async (host) => {
    const { docker } = host.daemon;
    if (options.create && !(await tolerating([404], docker.getVolume(name).inspect()))) {
      await docker.createVolume({
        Name: name,
        Driver: spec?.driver,
        DriverOpts: spec?.driverOpts,
        Labels: { [IDENTIFIER]: model.identifier },
      });
      if (!spec)
        warn([`volume ${name} is not in the manifest. Declare it, or the next apply saves and removes it again.`]);
    }
    const safetyFolder = options.safetySnapshot ? folders[0] : undefined;
    const { force = false, stopContainers = false } = options;
    await withBar(`Restoring ${name}`, statSync(archive.path).size, (onProgress) =>
      restoreVolume(host, name, archive, { force, stopContainers, safetyFolder, say: remark, onProgress }),
    );
  });
  print(`Restored ${count(archive.fileCount, "file")} into ${context.name}/${name} from ${shownPath(archive.path)}`);
}

export async function list(given: string | undefined, options: StoreOptions): Promise<void> {
  const below = (folder: string): string[] => subfolders(folder).map((name) => join(folder, name));
  const everywhere = (): string[] =>
    below(resolve(options.output ?? loadModel(options).snapshots.directory)).flatMap((folder) => [
      folder,
      ...below(folder),
    ]);
  const snapshots = listSnapshots(given ? targetOf(given, options).folders : everywhere());
  if (snapshots.length === 0) return print("No snapshots.");
  const rows = [
    ["VOLUME", "TAKEN (UTC)", "KIND", "CONSISTENT", "SIZE", "FILES", "PATH", "NOTE"],
    ...snapshots.map(({ path, stamp, size, sidecar }) => [
      sidecar?.volume_name ?? "?",
      stamp.replace(/T(..)-(..)-(..)Z/, " $1:$2:$3"),
      sidecar?.kind ?? "regular",
      sidecar?.consistent === undefined ? "?" : sidecar.consistent ? "yes" : "NO",
      sizeOf(size),
      String(sidecar?.file_count ?? "?"),
      shownPath(path),
      sidecar?.notes?.replace(/\s+/g, " ") ?? "",
    ]),
  ];
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0))) ?? [];
  for (const row of rows)
    print(
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    );
}

export async function verify(file: string): Promise<void> {
  const { path, fileCount, bytes, sidecar } = await verified(resolve(file));
  const checksum = sidecar?.checksum
    ? "Its checksum matches."
    : "It has no sidecar that can be read, so there is no checksum to compare.";
  print(`${shownPath(path)} is whole: ${count(fileCount, "file")}, ${sizeOf(bytes)} unpacked. ${checksum}`);
}

function verified(given: string): Promise<VerifiedArchive> {
  const path = resolveArchive(given);
  return withBar("Verifying", statSync(path).size, (onProgress) => verifyArchive(path, onProgress));
}

/** A final snapshot may be of a typed manifest, or of a context that has gone. Its sidecar then names the identifier. */
function modelFor(given: string, file: string, options: StoreOptions): Model {
  const model = options.manifest || hasManifest() ? loadModel(options) : undefined;
  const identifier = readSidecar(resolve(file))?.labels?.[IDENTIFIER];
  const context = given.includes("/") ? contextOf(given) : undefined;
  if (!identifier || !context || model?.contexts.some(({ name }) => name === context))
    return model ?? loadModel(options);
  return modelFromObject({ identifier, discovery: false, contexts: { [context]: {} } }, model?.baseDir ?? resolve());
}

/** A bare name is in the only context, or in the only one that has such a volume. */
function targetOf(given: string, options: StoreOptions, model = loadModel(options)): Target {
  const names = model.contexts.map(({ name }) => name);
  const keys = model.contexts.flatMap(({ name, volumes }) => volumes.map(({ spec }) => `${name}/${spec.name}`));
  const key = given.includes("/")
    ? given
    : names.length === 1
      ? `${names[0]}/${given}`
      : resolveKey("volume", given, keys);
  const context = model.contexts[names.indexOf(resolveKey("context", contextOf(key), names))] as ContextModel;
  const name = key.slice(context.name.length + 1);
  if (!/^[A-Za-z0-9][\w.-]*$/.test(name)) throw new DockformError("input", `"${name}" is not the name of a volume`);
  const place = {
    ...model.snapshots,
    directory: options.output ?? model.snapshots.directory,
    perContext: names.length > 1,
  };
  return { model, context, name, folders: snapshotFolders(place, context.name, name) };
}

async function onHost<T>({ model, context }: Target, locks: boolean, work: (host: Host) => Promise<T>): Promise<T> {
  const host = await new Hosts(remark).open(context.connection, model.identifier);
  return host.daemon.watch(async () => {
    try {
      if (locks) await host.lock.take();
      // Observing also removes the helpers that killed runs left.
      await Promise.all([host.observe(), host.record()]);
      return await work(host);
    } finally {
      await host.lock.release();
    }
  });
}
