/**
 * Tells whether a volume is the one that the repository's backups of its name came from. On a rebuilt server it is not,
 * and its backups must not push those out. The host's record knows, since it is lost together with the volumes.
 */
import type { Volume } from "../docker/inventory";
import type { BackupEntry, HistoryEntry } from "../host/entries";
import type { RecordReader } from "../host/record";
import { listOf } from "../system/changes";
import { digestOf } from "../system/digest";
import { maskName } from "../system/masking";
import type { BackupSpec } from "../system/specs";
import { backupsOf, hasNewData, type StoredBackup } from "./catalog";
import type { Covered } from "./coverage";
import type { Restic } from "./restic";

export type NewData = NonNullable<BackupEntry["newData"]>;

/** Notes each volume that continues the repository's backups, and returns the others. `volumes` lacks the absent ones. */
export async function findNewData(
  { host, backup, repositoryId }: Restic,
  covered: Covered[],
  volumes: Volume[],
  earlier: StoredBackup[],
): Promise<NewData | undefined> {
  const record = await host.record();
  const series = `${repositoryId?.slice(0, 16)} ${backup.name}`;
  const findings = covered.map((each) => {
    const volume = volumes.find(({ name }) => name === each.name);
    // Before Docker 23, that time changed with the volume's files.
    const createdAt =
      volume?.driver === "local" && Number.parseInt(host.daemon.version, 10) > 23 ? volume.createdAt : undefined;
    const entry = volume ? currentEntry(record, backup, series, each.name, createdAt) : {};
    const last = backupsOf(earlier, each.storedAs).at(-1);
    return {
      ...each,
      volume,
      entry,
      last,
      isNew: Boolean(last) && !entry.wasFilled && !entry.continues?.includes(series),
    };
  });
  const strangers = findings.filter(({ isNew }) => isNew);
  // It holds for this host, and until the next backup without new data. So a line that stays behind allows nothing.
  const code = digestOf([host.daemon.id, earlier.findLast((each) => !hasNewData(each))?.id]).slice(0, 8);
  const isChosen = backup.startOver === code;
  const notes = findings.flatMap(({ name, volume, entry, isNew }) => {
    const continues = [...new Set([...(entry.continues ?? []), ...(isNew && !isChosen ? [] : [series])])];
    return volume ? record.set("histories", name, { ...entry, continues }) : [];
  });
  await Promise.all(notes);
  if (strangers.length === 0 || isChosen) return undefined;
  return { code, volumes: strangers.map(({ name, label }) => ({ name, label })) };
}

/** Release 0.2.0 noted only that a backup had succeeded on this host, and then each volume counts that is not noted as new. */
function currentEntry(
  record: RecordReader,
  backup: BackupSpec,
  series: string,
  name: string,
  createdAt?: string,
): HistoryEntry {
  const entry = record.get("histories", name);
  const { lastSuccess, repository } = record.get("backups", backup.name) ?? {};
  const isFromEarlierRelease = !entry && lastSuccess && !repository;
  const isRecreated = entry?.createdAt && createdAt && entry.createdAt !== createdAt;
  return { ...(isFromEarlierRelease && { continues: [series] }), ...(!isRecreated && entry), createdAt };
}

export function describeNewData({ volumes, code }: NewData): string {
  const labels = listOf(
    volumes.map(({ label }) => maskName(label)),
    20,
  );
  return (
    `the repository's earlier backups of ${labels} are of other data than this host has, as after a rebuild. So "keep" ` +
    `removes nothing, and a restore takes the earlier ones. Restore them, or give them up with this line under the ` +
    `backup (startOver in a typed manifest): start_over: "${code}"`
  );
}
