/** Copies volumes on the host before a deploy, and puts the copies back. Their writers must be stopped meanwhile. */

import { mountPoint } from "../docker/helper";
import { volumeLabel } from "../docker/inventory";
import { withShell } from "../docker/shell";
import { about, DockformError, gather } from "../errors";
import type { RollbackPoint } from "../host/entries";
import type { Host } from "../host/host";
import { createSideVolume, hasSideVolume, removeSideVolume, sideVolume } from "../host/side-volumes";
import { during } from "../progress";
import { takeSnapshot } from "../snapshots/take";
import { verifyArchive } from "../snapshots/verify";

/** A copy that a killed run made stays, since the volume may have been damaged since. */
export async function saveData(host: Host, project: string, volumes: string[]): Promise<void> {
  const record = await host.record();
  const point = record.get("rollbacks", project);
  const unsaved = volumes.filter((volume) => !point?.savedVolumes.includes(volume));
  if (!point || unsaved.length === 0) return;
  try {
    await gather(
      unsaved.map(async (volume) => copyVolume(host, volume, await createSideVolume(host, "old-data", volume))),
    );
  } catch (error) {
    await Promise.allSettled(unsaved.map((volume) => removeSideVolume(host, "old-data", volume)));
    throw about("cannot copy the stack's data", error);
  }
  await record.set("rollbacks", project, { ...point, savedVolumes: [...point.savedVolumes, ...unsaved] });
}

/** Takes a safety snapshot of each volume first, and returns their paths. If one fails, no volume is changed. */
export async function putDataBack(
  host: Host,
  project: string,
  folderFor: (volume: string) => string,
): Promise<string[]> {
  const record = await host.record();
  const point = record.get("rollbacks", project) as RollbackPoint;
  const snapshots: string[] = [];
  for (const volume of point.savedVolumes) {
    if (!(await hasSideVolume(host, "old-data", volume))) {
      throw new DockformError("other", `the copy of ${volumeLabel(volume)} was removed from the host`);
    }
    if (point.isRestoringData) continue;
    const { path } = await takeSnapshot(host, volume, {
      folder: folderFor(volume),
      kind: "safety",
      note: "before a rollback",
    });
    snapshots.push((await verifyArchive(path)).path);
  }
  await record.set("rollbacks", project, { ...point, isRestoringData: true });
  await gather(point.savedVolumes.map((volume) => copyVolume(host, sideVolume(host, "old-data", volume), volume)));
  // The old version is about to write again, so a later deploy needs a copy of its own.
  await record.set("rollbacks", project, { ...point, savedVolumes: [], isRestoringData: undefined });
  await gather(point.savedVolumes.map((volume) => removeSideVolume(host, "old-data", volume)));
  return snapshots;
}

/** Makes one volume hold exactly what the other holds, with owners, modes, times and links. */
function copyVolume({ daemon }: Host, from: string, to: string): Promise<void> {
  return withShell(daemon, [{ volume: from, readOnly: true }, { volume: to }], async (shell) => {
    const script = `find "$2" -mindepth 1 -maxdepth 1 -exec rm -rf {} + && cp -a "$1/." "$2" && sync -f "$2"`;
    await during("copying the stack's data", () =>
      shell.each(`sh -c '${script}' sh`, [mountPoint(from), mountPoint(to)]),
    );
  });
}
