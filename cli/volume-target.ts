/** Works out which volume a `volume` command means, and where its snapshots are. It needs no manifest. */

import { dirname, join, resolve } from "node:path";
import { type Connection, inputError, shownPath, type VolumeSpec } from "../provider/basics";
import {
  deployedFolder,
  findVolume,
  type Host,
  Hosts,
  isFrom,
  latestSnapshot,
  listSnapshots,
  type StoredSnapshot,
} from "../provider/command";
import { IDENTIFIER, labelOfFolder, snapshotFolders, snapshotNameOf } from "../provider/projects";
import { resolveKey } from "../sdk/desired/selection";
import { subfolders } from "../sdk/manifest/discovery";
import { type Model, stacksIn } from "../sdk/manifest/model";
import { contextOf } from "../sdk/manifest/names";
import type { GlobalOptions } from "./options";
import { remark } from "./output";
import { hasManifest, loadModel } from "./project";

export interface VolumeOptions extends GlobalOptions {
  output?: string;
  host?: string;
  context?: string;
}

export interface VolumeTarget {
  /** A volume's name, or a stack's folder as `shop:./db`. */
  name: string;
  /** Missing when only a host is given. */
  context?: string;
  connection: Connection;
  /** The manifest, if it has the context. */
  model?: Model;
  spec?: VolumeSpec;
  /** Snapshots are written to the first, and read from all. */
  folders: [string, ...string[]];
}

/** Names the lock and the record for a volume that has no identifier. */
const NO_IDENTIFIER = "unlabelled";

/** Given a daemon, it does not ask which of several manifests in the folders below is meant. */
export function optionalModel(options: VolumeOptions): Model | undefined {
  return options.manifest || hasManifest(Boolean(options.host ?? options.context)) ? loadModel(options) : undefined;
}

export function snapshotDirectory({ output }: VolumeOptions, model?: Model): string {
  return resolve(output ?? model?.snapshots.directory ?? join(".dockform", "snapshots"));
}

/** With `mayLeaveManifest`, a context that the manifest lacks is taken as it would be without a manifest. */
export function targetOf(given: string, options: VolumeOptions, mayLeaveManifest = false): VolumeTarget {
  const model = optionalModel(options);
  const [, key = "", path] = /^([^:]*)(?::(.+))?$/s.exec(given) ?? [];
  const bare = key.slice(key.indexOf("/") + 1);
  if (!/^[A-Za-z0-9][\w.-]*$/.test(bare))
    throw inputError(`"${bare || given}" is not the name of a ${path ? "stack" : "volume"}`);
  const name = path ? labelOfFolder(bare, path) : bare;
  const named = key.includes("/") ? contextOf(key) : options.context;
  if (named !== undefined && !/^[\w-][\w.+-]*$/.test(named))
    throw inputError(`"${named}" is not the name of a context`);
  if (options.context && options.context !== named)
    throw inputError(`${given} is not in the context "${options.context}". Name the context once.`);

  const directory = snapshotDirectory(options, model);
  const hasLeft = mayLeaveManifest && named && !model?.contexts.some((context) => context.name === named);
  if (model && !hasLeft) return inManifest(model, name, named ?? onlyContextOf(name, model), directory, options.host);
  const nested = subfolders(directory).map((context) => join(directory, context, snapshotNameOf(name)));
  const [own, flat] = [join(directory, named ?? "", snapshotNameOf(name)), join(directory, snapshotNameOf(name))];
  const connection = { context: named ?? "default", host: options.host };
  return {
    name,
    context: named,
    connection,
    folders: [own, ...new Set([flat, ...nested].filter((each) => each !== own))],
  };
}

function inManifest(model: Model, name: string, named: string, directory: string, host?: string): VolumeTarget {
  const names = model.contexts.map((each) => each.name);
  const context = resolveKey("context", named, names);
  const { connection, volumes } = model.contexts.find((each) => each.name === context) as Model["contexts"][number];
  const place = { ...model.snapshots, directory, perContext: model.contexts.length > 1 };
  const spec = volumes.find((volume) => volume.spec.name === name)?.spec;
  const folders = snapshotFolders(place, context, snapshotNameOf(name));
  return { name, context, connection: { ...connection, host: host ?? connection.host }, model, spec, folders };
}

