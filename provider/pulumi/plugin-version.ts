import { basename } from "node:path";
import { VERSION } from "../system/version";

/**
 * The version by which the engine finds the plugin in `folder`, and which an SDK must therefore ask for. For a git URL
 * that is the tag or the commit. Pulumi tells it to a plugin only through the name of the folder that it has cloned into.
 */
export function pluginVersion(folder: string): string {
  return /^resource-.+-v(\d+\.\d+\.\d+.*)$/.exec(basename(folder))?.[1] ?? VERSION;
}
