/** Takes one backup. The command and the scheduler on the host both run this. */

import { releaseInTurn } from "../containers/hold";
import { type Mount, mountPoint } from "../docker/helper";
import type { BackupEntry } from "../host/entries";
import type { Host } from "../host/host";
import { HostLock } from "../host/lock";
import { createSideVolume, removeSideVolume } from "../host/side-volumes";
import { heldVolumes } from "../host/unfinished";
import { about, inputError, messageOf } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { interrupted } from "../system/interrupt";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { folderAsVolume } from "../volumes/data-folders";
import { refuseHalfFilled, requireVolume } from "../volumes/snapshots/take";
import { DUMPS, listBackups, newDataTag, repositoryEntry, UNPROVEN } from "./catalog";
import { type Covered, coverageOf, describeLeftOut } from "./coverage";
import { type DeployedCoverage, findCoverage } from "./deployed-coverage";
import { takeDump } from "./dumps";
import { failedFor, shownRepository } from "./failures";
import { checkHistory, describeNewData, type NewData, subjectOfDumps, subjectOfVolume } from "./history";
import { hideKeysOf } from "./keys";
import { ping } from "./ping";
import { type Restic, withRestic } from "./restic";
import { markConsistent, removeExpired } from "./retention";
import { type Contents, type Stored, store, withHostLock } from "./store";

export interface BackupResult extends Stored {
  newData?: NewData;
}

/** Runs of one backup take turns, by a lock of their own. The host's lock is taken only while containers are held. */
export async function runBackup(host: Host, backup: BackupSpec): Promise<BackupResult> {
  hideKeysOf(backup);
  const ownLock = new HostLock(host.daemon, `${host.identifier}/backups/${backup.name}`, host.say, {
    onTaken: () => host.forget(),
  });
  await ownLock.take();
  const startedAt = Date.now();
  try {
    const result = await carryOut(host, backup);
    await noteOutcome(host, backup, startedAt, result);
    return result;
  } catch (error) {
    // An interrupted run is still owed, and the next start of the scheduler makes up for it.
    if (!interrupted.aborted)
      await noteOutcome(host, backup, startedAt, { error: messageOf(error) }).catch(() => undefined);
    throw about(`backup ${backup.name}`, error);
  } finally {
    await ownLock.release();
  }
}

/** Starts and resumes what a killed run of this backup held. */
export async function releaseLeftovers(host: Host, backup: BackupSpec): Promise<void> {
  const record = await host.record();
  const { covered } = coverageOf(backup, (key) =>
    record.all("stacks").flatMap(([, entry]) => (entry.key === key && entry.data) || []),
  );
  const held = heldVolumes(record).filter((volume) => covered.some(({ name }) => name === volume));
  if (held.length === 0) return;
  await withHostLock(host, async () => {
    for (const volume of held) await releaseInTurn(host, volume);
  });
}

async function noteOutcome(
  host: Host,
  backup: BackupSpec,
  startedAt: number,
  { error, newData }: { error?: string; newData?: NewData },
): Promise<void> {
  const times = { startedAt, endedAt: Date.now() };
  if (backup.ping) await ping(host, backup.ping, !error);
  const record = await host.record();
  const entry: BackupEntry = error
    ? { ...record.get("backups", backup.name), last: { ...times, error } }
    : { last: times, lastSuccess: times, repository: repositoryEntry(backup), newData };
  await record.set("backups", backup.name, entry);
}

async function carryOut(host: Host, backup: BackupSpec): Promise<BackupResult> {
  // In the middle of a deploy, a dump would find its service down.
  await host.lock.awaitFree();
  host.forget();
  await releaseLeftovers(host, backup);
  const coverage = await findCoverage(host, backup);
  const { covered, anonymous } = coverage;
  const hasDumps = backup.dumps.length > 0;
  for (const line of describeLeftOut(anonymous)) host.warn(`the backup has to ${line}`);
  if (covered.length === 0 && !hasDumps) throw inputError("its stacks write to no volume or folder that it can cover");
  for (const { name } of covered) await refuseHalfFilled(host, name);
  const volumes = await Promise.all(
    covered.map(({ name }) => (isDataFolder(name) ? folderAsVolume(name) : requireVolume(host, name))),
  );

  const dumps = hasDumps ? [{ volume: await createSideVolume(host, "dumps", backup.name), target: DUMPS }] : [];
  try {
    return await withRestic(host, backup, { mounts: [...mountsFor(covered), ...dumps], writes: true }, (restic) =>
      backUp(restic, coverage, volumes),
    );
  } finally {
    if (hasDumps) await removeSideVolume(host, "dumps", backup.name).catch(() => undefined);
  }
}

