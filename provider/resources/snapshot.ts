import { existsSync, statSync } from "node:fs";
import { relative } from "node:path";
import { digestOf } from "../digest";
import { readSidecar } from "../snapshots/sidecar";
import { applyRetention } from "../snapshots/store";
import { type Snapshot, takeSnapshot } from "../snapshots/take";
import { withUsersStopped } from "../snapshots/users";
import { shownPath } from "../system/text";
import type { Kind } from "./kind";
import { Run } from "./run";

export interface DesiredSnapshot {
  volume: string;
  folder: string;
  keep?: number;
  level?: number;
  note?: string;
  stopContainers: boolean;
}

export interface SnapshotSettings {
  /** A digest of the volume's name and the triggers. */
  triggers: string;
}

const entryName = (name: string): string => digestOf(name);

/** Its `path` is relative to the program's folder. Deleting the resource leaves the files. */
export const snapshot: Kind<DesiredSnapshot, SnapshotSettings, Snapshot> = {
  noun: "snapshot",

  async review({ run, host, subject, name, settings, desired }, old) {
    run.declared.add(Run.key(host, "snapshot", name));
    if (old.applied && old.settings?.triggers === settings.triggers) return { changes: [] };
    // After the state is lost, a second snapshot would look like a new `from` to a restore that reads this one.
    const entry = (await host.record()).get("snapshots", entryName(name));
    const sidecar =
      entry?.triggers === settings.triggers && existsSync(entry.path) ? readSidecar(entry.path) : undefined;
    if (entry && sidecar?.checksum) {
      const { path } = entry;
      return {
        changes: [],
        current: {
          path,
          checksum: sidecar.checksum.tar_zst,
          size: statSync(path).size,
          fileCount: sidecar.file_count ?? 0,
        },
      };
    }
    const text = [
      `save volume ${desired.volume} to ${shownPath(desired.folder)}`,
      old.applied ? ": its triggers changed" : "",
      desired.stopContainers ? "; its containers stop meanwhile" : "",
      desired.keep ? `; keep the newest ${desired.keep}` : "",
    ].join("");
    return { changes: [{ subject, action: old.applied ? "update" : "create", text }] };
  },

  apply: ({ run, host, subject, name, settings, desired }) =>
    host.exclusively(`volume ${desired.volume}`, async () => {
      const taken = await withUsersStopped(host, desired.volume, desired.stopContainers, () =>
        takeSnapshot(host, desired.volume, desired),
      );
      const path = relative(process.cwd(), taken.path);
      await (await host.record()).set("snapshots", entryName(name), { triggers: settings.triggers, path });
      if (desired.keep) applyRetention(taken.path, desired.keep);
      run.say(`${subject}: saved to ${shownPath(taken.path)}`);
      return { ...taken, path };
    }),

  async remove(run, host, { name }) {
    if (!run.declared.has(Run.key(host, "snapshot", name)))
      await (await host.record()).set("snapshots", entryName(name), undefined);
  },
};
