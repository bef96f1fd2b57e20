import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { listOf, sizeOf } from "../changes";
import { isActive } from "../docker/inventory";
import { restoreVolume, unfinishedRestore } from "../snapshots/restore";
import { verifyArchive } from "../snapshots/verify";
import { inspectVolumes } from "../volumes/contents";
import type { Kind } from "./kind";
import { forgetContents } from "./preflight";

export interface DesiredRestore {
  force: boolean;
  stopContainers: boolean;
  safetyFolder?: string;
}

export interface RestoreSettings {
  volume: string;
  /** From the program's folder, unless it was given as an absolute path outside it. */
  from: string;
}

/** Runs once for each `from`. The record on the host remembers that, so a rename or a lost state repeats nothing. */
export const restore: Kind<DesiredRestore, RestoreSettings, object> = {
  async review({ host, subject, settings: { volume, from }, desired }, old) {
    const entry = (await host.record()).get("restores", volume);
    const known = old.applied && old.settings?.volume === volume;
    const isDone = known ? old.settings?.from === from || entry?.done.at(-1) === from : entry?.done.includes(from);
    if (isDone) return { changes: [] };

    const { volumes, containers } = await host.observe();
    const holding = (await inspectVolumes(host, volumes.has(volume) ? [volume] : [])).get(volume);
    const running = listOf(
      containers.filter((each) => isActive(each) && each.volumes.includes(volume)).map(({ name }) => name),
    );
    const overwrites = holding && !holding.empty;
    const text = [
      `restore volume ${volume} from ${from}`,
      overwrites
        ? `: overwrites ${sizeOf(holding.bytes)}, ${desired.safetyFolder ? "after" : "without"} a safety snapshot`
        : ": it is empty",
      running && desired.stopContainers ? `; stop and start ${running}` : "",
    ].join("");
    const warnings = [
      unfinishedRestore(volume, entry),
      !existsSync(from) && `${from} does not exist yet`,
      overwrites &&
        !desired.force &&
        !entry?.unfinished &&
        "it will be refused: the volume is not empty, and force is not set",
      running &&
        !desired.stopContainers &&
        `it will be refused: ${running} uses the volume, and stopContainers is not set`,
    ].filter((warning): warning is string => Boolean(warning));
    return { changes: [{ subject, action: old.applied ? "update" : "create", text }], warnings };
  },

  apply: ({ run, host, settings: { volume, from }, desired }) =>
    host.exclusively(`volume ${volume}`, async () => {
      await restoreVolume(host, volume, await verifyArchive(resolve(from)), {
        ...desired,
        rememberAs: from,
        say: run.say,
      });
      forgetContents(run, host, volume);
      return {};
    }),
};
