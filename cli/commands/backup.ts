import { createWriteStream, existsSync, renameSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { type BackupSpec, count, inputError, kindOf, maskName, shownPath, sizeOf } from "../../provider/basics";
import {
  backupSource,
  backupSources,
  type Coverage,
  type Covered,
  coverageOf,
  coveredData,
  coveredVolume,
  DUMPS,
  deployedFolder,
  deployedStack,
  describeCoverage,
  findCoverage,
  type Host,
  Hosts,
  isConsistent,
  isOfNewData,
  labelOfStored,
  listBackups,
  lookAtDataFolders,
  readDump,
  runBackup,
  type Source,
  type StoredBackup,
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
import { isFolderTarget, onHostOf, targetOf, type VolumeTarget } from "../volume-target";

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
    const all = await withRestic(host, backup, {}, listBackups);
    const coverage = backup.stacks && (await knownCoverage(host, backup));
    for (const line of coverage ? describeCoverage(coverage) : []) print(`The next run will ${line}.`);
    if (all.length === 0) return print("No backups.");
    printTable([["ID", "TAKEN (UTC)", "CONSISTENT", "VOLUMES", "DUMPS"], ...all.map(rowOf)]);
  });
}

function rowOf(stored: StoredBackup): string[] {
  const { id, time, paths } = stored;
  const consistent = isConsistent(stored);
  const labelOf = (path: string): string => maskName(labelOfStored(path)) + (isOfNewData(stored, path) ? "(NEW)" : "");
  return [
    id.slice(0, 8),
    shownTime(time),
    consistent === undefined ? "?" : consistent ? "yes" : "NO",
    paths.flatMap((path) => (path === DUMPS ? [] : labelOf(path))).join(",") || "-",
    paths.includes(DUMPS) ? `yes${isOfNewData(stored, DUMPS) ? "(NEW)" : ""}` : "-",
  ];
}

/** A spare host, or a new one, does not have the backup's stacks. */
function knownCoverage(host: Host, backup: BackupSpec): Promise<Coverage | undefined> {
  return findCoverage(host, backup).catch((error: unknown) =>
    kindOf(error) === "input" ? undefined : Promise.reject(error),
  );
}

export function verify(name: string, what: string | undefined, options: ReadFlags): Promise<void> {
  return onOwnHost(name, options, async (host, backup) => {
    const covered = what
      ? await coveredBy(host, backup, what, options)
      : ((await knownCoverage(host, backup))?.covered ?? backup.volumes.map((each) => coveredVolume(each.name)));
    const { label, files, bytes } = await verifyBackup(host, backup, {
      covered,
      isPart: Boolean(what),
      at: options.at,
    });
    const subject = what ? `${what} in the ${label}` : `The ${label}`;
    print(`${subject} is whole: ${count(files, "file")} (${sizeOf(bytes)}) were restored and compared.`);
  });
}

/** `what` is one of the backup's stacks, a stack's folder, or a volume. */
async function coveredBy(host: Host, backup: BackupSpec, what: string, options: ReadFlags): Promise<Covered[]> {
  const { stacks } = backup;
  if (stacks?.keys.includes(what)) {
    const { data } = deployedStack(await host.record(), what);
    const folders = await lookAtDataFolders(
      host.daemon,
      data.flatMap(({ name, leftOut }) => (leftOut ? [] : name)),
    );
    return coverageOf({ ...backup, volumes: [], stacks: { ...stacks, keys: [what] } }, () => data, folders).covered;
  }
  const target = targetOf(what, options);
  if (!isFolderTarget(target)) return [coveredVolume(target.name)];
  const [stack = ""] = target.name.split(":");
  return [coveredData(stack, deployedFolder(await host.record(), target.context ?? "", target.name))];
}

type Flags = RestoreFlags & ReadFlags & { source?: string };

export async function restore(name: string, what: string, options: Flags): Promise<void> {
  if (!what.includes("/")) return restoreDump(name, what, options);
  const { backup } = await find(name, options);
  if (backup.stacks?.keys.includes(what) && !options.source) return restoreStack(backup, what, options);
  const target = targetOf(what, options);
  const work = async (host: Host): Promise<void> => {
    const isCovered = async (): Promise<boolean | undefined> =>
      [...backup.volumes, ...((await knownCoverage(host, backup))?.covered ?? [])].some(
        (each) => each.name === target.name,
      );
    if (!target.spec && !options.create && !isFolderTarget(target) && !(await isCovered()))
      throw inputError(`context ${target.context} has no volume "${target.name}". Declare it, or pass --create.`);
    const [covered] = options.source ? [coveredVolume(options.source)] : await coveredBy(host, backup, what, options);
    const source = await backupSource(host, backup, covered as Covered, options.at);
    await restoreInto(host, new Map([[target, source]]), options);
    print(`Restored ${sizeOf(source.needs.bytes)} into ${what} from ${source.label}`);
  };
  await withSteps(what, () => onHostOf(target, work));
}

async function restoreStack(backup: BackupSpec, key: string, options: Flags): Promise<void> {
  const work = async (host: Host): Promise<void> => {
    const covered = await coveredBy(host, backup, key, options);
    const found = await backupSources(host, backup, covered, options.at);
    const sources = new Map<VolumeTarget, Source>();
    for (const { name, label } of covered) {
      const source = found.get(name);
      if (source) sources.set(targetOf(`${backup.context}/${label}`, options), source);
      else warn([`that backup does not have ${maskName(label)}, which stays as it is`]);
    }
    await restoreInto(host, sources, options);
    for (const [target, { needs, label }] of sources)
      print(`Restored ${sizeOf(needs.bytes)} into ${backup.context}/${maskName(target.name)} from ${label}`);
  };
  await withSteps(key, () => onHostOf(targetOf(key, options), work));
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
        `backup ${name} has no dump "${file}" (it has: ${known.join(", ") || "none"}). Name a stack or a volume with its context, as in prod/shop.`,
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
