/** Restores a snapshot once for each `from`. The host's record remembers that, so a rename or a lost state repeats nothing. */

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { describeVolume, isActive, mounting } from "../docker/inventory";
import type { RestoreEntry } from "../host/entries";
import { whyNotWhole } from "../host/unfinished";
import type { PlannedHost } from "../plan/plan-component";
import { listNames, sizeOf } from "../system/changes";
import { inspectVolumes } from "../volumes/contents";
import { warningBeforeRestore } from "../volumes/snapshots/changes";
import { type RestoreOptions, restoreVolumes } from "../volumes/snapshots/restore";
import { archiveSource } from "../volumes/snapshots/source";
import { findVolumeOrFolder } from "../volumes/snapshots/take";
import { verifyArchive } from "../volumes/snapshots/verify";
import type { Kind } from "./kind";
import { locate } from "./stack-folder";

export type RestoreArguments = Pick<RestoreOptions, "force" | "stopContainers"> & { safetyFolder?: string };

export interface RestoreSettings {
  volume: string;
  /** From the program's folder, unless it was given as an absolute path outside it. */
  from: string;
}

export const restore: Kind<RestoreSettings, object> = {
  async review(resource, old) {
    const { run, planned, host, subject, context, settings, args: given } = resource;
    const located = given ? locate(resource, settings.volume) : undefined;
    if (!located) return undefined;
    const args = given as RestoreArguments;
    const [volume, { from }] = [located.name, settings];
    const apply = (): Promise<object> =>
      host.exclusively(`volume ${volume}`, async () => {
        const { safetyFolder } = args;
        const source = archiveSource(host, await verifyArchive(resolve(from)));
        await located.createIfMissing();
        await restoreVolumes(host, new Map([[volume, source]]), {
          ...args,
          safetyFolderOf: safetyFolder ? () => safetyFolder : undefined,
          context,
          rememberAs: from,
          say: run.say,
        });
        await planned.noteRestored(volume);
        return {};
      });

    const entry = (await host.record()).get("restores", volume);
    const isInState = old.applied && old.settings?.volume === settings.volume;
    const isDone = isInState ? old.settings?.from === from || entry?.done.at(-1) === from : entry?.done.includes(from);
    if (isDone) return { changes: [], warnings: [], apply };
    const { text, warnings } = await describeRestore(planned, { volume, from }, args, entry);
    return { changes: [{ subject, action: old.applied ? "update" : "create", text }], warnings, apply };
  },
};

async function describeRestore(
  { host, observed: { inventory, record } }: PlannedHost,
  { volume, from }: RestoreSettings,
  { force, stopContainers, safetyFolder }: RestoreArguments,
  entry?: RestoreEntry,
): Promise<{ text: string; warnings: string[] }> {
  const holding = (await inspectVolumes(host, (await findVolumeOrFolder(host, volume)) ? [volume] : [])).get(volume);
  const users = mounting(volume, inventory.containers).filter(isActive);
  const running = listNames(users);
  const overwrites = holding && !holding.empty;

  const effect = overwrites
    ? `overwrites ${sizeOf(holding.bytes)}, ${safetyFolder ? "after" : "without"} a safety snapshot`
    : "it is empty";
  const stops = running && stopContainers ? `; stop and start ${running}` : "";
  const warnings = [
    whyNotWhole(record, volume),
    warningBeforeRestore(from),
    !existsSync(from) && `${from} does not exist yet`,
    overwrites && !force && !entry?.unfinished && "it will be refused: the volume is not empty, and force is not set",
    running && !stopContainers && `it will be refused: ${running} uses the volume, and stopContainers is not set`,
  ];
  return {
    text: `restore ${describeVolume(volume)} from ${from}: ${effect}${stops}`,
    warnings: warnings.filter((warning): warning is string => Boolean(warning)),
  };
}
