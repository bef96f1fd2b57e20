/** Reads backups: into volumes, or as a dump's stream. */
import type { Mount } from "../docker/helper";
import type { Host } from "../host/host";
import { sizeOf } from "../system/changes";
import { DockformError, kindOf, messageOf } from "../system/errors";
import { maskName, maskOutput } from "../system/masking";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { Needs, type Sample } from "../volumes/snapshots/needs";
import type { Source } from "../volumes/snapshots/source";
import {
  chooseFor,
  DUMPS,
  isConsistent,
  isOfNewData,
  labelOf,
  listBackups,
  nodesOf,
  patternOf,
  type StoredBackup,
} from "./catalog";
import { type Covered, coveredVolume } from "./coverage";
import { failedFor, ResticFailed } from "./failures";
import { type Restic, withRestic } from "./restic";

export const TARGET = "/restored";
const TYPES: Record<string, Sample["type"]> = {
  dir: "Directory",
  symlink: "SymbolicLink",
  fifo: "FIFO",
  chardev: "CharacterDevice",
  dev: "BlockDevice",
};

/** What `restore: missing` fills a volume or a folder from. */
export interface Fill {
  covered: Covered;
  backup: BackupSpec;
  stored: StoredBackup;
}

export function backupSource(host: Host, backup: BackupSpec, covered: Covered, at?: string): Promise<Source> {
  return withRestic(host, backup, {}, async (restic) => {
    const all = await listBackups(restic);
    return sourceIn(restic, all, chooseFor(all, [covered], at), covered);
  });
}

/** By name, the sources in one backup, and so of one moment. What that backup lacks has none. */
export function backupSources(
  host: Host,
  backup: BackupSpec,
  covered: Covered[],
  at?: string,
): Promise<Map<string, Source>> {
  return withRestic(host, backup, {}, async (restic) => {
    const all = await listBackups(restic);
    const stored = chooseFor(all, covered, at);
    const sources = new Map<string, Source>();
    for (const each of covered.filter(({ storedAs }) => stored.paths.includes(storedAs)))
      sources.set(each.name, await sourceIn(restic, all, stored, each));
    return sources;
  });
}

async function sourceIn(restic: Restic, all: StoredBackup[], stored: StoredBackup, covered: Covered): Promise<Source> {
  const { host, backup } = restic;
  const { storedAs } = covered;
  const [label, what] = [labelOf(backup, stored), maskName(covered.label)];
  const needs = new Needs();
  for await (const node of nodesOf(restic, stored, storedAs))
    needs.add({ ...node, type: TYPES[node.type] ?? "File", mode: 0o700 }, node.size ?? 0);
  const step = async (text: string, mounts: Mount[], work: (each: Restic) => Promise<unknown>): Promise<void> => {
    await during(`${text} (${sizeOf(needs.bytes)})`, () => withRestic(host, backup, { mounts }, work));
  };
  const passedOver = all.slice(all.indexOf(stored) + 1).findLast((each) => isOfNewData(each, storedAs));
  const warnings = [
    isConsistent(stored) === false && `${label} is not known to be consistent, so a database in it may be corrupt`,
    passedOver &&
      `the later ${labelOf(backup, passedOver)} is passed over, since it was taken after ${what} had been replaced by other data`,
  ];
  return {
    label,
    origin: { backup: backup.name, id: stored.id, volume: covered.name },
    needs,
    warnings: () => warnings.filter((text) => typeof text === "string"),
    proveReadable: () =>
      step("reading the backup through", [], (each) =>
        each.run(["dump", "--no-lock", stored.id, storedAs], ">/dev/null"),
      ),
    writeTo: (_shell, volume) =>
      step(`restoring ${what}`, [{ volume, target: TARGET + storedAs }], (each) => restorePath(each, stored, storedAs)),
  };
}

/** restic writes all the data before it fails for an attribute that the target does not take. */
async function restorePath(restic: Restic, { id }: StoredBackup, path: string): Promise<void> {
  const flags = await restoreFlags(restic, "security.selinux");
  await restic.run([...flags, id, `--include=${patternOf(path)}`]).catch((error: unknown) => {
    const complaints = error instanceof ResticFailed ? error.complaints : undefined;
    if (!complaints?.areAllAbout("attribute") || !/There were \d+ errors/.test(complaints.lines.at(-1) ?? ""))
      throw error;
    const example = complaints.lines.find((line) => line.includes("xattr.")) ?? "";
    restic.host.warn(`the data is restored, but not all its extended attributes: ${maskOutput(example)}`);
  });
}

/** `ignored` is a pattern of attributes. */
export async function restoreFlags(restic: Restic, ignored: string): Promise<string[]> {
  const version = await restic.minorVersion();
  return [
    ...["restore", "--json", "--no-lock", `--target=${TARGET}`],
    ...(version >= 15 ? ["--sparse"] : []),
    ...(version >= 18 ? [`--exclude-xattr=${ignored}`] : []),
  ];
}

/** For a volume's `restore_from`, the latest backup, unless the plan has chosen one. */
export async function sourceForNewVolume(host: Host, backup: BackupSpec, volume: string, id?: string): Promise<Source> {
  try {
    const source = await backupSource(host, backup, coveredVolume(volume), id);
    host.say(`volume ${volume} is filled from ${source.label}`);
    return source;
  } catch (error) {
    const isNew = kindOf(error) === "input" || failedFor(error, "missing");
    const advice = isNew
      ? '\nCheck the address. Only for a volume that has never had a backup, leave "restore_from" out.'
      : "";
    throw new DockformError(kindOf(error), `cannot fill the volume: ${messageOf(error)}${advice}`, error);
  }
}

/** `write` must fail if the stream does, since a dump can break off. Returns the backup's name in messages. */
export function readDump(
  host: Host,
  backup: BackupSpec,
  file: string,
  at: string | undefined,
  write: (dump: AsyncIterable<Buffer>) => Promise<void>,
): Promise<string> {
  return withRestic(host, backup, {}, async (restic) => {
    const stored = chooseFor(await listBackups(restic), [{ label: `the dump ${file}`, storedAs: DUMPS }], at);
    await write(restic.output(["dump", "--no-lock", stored.id, `${DUMPS}/${file}`]));
    return labelOf(backup, stored);
  });
}
