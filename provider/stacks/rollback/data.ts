/** Copies volumes on the host before a deploy, and puts the copies back. Their writers must be stopped meanwhile. */

import { addAbortListener } from "node:events";
import { mountPoint } from "../../docker/helper";
import { volumeLabel } from "../../docker/inventory";
import { withShell } from "../../docker/shell";
import type { RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import { createSideVolume, hasSideVolume, removeSideVolume, sideVolume } from "../../host/side-volumes";
import { about, DockformError, gather } from "../../system/errors";
import { during } from "../../system/progress";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import { takeSafetySnapshot, withoutEmpty } from "./safety";

/** Returns the volumes that it has copied. A copy that a killed run made stays, since the volume may have been damaged since. */
export async function saveData(host: Host, project: string, volumes: string[]): Promise<string[]> {
  const record = await host.record();
  const point = record.get("rollbacks", project);
  const unsaved = volumes.filter((volume) => !point?.savedVolumes.includes(volume));
  if (!point || unsaved.length === 0) return [];
  const { signal } = host.daemon;
  const copyAside = async (volume: string): Promise<void> =>
    copyVolume(host, volume, await createSideVolume(host, "old-data", volume), signal);
  try {
    await during("copying the stack's data", () => gather(unsaved.map(copyAside)));
    signal.throwIfAborted();
  } catch (error) {
    await Promise.allSettled(unsaved.map((volume) => removeSideVolume(host, "old-data", volume)));
    signal.throwIfAborted();
    throw about("cannot copy the stack's data", error);
  }
  await record.set("rollbacks", project, {
    ...point,
    savedVolumes: [...point.savedVolumes, ...unsaved],
    copiedAt: point.copiedAt ?? Date.now(),
  });
  return unsaved;
}

/**
 * Takes a safety snapshot of each volume that holds anything first, and returns their paths. If one fails, no volume is
 * changed. An attempt that was cut short has taken its own, but someone may have started a writer since.
 */
export async function putDataBack(host: Host, project: string, place: SafetyPlace): Promise<string[]> {
  const record = await host.record();
  const point = record.get("rollbacks", project) as RollbackPoint;
  for (const volume of point.savedVolumes) {
    if (!(await hasSideVolume(host, "old-data", volume))) {
      throw new DockformError("other", `the copy of ${volumeLabel(volume)} was removed from the host`);
    }
  }
  const snapshots: string[] = [];
  for (const volume of await withoutEmpty(host, point.savedVolumes)) {
    snapshots.push(await takeSafetySnapshot(host, volume, place, { note: "before a rollback" }));
  }
  await record.set("rollbacks", project, { ...point, isRestoringData: true });
  const copyBack = (volume: string): Promise<void> => copyVolume(host, sideVolume(host, "old-data", volume), volume);
  await during("putting the stack's old data back", () => gather(point.savedVolumes.map(copyBack)));
  // The old version is about to write again, so a later deploy needs a copy of its own.
  await record.set("rollbacks", project, {
    ...point,
    savedVolumes: [],
    copiedAt: undefined,
    isRestoringData: undefined,
  });
  await gather(point.savedVolumes.map((volume) => removeSideVolume(host, "old-data", volume)));
  return snapshots;
}

/** Makes one volume hold exactly what the other holds, with owners, modes, times and links. `signal` cuts that short. */
function copyVolume({ daemon }: Host, from: string, to: string, signal?: AbortSignal): Promise<void> {
  return withShell(daemon, [{ volume: from, readOnly: true }, { volume: to }], async (shell) => {
    const script = `find "$2" -mindepth 1 -maxdepth 1 -exec rm -rf {} + && cp -a "$1/." "$2" && sync -f "$2"`;
    const copying = shell.each(`sh -c '${script}' sh`, [mountPoint(from), mountPoint(to)]);
    const stopped = Promise.withResolvers<never>();
    const listener = signal && addAbortListener(signal, () => stopped.reject(signal.reason));
    await Promise.race([copying, stopped.promise]).finally(() => listener?.[Symbol.dispose]());
  });
}
