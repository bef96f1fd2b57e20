/** The copies of volumes that a deploy keeps on the host: making them, putting them back, and letting them go. */

import { forget, type Hold, whileHeld } from "../../containers/hold";
import { mountPoint } from "../../docker/helper";
import { findVolume, volumeLabel } from "../../docker/inventory";
import { RECORD } from "../../docker/labels";
import { type Shell, withShell } from "../../docker/shell";
import type { RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import { createSideVolume, hasPurpose, hasSideVolume, removeSideVolume, sideVolume } from "../../host/side-volumes";
import { about, DockformError, gather, kindOf, messageOf, tolerating } from "../../system/errors";
import { during } from "../../system/progress";
import { shownPath } from "../../system/text";
import { isEmpty, watchingSize } from "../../volumes/contents";
import { replaceData } from "../../volumes/replace";
import { restoreCommand } from "../../volumes/snapshots/restore-command";
import { destinationOf, type SafetyPlace } from "../../volumes/snapshots/store";
import { takeVerifiedSnapshot } from "../../volumes/snapshots/take";
import { busyboxTar, hasGnuTar, withGnuTar } from "../../volumes/tar-helper";

/** Compares the files' names and sizes, and waits for the disk. */
const CHECK = `list() { cd "$1" && find . -type f -exec stat -c "%s %n" {} + | sort | md5sum; }; { [ "$(list "$1")" = "$(list "$2")" ] || { echo "the copy differs" >&2; exit 1; }; } && sync -f "$2"`;

export async function changePoint(host: Host, project: string, changes: Partial<RollbackPoint>): Promise<void> {
  const record = await host.record();
  await record.set("rollbacks", project, { ...(record.get("rollbacks", project) as RollbackPoint), ...changes });
}

/**
 * Stops the writers, and leaves them to the deploy. Returns the volumes that it has copied. A copy that a killed run
 * made stays, since the volume may have been damaged since.
 */
export async function saveData(
  host: Host,
  project: string,
  volumes: string[],
  writers: Pick<Hold, "choose" | "lifecycle">,
): Promise<string[]> {
  const record = await host.record();
  const point = record.get("rollbacks", project);
  const unsaved = volumes.filter((volume) => !point?.savedVolumes.includes(volume));
  if (!point || !unsaved[0]) return [];
  const copyAside = async (volume: string): Promise<void> => {
    const copy = await createSideVolume(host, "old-data", volume);
    await withShell(host.daemon, [{ volume, readOnly: true }, { volume: copy }], (shell) =>
      watchingSize(shell, copy, () => copyVolume(host, shell, volume, copy)),
    );
  };
  const copyAll = async (): Promise<void> => {
    await during("copying the stack's data", () => gather(unsaved.map(copyAside))).catch(async (error: unknown) => {
      await Promise.allSettled(unsaved.map((volume) => removeSideVolume(host, "old-data", volume)));
      host.daemon.signal.throwIfAborted();
      throw about("cannot copy the stack's data", error);
    });
    const saved = { savedVolumes: [...point.savedVolumes, ...unsaved], copiedAt: point.copiedAt ?? Date.now() };
    await record.durably(() => Promise.all([changePoint(host, project, saved), forget(host, unsaved[0] as string)]));
  };
  await hasGnuTar(host);
  await whileHeld(host, [{ ...writers, volume: unsaved[0], consistency: "stop" }], copyAll, true);
  return unsaved;
}

/** Returns the safety snapshots' paths. An attempt that was cut short has taken its own, but a writer may have run since. */
export async function putDataBack(host: Host, project: string, place: SafetyPlace): Promise<string[]> {
  const { savedVolumes } = (await host.record()).get("rollbacks", project) as RollbackPoint;
  const copyOf = (volume: string): string => sideVolume(host, "old-data", volume);
  for (const volume of savedVolumes) {
    if (!(await hasSideVolume(host, "old-data", volume))) {
      throw new DockformError("other", `the copy of ${volumeLabel(volume)} was removed from the host`);
    }
  }
  const mounts = savedVolumes.flatMap((volume) => [{ volume }, { volume: copyOf(volume), readOnly: true }]);
  const writeTo = (shell: Shell, volume: string): Promise<void> =>
    during("putting the stack's old data back", () => copyVolume(host, shell, copyOf(volume), volume));
  const snapshots = await withShell(host.daemon, mounts, (shell) =>
    replaceData(host, shell, {
      sources: Object.fromEntries(savedVolumes.map((volume) => [volume, { writeTo }])),
      safety: (volume) => ({ ...destinationOf(place, volume), note: "before a rollback" }),
      noteStart: () => changePoint(host, project, { phase: "restoring data" }),
      // The old version is about to write again, so a later deploy needs a copy of its own.
      noteEnd: () => changePoint(host, project, { phase: "rolling back", savedVolumes: [], copiedAt: undefined }),
    }),
  );
  await gather(savedVolumes.map((volume) => removeSideVolume(host, "old-data", volume)));
  return snapshots;
}

/** Drops the project's rollback point with its copies. They are saved first, but for those in `copiedNow`. */
export async function dropCopies(
  host: Host,
  project: string,
  place: SafetyPlace,
  copiedNow: string[] = [],
): Promise<void> {
  const record = await host.record();
  const point = record.get("rollbacks", project);
  if (!point) return;
  const copiedEarlier = point.savedVolumes.filter((volume) => !copiedNow.includes(volume));
  if (copiedEarlier.length > 0 && point.phase !== "restoring data") await changePoint(host, project, { phase: "over" });
  for (const volume of copiedEarlier) {
    const safety = await saveCopy(host, sideVolume(host, "old-data", volume), volume, place);
    // The volume outlives the point, and still holds only part of its data.
    if (point.phase === "restoring data")
      await record.set("restores", volume, {
        done: record.get("restores", volume)?.done ?? [],
        unfinished: { safety },
      });
  }
  const drop = (): Promise<void> => record.set("rollbacks", project, undefined);
  await (point.savedVolumes.length > 0 ? record.durably(drop) : drop());
  for (const volume of point.savedVolumes) await removeSideVolume(host, "old-data", volume);
}

/**
 * For a run that has just taken the lock. A copy that the record does not name was never finished, or is no longer
 * needed. But if an entry is damaged, it may be that entry's, and is saved first.
 */
export async function removeAbandonedCopies(host: Host, place: SafetyPlace): Promise<void> {
  const [{ volumes }, record] = await Promise.all([host.observe(), host.record()]);
  const savedVolumes = record.all("rollbacks").flatMap(([, point]) => point.savedVolumes);
  const needed = [
    ...savedVolumes.map((volume) => sideVolume(host, "old-data", volume)),
    ...record.all("undo").map(([volume]) => sideVolume(host, "old-files", volume)),
  ];
  for (const { name, labels } of volumes.values()) {
    const isCopy =
      labels[RECORD] === host.identifier && (hasPurpose(name, "old-files") || hasPurpose(name, "old-data"));
    if (!isCopy || needed.includes(name)) continue;
    const original = [...volumes.keys()].find((volume) => sideVolume(host, "old-data", volume) === name);
    if (record.all("damaged").length > 0) await saveCopy(host, name, original ?? name, place);
    // One that a user's own container mounts stays.
    await tolerating([404, 409], host.daemon.docker.getVolume(name).remove());
  }
}

/**
 * An unfinished deploy may have left a volume half migrated, and then its copy is the only good one. Putting it back
 * unasked would undo what users have written since, so it becomes a snapshot before it leaves the host. Returns its path.
 */
async function saveCopy(host: Host, copy: string, volume: string, place: SafetyPlace): Promise<string | undefined> {
  const { daemon } = host;
  for (const name of [volume, copy]) if (!(await findVolume(daemon.docker, name))) return undefined;
  if (await withShell(daemon, [{ volume: copy, readOnly: true }], (shell) => isEmpty(shell, copy))) return undefined;
  const options = { ...destinationOf(place, volume), note: "before an unfinished deploy", readFrom: copy };
  const { path } = await takeVerifiedSnapshot(host, volume, { ...options, kind: "safety" }).catch((error: unknown) => {
    const problem = `the copy of ${volumeLabel(volume)} from before an unfinished deploy stays on the host: ${messageOf(error)}`;
    const advice = `Correct that and run this again, or give the copy up with: docker volume rm ${copy}`;
    throw new DockformError(kindOf(error), `${problem}. ${advice}`, error);
  });
  const command = restoreCommand(host, `${place.context}/${volume}`, path, ["--force", "--stop-containers"]);
  host.warn(
    copy === volume
      ? `what an unfinished deploy had kept in ${copy} is saved in ${shownPath(path)}`
      : `an unfinished deploy may have changed the data in ${volumeLabel(volume)}. The data from before it is saved in ${shownPath(path)}. To go back to it, run: ${command}`,
  );
  return path;
}

async function copyVolume(host: Host, shell: Shell, from: string, to: string): Promise<void> {
  const mounts = [{ volume: from, readOnly: true }, { volume: to }];
  if (await hasGnuTar(host)) await withGnuTar(host, mounts, (tar) => tar.copy(from, to));
  else await busyboxTar(host, shell).copy(from, to);
  await shell.each(`sh -c '${CHECK}' sh`, [mountPoint(from), mountPoint(to)]);
}
