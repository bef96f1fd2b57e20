/**
 * Tells whether a volume is the one that the repository's backups of its name came from. On a rebuilt server it is not,
 * and its backups must not push those out. The host's record knows, since it is lost together with the volumes. Nor is it
 * on a server that comes back after another has taken over, which the tag of each backup's writer shows.
 */

import { randomBytes } from "node:crypto";
import type { Volume } from "../docker/inventory";
import type { BackupEntry, HistoryEntry } from "../host/entries";
import type { Host } from "../host/host";
import type { RecordReader } from "../host/record";
import { digestOf } from "../system/digest";
import type { BackupSpec } from "../system/specs";
import { backupsOf, DUMPS, hasNewData, type StoredBackup } from "./catalog";
import { type Covered, listLabels } from "./coverage";
import { containerFor } from "./dumps";
import type { Restic } from "./restic";

const WRITER = "writer:";

export type NewData = NonNullable<BackupEntry["newData"]>;

export interface History {
  ownTag: string;
  /** The volumes that do not continue the repository's backups. */
  newData?: NewData;
  /** For when the backup is stored. A run that fails must not use up what a restore has entitled a volume to. */
  note(): Promise<unknown>;
}

/** The tag that this host's backups have. It is random, since a daemon's ID can change, and can be cloned. */
async function ownWriterTag({ host, backup }: Restic): Promise<string> {
  const record = await host.record();
  const tag = record.get("writers", backup.name) ?? `${WRITER}${randomBytes(4).toString("hex")}`;
  await record.set("writers", backup.name, tag);
  return tag;
}

/** A restore or a move entitles a volume to go on from any host's backups, once. */
function continuesFrom({ tags = [] }: StoredBackup, entry: HistoryEntry, series: string, ownTag: string): boolean {
  if (!entry.continues?.includes(series)) return Boolean(entry.wasFilled);
  return tags.every((tag) => !tag.startsWith(WRITER) || tag === ownTag);
}

/** What is judged by itself: a volume, a folder, or all the dumps together. */
export interface Subject extends Pick<Covered, "name" | "label" | "storedAs"> {
  /** The host does not have it. */
  isAbsent?: boolean;
  /** What the daemon says of it now. */
  known?: HistoryEntry;
}

/** Before Docker 23, a volume's time of creation changed with its files. */
export function subjectOfVolume({ daemon }: Host, covered: Covered, volume?: Volume): Subject {
  const hasTime = volume?.driver === "local" && Number.parseInt(daemon.version, 10) > 23;
  return { ...covered, isAbsent: !volume, known: hasTime ? { createdAt: volume.createdAt } : {} };
}

/** A dump of an empty database is no better than an empty volume. It counts as restored if its service's data is. */
export async function subjectOfDumps({ host, backup }: Restic): Promise<Subject> {
  const record = await host.record();
  const containers = await Promise.all(backup.dumps.map((dump) => containerFor(host, dump)));
  const wasFilled = containers.every(({ storage }) =>
    Object.values(storage).some((name) => record.get("histories", name)?.wasFilled),
  );
  return {
    name: `dumps of ${backup.name}`,
    label: "the dumps",
    storedAs: DUMPS,
    known: wasFilled ? { wasFilled } : {},
  };
}

export async function checkHistory(restic: Restic, subjects: Subject[], earlier: StoredBackup[]): Promise<History> {
  const { host, backup, repositoryId } = restic;
  const [record, ownTag] = [await host.record(), await ownWriterTag(restic)];
  const series = `${repositoryId?.slice(0, 16)} ${backup.name}`;
  const findings = subjects.map((each) => {
    const entry = each.isAbsent ? {} : currentEntry(record, backup, series, each);
    const last = backupsOf(earlier, each.storedAs).at(-1);
    return { ...each, entry, last, isNew: last !== undefined && !continuesFrom(last, entry, series, ownTag) };
  });
  const strangers = findings.filter(({ isNew }) => isNew);
  // It holds for this host, and until the next backup without new data. So a line that stays behind allows nothing.
  const code = digestOf([host.daemon.id, earlier.findLast((each) => !hasNewData(each))?.id]).slice(0, 8);
  const isChosen = backup.startOver === code;
  const note = (some: typeof findings): Promise<unknown> =>
    Promise.all(
      some.map(({ name, isAbsent, entry, isNew }) => {
        const continues = [...new Set([...(entry.continues ?? []), ...(isNew && !isChosen ? [] : [series])])];
        return !isAbsent && record.set("histories", name, { ...entry, continues });
      }),
    );
  // A kill after a volume's first backup must not leave that one looking like another host's.
  await note(findings.filter(({ last }) => !last));
  const newData = { code, volumes: strangers.map(({ name, label }) => ({ name, label })) };
  return { ownTag, newData: strangers.length > 0 && !isChosen ? newData : undefined, note: () => note(findings) };
}

/** Release 0.2.0 noted only that a backup had succeeded on this host, and then each volume counts that is not noted as new. */
function currentEntry(
  record: RecordReader,
  backup: BackupSpec,
  series: string,
  { name, known = {} }: Subject,
): HistoryEntry {
  const entry = record.get("histories", name);
  const { lastSuccess, repository } = record.get("backups", backup.name) ?? {};
  const isFromEarlierRelease = !entry && lastSuccess && !repository;
  const isRecreated = entry?.createdAt && known.createdAt && entry.createdAt !== known.createdAt;
  return { ...(isFromEarlierRelease && { continues: [series] }), ...(!isRecreated && entry), ...known };
}

export function describeNewData({ volumes, code }: NewData): string {
  const labels = listLabels(volumes);
  return (
    `the repository's backups of ${labels} are of other data than this host has: it was rebuilt, or another ` +
    `server has taken over. So "keep" removes nothing, and a restore takes those. Restore them, or give them up with this line under the ` +
    `backup (startOver in a typed manifest): start_over: "${code}"`
  );
}

/** It has been restored or moved, and no backup has been made of it since. */
export function isFreshlyFilled(entry?: HistoryEntry): boolean {
  return Boolean(entry?.wasFilled && !entry.continues?.length);
}