/** A bare name is in the only context, or in the only one that has such a volume. */
function onlyContextOf(volume: string, { contexts }: Model): string {
  const keys = contexts.flatMap(({ name, volumes }) => volumes.map(({ spec }) => `${name}/${spec.name}`));
  if (contexts.length === 1 && contexts[0]) return contexts[0].name;
  const stacks = stacksIn({ contexts }).map(({ key }) => key);
  return contextOf(
    volume.includes(":")
      ? resolveKey("stack", volume.split(":")[0] as string, stacks)
      : resolveKey("volume", volume, keys),
  );
}

/** Without a manifest, the identifier is the one in the volume's label, or else the one given. */
export async function onHostOf<T>(
  target: VolumeTarget,
  work: (host: Host) => Promise<T>,
  identifier?: string,
): Promise<T> {
  const { connection, model, name } = target;
  if (!model && isFolderTarget(target))
    throw inputError(
      "a stack's folder takes a manifest. In a program, use the stack's folder() with VolumeSnapshot or VolumeRestore.",
    );
  const hosts = new Hosts(remark);
  const reached = await hosts.open(connection, model?.identifier ?? identifier ?? NO_IDENTIFIER);
  const live = model ? undefined : await findVolume(reached.daemon.docker, name);
  const host = await hosts.open(connection, live?.labels[IDENTIFIER] ?? reached.identifier);
  return host.daemon.watch(async () => {
    try {
      const result = await work(host);
      const record = await host.record();
      if (host.identifier === NO_IDENTIFIER && host.lock.isHeld && record.isEmpty) await record.remove();
      return result;
    } finally {
      await host.lock.release();
    }
  });
}

export function isFolderTarget({ name }: VolumeTarget): boolean {
  return name.includes(":");
}

/** The volume's name, or the folder's path on the host. */
export async function nameOnHost(host: Host, target: VolumeTarget): Promise<string> {
  const { name, context = "" } = target;
  return isFolderTarget(target) ? deployedFolder(await host.record(), context, name).name : name;
}

export function labelsOf({ identifier }: Host): Record<string, string> {
  return identifier === NO_IDENTIFIER ? {} : { [IDENTIFIER]: identifier };
}

/** Leaves out those of other contexts. One whose sidecar does not tell is judged by its folder, unless that is damaged. */
export function snapshotsOf({ name, context, folders }: VolumeTarget, daemon?: string): StoredSnapshot[] {
  const flat = folders.reduce((a, b) => (a.length <= b.length ? a : b));
  const own = [flat, join(dirname(flat), context ?? "", snapshotNameOf(name))];
  return listSnapshots(folders).filter(
    (each) => each.sidecar?.damage ?? isFrom(each, { context, daemon }) ?? own.includes(dirname(each.path)),
  );
}

export function latestOf(target: VolumeTarget, daemon: string): string {
  const { name, context, model, folders } = target;
  const latest = latestSnapshot(snapshotsOf(target, daemon));
  if (!latest) {
    const foreign = latestSnapshot(listSnapshots(folders));
    const problem = foreign
      ? `the snapshots of ${name} are of another context or host. To restore one here, name its file, such as ${shownPath(foreign.path)}`
      : `there is no snapshot of ${name} in ${(model ? folders : [folders[0]]).map(shownPath).join(" or ")}`;
    throw inputError(problem);
  }
  const namesake = model?.contexts.find(
    (other) => other.name !== context && other.volumes.some(({ spec }) => spec.name === name),
  );
  if (!namesake || latest.sidecar?.daemon || dirname(latest.path) === folders[0]) return latest.path;
  throw inputError(
    `${shownPath(latest.path)} does not say whether it is of ${context}/${name} or of ${namesake.name}/${name}. ` +
      `Name the file to restore, or move it with its sidecar to ${shownPath(folders[0])}.`,
  );
}
