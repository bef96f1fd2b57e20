/** Takes a snapshot when its triggers change. Its `path` is from the program's folder. Deleting it leaves the files. */

import { existsSync, statSync } from "node:fs";
import { relative } from "node:path";
import type { SnapshotEntry } from "../host/entries";
import { digestOf } from "../system/digest";
import type { Consistency } from "../system/specs";
import { shownPath } from "../system/text";
import { readSidecar } from "../volumes/snapshots/sidecar";
import { applyRetention } from "../volumes/snapshots/store";
import { type Snapshot, type SnapshotOptions, takeHeldSnapshot } from "../volumes/snapshots/take";
import type { Kind, Resource } from "./kind";
import { locate } from "./stack-folder";

export interface SnapshotArguments extends Pick<SnapshotOptions, "folder" | "level" | "note"> {
  volume: string;
  keep?: number;
  /** In place of the volume's own. */
  consistency?: Consistency;
}

export interface SnapshotSettings {
  /** A digest of the volume's name and the triggers. */
  triggers: string;
}

export const snapshot: Kind<SnapshotSettings, Snapshot> = {
  noun: "snapshot",

  async review(resource, old) {
    const { host, subject, name, settings } = resource;
    const args = resource.args as SnapshotArguments | undefined;
    const located = args && locate(resource, args.volume);
    if (!args || !located) return undefined;
    const declared = resource.planned.plan.volumes.get(`${resource.context}/${args.volume}`)?.spec;
    const consistency = args.consistency ?? declared?.consistency ?? "live";
    const apply = (): Promise<Snapshot> =>
      host.exclusively(`volume ${located.name}`, async () => {
        await located.createIfMissing();
        return take(resource, { ...args, volume: located.name }, consistency);
      });
    const unchanged = { changes: [], warnings: [], apply };
    if (old.applied && old.settings?.triggers === settings.triggers) return unchanged;

    // After the state is lost, a second snapshot would look like a new `from` to a restore that reads this one.
    const current = alreadyTaken((await host.record()).get("snapshots", digestOf(name)), settings);
    if (current) return { ...unchanged, current };
    const text = [
      `save ${located.name === args.volume ? "volume " : ""}${args.volume} to ${shownPath(args.folder)}`,
      old.applied ? ": its triggers changed" : "",
      consistency === "live" ? "" : `; its containers ${consistency} meanwhile`,
      args.keep ? `; keep the newest ${args.keep}` : "",
    ].join("");
    return { ...unchanged, changes: [{ subject, action: old.applied ? "update" : "create", text }] };
  },

  async remove(run, host, { context, name }) {
    const contexts = run.plannedFor(host)?.desired.contexts.map((each) => each.name) ?? [context];
    if (contexts.some((each) => run.wasChecked(host, "snapshot", `${each}/${name}`))) return;
    await (await host.record()).set("snapshots", digestOf(name), undefined);
  },
};

async function take(
  { run, host, subject, context, name, settings }: Resource<SnapshotSettings>,
  args: SnapshotArguments,
  consistency: Consistency,
): Promise<Snapshot> {
  const taken = await takeHeldSnapshot(host, args.volume, consistency, { ...args, context });
  const path = relative(process.cwd(), taken.path);
  await (await host.record()).set("snapshots", digestOf(name), { triggers: settings.triggers, path });
  if (args.keep) applyRetention(taken.path, args.keep);
  run.say(`${subject}: saved to ${shownPath(taken.path)}`);
  return { ...taken, path };
}

function alreadyTaken(entry: SnapshotEntry | undefined, { triggers }: SnapshotSettings): Snapshot | undefined {
  if (entry?.triggers !== triggers || !existsSync(entry.path)) return undefined;
  const { path } = entry;
  const { checksum, file_count: fileCount = 0 } = readSidecar(path) ?? {};
  return checksum && { path, checksum: checksum.tar_zst, size: statSync(path).size, fileCount };
}
