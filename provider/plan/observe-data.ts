/** Looks at the stacks' data folders, and asks repositories about what the host lacks. It changes nothing. */

import { listBackups } from "../backups/catalog";
import { failedFor } from "../backups/failures";
import { withRestic } from "../backups/restic";
import type { Host } from "../host/host";
import { kindOf, messageOf } from "../system/errors";
import type { BackupSpec } from "../system/specs";
import { lookAtDataFolders } from "../volumes/data-folders";
import { backupsOn, lackingOf, plannedCoverage, unconfirmedOf } from "./backups";
import type { DesiredHost } from "./desired";
import { projectFoldersOf } from "./moving-data";
import type { ObservedHost, RepositoryLook } from "./observed";

/** It costs nothing for stacks that no backup covers and that do not move. A repository is asked only while data is lacking or in doubt. */
export async function lookAtData(
  host: Host,
  desired: DesiredHost,
  first: Pick<ObservedHost, "inventory" | "record">,
): Promise<Pick<ObservedHost, "dataFolders" | "repositories">> {
  const covered = backupsOn(desired).flatMap((backup) => plannedCoverage(backup, desired).covered);
  const mayMove = desired.contexts.flatMap(({ onNewHost, stacks }) =>
    stacks.flatMap(({ desired: stack }) =>
      onNewHost === "move" || stack?.moveFrom ? projectFoldersOf(stack?.data) : [],
    ),
  );
  const halfFilled = first.record.all("volumes").map(([name]) => name);
  const moved = first.record.all("moves").flatMap(([name, { state }]) => (state === "done" ? [] : name));
  const names = [...[...covered, ...mayMove].map(({ name }) => name), ...halfFilled, ...moved];
  const dataFolders = await lookAtDataFolders(host.daemon, names);

  const asked = backupsOn(desired).filter((backup) =>
    [lackingOf, unconfirmedOf].some((find) => find(backup, desired, { ...first, dataFolders }).length > 0),
  );
  const answers = asked.map(async (backup) => [backup.name, await askRepository(host, backup)] as const);
  return { dataFolders, repositories: new Map(await Promise.all(answers)) };
}

async function askRepository(host: Host, backup: BackupSpec): Promise<RepositoryLook> {
  try {
    return { backups: await withRestic(host, backup, {}, listBackups) };
  } catch (error) {
    if (kindOf(error) !== "tool") throw error;
    return { failure: messageOf(error), isMissing: failedFor(error, "missing") };
  }
}
