import * as pulumi from "@pulumi/pulumi";
import { type Consistency, digestOf, inputError } from "../provider/basics";
import type { SnapshotArguments, SnapshotSettings } from "../provider/component";
import { snapshotFolders, snapshotNameOf } from "../provider/projects";
import type { DockformVolume } from "./handles";
import { attach, runFirst, type Values, type VolumeLink } from "./resources/attachments";

export interface VolumeSnapshotArgs {
  /** The volume to save, from `Dockform.volume()`, or a stack's `folder()`. Changing it takes a new snapshot. */
  volume: DockformVolume;
  /** A new snapshot is taken whenever any of these changes. Default: none, so only one is taken. */
  triggers?: pulumi.Input<pulumi.Input<unknown>[]>;
  /** After a snapshot, only this many are kept, besides final and safety ones. Default: all. Changing it takes none. */
  keep?: pulumi.Input<number>;
  /**
   * Whether the volume's containers `stop`, `pause` or run on (`live`) meanwhile. Default: the volume's own
   * `consistency`. Changing it takes no snapshot.
   */
  consistency?: pulumi.Input<"stop" | "pause" | "live">;
  /** With `true`, the same as `consistency: "stop"`. Default: `false`. Changing it takes no snapshot. */
  stopContainers?: pulumi.Input<boolean>;
  /** Goes into the sidecar. Default: none. Changing it takes no snapshot. */
  note?: pulumi.Input<string>;
  /** In place of the manifest's snapshot directory, from the program's folder. Changing it moves no files. */
  directory?: pulumi.Input<string>;
  /** The zstd level, from 1 to 19. Default: 3. Changing it takes no snapshot. */
  level?: pulumi.Input<number>;
}

/** Saves a volume on this machine: when it is created, and when its triggers change. Deleting it leaves the files. */
export class VolumeSnapshot extends pulumi.CustomResource {
  /** The archive, from the program's folder. */
  declare readonly path: pulumi.Output<string>;
  /** The archive's SHA-256, in hex. */
  declare readonly checksum: pulumi.Output<string>;
  /** The archive's size in bytes. */
  declare readonly size: pulumi.Output<number>;
  /** The number of regular files in it. */
  declare readonly fileCount: pulumi.Output<number>;

  constructor(name: string, args: VolumeSnapshotArgs, options: pulumi.CustomResourceOptions = {}) {
    super(...attach("snapshot", name, args, options, describe, ["path", "checksum", "size", "fileCount"]));
    runFirst(this, args, options);
  }
}

function describe(
  name: string,
  values: Values<VolumeSnapshotArgs>,
  link: VolumeLink,
): { settings: SnapshotSettings; args: SnapshotArguments } {
  const { triggers = [], keep, note, directory = link.snapshots.directory, level } = values;
  requireWhole(name, "keep", keep, Number.MAX_SAFE_INTEGER);
  requireWhole(name, "level", level, 19);
  const [folder] = snapshotFolders({ ...link.snapshots, directory }, link.context, snapshotNameOf(link.name));
  return {
    settings: { triggers: digestOf([link.context, link.name, triggers]) },
    args: { volume: link.name, folder, keep, level, note, consistency: consistencyOf(name, values) },
  };
}

function consistencyOf(name: string, values: Values<VolumeSnapshotArgs>): Consistency | undefined {
  const { consistency, stopContainers } = values;
  if (consistency !== undefined && !["stop", "pause", "live"].includes(consistency)) {
    throw inputError(`${name}: "consistency" must be one of: stop, pause, live`);
  }
  if (stopContainers && consistency && consistency !== "stop") {
    throw inputError(`${name}: "stopContainers" contradicts the consistency "${consistency}". Keep one.`);
  }
  return stopContainers ? "stop" : consistency;
}

function requireWhole(name: string, field: string, value: number | undefined, most: number): void {
  if (value === undefined || (Number.isInteger(value) && value >= 1 && value <= most)) return;
  const range = most < 100 ? `from 1 to ${most}` : "of at least 1";
  throw inputError(`${name}: "${field}" must be a whole number ${range}`);
}
