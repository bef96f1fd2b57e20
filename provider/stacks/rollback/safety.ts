/** The snapshots that keep a rollback with data from losing anything. */

import { volumeLabel } from "../../docker/inventory";
import { withShell } from "../../docker/shell";
import type { Host } from "../../host/host";
import { hasSideVolume, sideVolume } from "../../host/side-volumes";
import { DockformError, kindOf, messageOf, tolerating } from "../../system/errors";
import type { SnapshotPlace } from "../../system/specs";
import { shownPath } from "../../system/text";
import { isEmpty } from "../../volumes/contents";
import { restoreCommand } from "../../volumes/snapshots/restore-command";
import { snapshotFolders } from "../../volumes/snapshots/store";
import { type SnapshotOptions, takeSnapshot } from "../../volumes/snapshots/take";
import { verifyArchive } from "../../volumes/snapshots/verify";

/** Where a stack's safety snapshots go. */
export interface SafetyPlace {
  context: string;
  snapshots: SnapshotPlace;
}

/** Returns the path of a snapshot that has been read back. */
export async function takeSafetySnapshot(
  host: Host,
  volume: string,
  { context, snapshots }: SafetyPlace,
  options: Pick<SnapshotOptions, "note" | "readFrom">,
): Promise<string> {
  const [folder] = snapshotFolders(snapshots, context, volume);
  const { path } = await takeSnapshot(host, volume, { ...options, folder, context, kind: "safety" });
  return (await verifyArchive(path)).path;
}

/** An image's anonymous volumes are often empty, and need no snapshot. */
export function withoutEmpty({ daemon }: Host, volumes: string[]): Promise<string[]> {
  const mounts = volumes.map((volume) => ({ volume, readOnly: true }));
  return withShell(daemon, mounts, async (shell) => {
    const filled: string[] = [];
    for (const volume of volumes) if (!(await isEmpty(shell, volume))) filled.push(volume);
    return filled;
  });
}

/**
 * An unfinished deploy may have left a volume half migrated, and then its copy is the only good one. Putting it back
 * unasked would undo what users have written since, so it becomes a snapshot before it leaves the host.
 */
export async function saveCopiesOfUnfinishedDeploy(host: Host, volumes: string[], place: SafetyPlace): Promise<void> {
  for (const volume of volumes) {
    const isLive = await tolerating([404], host.daemon.docker.getVolume(volume).inspect());
    if (!isLive || !(await hasSideVolume(host, "old-data", volume))) continue;
    const copy = sideVolume(host, "old-data", volume);
    if ((await withoutEmpty(host, [copy])).length === 0) continue;
    const options = { note: "before an unfinished deploy", readFrom: copy };
    const path = await takeSafetySnapshot(host, volume, place, options).catch((error: unknown) => {
      const problem = `the copy of ${volumeLabel(volume)} from before an unfinished deploy stays on the host: ${messageOf(error)}`;
      const advice = `Correct that and run this again, or give the copy up with: docker volume rm ${copy}`;
      throw new DockformError(kindOf(error), `${problem}. ${advice}`, error);
    });
    const command = restoreCommand(host, `${place.context}/${volume}`, path, ["--force", "--stop-containers"]);
    host.warn(
      `an unfinished deploy may have changed the data in ${volumeLabel(volume)}. The data from before it is saved in ${shownPath(path)}. To go back to it, run: ${command}`,
    );
  }
}