/** A folder is mounted where the backup stores it, and also where all helpers have it. Two stacks may share one. */
function mountsFor(covered: Covered[]): Mount[] {
  const byTarget = new Map(
    covered.flatMap(({ name, storedAs }) => [[mountPoint(name), name] as const, [storedAs, name] as const]),
  );
  return [...byTarget].map(([target, volume]) => ({ volume, target, readOnly: true }));
}

async function backUp(
  restic: Restic,
  { covered, absent }: DeployedCoverage,
  volumes: Contents["volumes"],
): Promise<BackupResult> {
  const { host, backup } = restic;
  if (!restic.repositoryId) await createRepository(restic);
  const earlier = await listBackups(restic);
  for (const dump of backup.dumps) await takeDump(host, restic.shell, dump);
  const dumps = backup.dumps.length > 0 ? [await subjectOfDumps(restic)] : [];
  const subjects = [...covered, ...absent].map((each) =>
    subjectOfVolume(
      host,
      each,
      volumes.find(({ name }) => name === each.name),
    ),
  );
  const { newData, ownTag, note } = await checkHistory(restic, [...subjects, ...dumps], earlier);
  if (newData) host.warn(describeNewData(newData));
  const keep = newData ? {} : backup.keep;

  const strangers = [...covered, ...dumps].filter((each) => newData?.volumes.some(({ label }) => label === each.label));
  const contents: Contents = {
    covered,
    volumes,
    paths: [...new Set([...covered, ...dumps].map(({ storedAs }) => storedAs))],
    tags: [backup.name, UNPROVEN, ownTag, ...strangers.map(({ storedAs }) => newDataTag(storedAs))],
    last: earlier.at(-1),
  };
  const stored = await storeOrMakeRoom(restic, contents, keep);
  await note();
  const warnOf = (problem: string) => (error: unknown) => {
    host.daemon.signal.throwIfAborted();
    host.warn(`the backup is stored, but ${problem}: ${messageOf(error)}`);
  };
  const marked =
    stored.isConsistent && (await markConsistent(restic, stored.id).catch(warnOf("not marked as consistent")));
  await removeExpired(restic, keep).catch(
    warnOf('older snapshots were not removed. Append-only storage allows no "keep". The cause'),
  );
  return { ...stored, id: marked || stored.id, newData };
}

/** Nothing else is pruned after a failure. `keep` always leaves the latest backup, so this loses none that would stay. */
async function storeOrMakeRoom(restic: Restic, contents: Contents, keep: BackupSpec["keep"]): Promise<Stored> {
  try {
    return await restic.inTurn(() => store(restic, contents));
  } catch (error) {
    if (!failedFor(error, "full") || Object.keys(keep).length === 0) throw error;
    restic.host.warn('the repository is full, so "keep" is applied first');
    await removeExpired(restic, keep, true);
    return restic.inTurn(() => store(restic, contents));
  }
}

/** Another server may create it at the same time. */
async function createRepository(restic: Restic): Promise<void> {
  const { host, backup } = restic;
  const [attempt] = await Promise.allSettled([during("creating the repository", () => restic.run(["init"]))]);
  await restic.open();
  if (attempt.status === "rejected" && !restic.repositoryId) throw attempt.reason;
  const { lastSuccess, repository } = (await host.record()).get("backups", backup.name) ?? {};
  const text = `There was no repository at ${shownRepository(backup.repository)}, and one was created.`;
  if (lastSuccess)
    host.warn(`${text} Check the address: earlier backups went to ${repository?.shown ?? "one that existed"}.`);
  else host.say(text);
}
