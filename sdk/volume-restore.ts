import { isAbsolute, relative, resolve } from "node:path";
import * as pulumi from "@pulumi/pulumi";
import { inputError, nearPath } from "../provider/basics";
import type { RestoreArguments, RestoreSettings } from "../provider/component";
import { snapshotFolders, snapshotNameOf } from "../provider/projects";
import type { DockformVolume } from "./handles";
import { attach, runFirst, type Values, type VolumeLink } from "./resources/attachments";

export interface VolumeRestoreArgs {
  /** The volume to fill, from `Dockform.volume()`, or a stack's `folder()`. */
  volume: DockformVolume;
  /** A snapshot's path from the program's folder, such as a `VolumeSnapshot`'s `path`. Changing it restores again. */
  from: pulumi.Input<string>;
  /** Replaces what the volume holds; without it the volume must be empty. Default: `false`. Changing it restores nothing. */
  force?: pulumi.Input<boolean>;
  /** Stops the volume's running containers, and starts them again. Default: `false`. Changing it restores nothing. */
  stopContainers?: pulumi.Input<boolean>;
  /** Saves what a forced restore replaces, and puts it back if the restore fails. Default: `true`. Changing it restores nothing. */
  safetySnapshot?: pulumi.Input<boolean>;
}

/** Restores a snapshot into a volume: once, and again only when `from` changes. Deleting it leaves the volume as it is. */
export class VolumeRestore extends pulumi.CustomResource {
  constructor(name: string, args: VolumeRestoreArgs, options: pulumi.CustomResourceOptions = {}) {
    super(...attach("restore", name, args, options, describe));
    runFirst(this, args, options);
  }
}

/** A spelling of the path that stays the same in another checkout, since a new one would restore again. */
function portable(path: string): string {
  return isAbsolute(path) ? nearPath(resolve(path)) : relative(process.cwd(), path);
}

function describe(
  name: string,
  values: Values<VolumeRestoreArgs>,
  link: VolumeLink,
): { settings: RestoreSettings; args: RestoreArguments } {
  const { from, force = false, stopContainers = false, safetySnapshot = true } = values;
  if (!from) throw inputError(`${name}: "from" must name a snapshot`);
  const [folder] = snapshotFolders(link.snapshots, link.context, snapshotNameOf(link.name));
  return {
    settings: { volume: link.name, from: portable(from) },
    args: { force, stopContainers, safetyFolder: safetySnapshot ? folder : undefined },
  };
}
