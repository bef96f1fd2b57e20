import { createWriteStream, existsSync, renameSync, rmSync } from "node:fs";
import { basename, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { type BackupSpec, count, inputError, shownPath, sizeOf } from "../../provider/basics";
import {
  backupSource,
  CHANGED,
  DUMPS,
  type Host,
  Hosts,
  listBackups,
  readDump,
  runBackup,
  shownTime,
  verifyBackup,
  withRestic,
} from "../../provider/command";
import { openBackup } from "../../sdk/desired/backups";
import { resolveKey } from "../../sdk/desired/selection";
import type { BackupModel, ContextModel, Model } from "../../sdk/manifest/model";
import type { GlobalOptions } from "../options";
import { print, remark, warn } from "../output";
import { withSteps } from "../progress";
import { loadModel } from "../project";
import { type RestoreFlags, restoreInto } from "../restore";
import { printTable } from "../table";
import { onHostOf, targetOf } from "../volume-target";

interface ReadFlags extends GlobalOptions {
  host?: string;
  at?: string;
}

export function run(name: string, options: GlobalOptions): Promise<void> {
  return onOwnHost(name, options, async (host, backup) => {
    const { id, files, bytes, added, heldSeconds } = await runBackup(host, backup);
    const hold = heldSeconds === undefined ? "" : ` Services were held for ${heldSeconds.toFixed(1)} s.`;
    print(
      `Stored backup ${id.slice(0, 8)}: ${count(files, "file")}, ${sizeOf(bytes)}, of which ${sizeOf(added)} were new.${hold}`,
    );
  });
}

export function list(name: string, options: ReadFlags): Promise<void> {
  return onOwnHost(name, options, async (host, backup) => {
    const all = await withRestic(host, backup, [], (restic) => listBackups(restic, host, backup.name));
    if (all.length === 0) return print("No backups.");
    printTable([
      ["ID", "TAKEN (UTC)", "CONSISTENT", "VOLUMES", "DUMPS"],
      ...all.map(({ id, time, paths, tags }) => [
        id.slice(0, 8),
        shownTime(time),
        tags?.includes(CHANGED) ? "NO" : "yes",
        paths.flatMap((path) => (path === DUMPS ? [] : basename(path))).join(",") || "-",
        paths.includes(DUMPS) ? "yes" : "-",
      ]),
    ]);
  });
}

export function verify(name: string, options: ReadFlags): Promise<void> {
  return onOwnHost(name, options, async (host, backup) => {
    const { label, files, bytes } = await verifyBackup(host, backup, options.at);
    print(`The ${label} is whole: ${count(files, "file")} (${sizeOf(bytes)}) were restored and compared.`);
  });
}

export async function restore(
  name: string,
  what: string,
  options: RestoreFlags & ReadFlags & { source?: string },
): Promise<void> {
  if (!what.includes("/")) return restoreDump(name, what, options);
  const { backup } = await find(name, options);
  const target = targetOf(what, options);
  const source = options.source ?? target.name;
  if (!target.spec && !options.create && !backup.volumes.some((volume) => volume.name === target.name))
    throw inputError(`context ${target.context} has no volume "${target.name}". Declare it, or pass --create.`);
  const work = async (host: Host): Promise<void> => {
    const stored = await backupSource(host, backup, source, options.at);
    await restoreInto(host, new Map([[target, stored]]), options);
    print(`Restored ${sizeOf(stored.needs.bytes)} into ${what} from ${stored.label}`);
  };
  await withSteps(what, () => onHostOf(target, work));
}

/** A file gets its name only when it is whole. */
function restoreDump(name: string, file: string, options: RestoreFlags & ReadFlags): Promise<void> {
  const path = options.output && options.output !== "-" ? resolve(options.output) : undefined;
  if (path && existsSync(path) && !options.force)
    throw inputError(`${shownPath(path)} already exists. Pass --force to replace it.`);
  const draft = `${path}.${process.pid}.partial`;
  const write = (dump: AsyncIterable<Buffer>): Promise<void> =>
    path
      ? pipeline(dump, createWriteStream(draft, { mode: 0o600, flush: true }))
      : pipeline(dump, process.stdout, { end: false });
  const work = async (host: Host, backup: BackupSpec): Promise<void> => {
    const known = backup.dumps.map((dump) => dump.file);
    if (!options.at && !known.includes(file))
      throw inputError(
        `backup ${name} has no dump "${file}" (it has: ${known.join(", ") || "none"}). Name a volume as context/volume.`,
      );
    try {
      const label = await readDump(host, backup, file, options.at, write);
      if (path) renameSync(draft, path);
      if (path) print(`Wrote ${shownPath(path)} from ${label}`);
    } finally {
      if (path) rmSync(draft, { force: true });
    }
  };
  return onOwnHost(name, options, work, path !== undefined);
}

async function find(name: string, options: GlobalOptions): Promise<{ model: Model; backup: BackupSpec }> {
  const model = loadModel(options);
  const names = model.backups.map(({ settings }) => settings.name);
  const found = model.backups[names.indexOf(resolveKey("backup", name, names))] as BackupModel;
  return { model, backup: (await openBackup(found, model, (text) => warn([text]))).spec };
}

async function onOwnHost(
  name: string,
  options: ReadFlags,
  work: (host: Host, backup: BackupSpec) => Promise<void>,
  showsSteps = true,
): Promise<void> {
  const { model, backup } = await find(name, options);
  const { connection } = model.contexts.find((context) => context.name === backup.context) as ContextModel;
  const host = await new Hosts(remark).open({ ...connection, host: options.host ?? connection.host }, model.identifier);
  const watched = (): Promise<void> => host.daemon.watch(() => work(host, backup));
  await (showsSteps ? withSteps(name, watched) : watched());
}
