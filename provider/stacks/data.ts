/** Lists what a stack writes to, for its backups, snapshots and moves. */

import { statSync } from "node:fs";
import { fromRoot } from "../compose/placement";
import { onHost, rootFor } from "../mounts/desired";
import { isAtOrBelow, isDataFolder, isSystemPath } from "../system/host-paths";
import type { StackData } from "../system/specs";
import { SINGLE_FILE } from "../volumes/data-folders";
import type { DesiredStack } from "./summary";

/** Volumes come first. A path in another one is copied with that. */
export function dataOf(stack: DesiredStack): StackData[] {
  const names = [...new Set(stack.summary.services.flatMap(({ writes }) => writes))].sort();
  const folders = names.filter(isDataFolder).map((name) => describeFolder(name, stack));
  const isInAnother = ({ name }: StackData): boolean =>
    folders.some((other) => other.name !== name && !other.leftOut && isAtOrBelow(other.name, name));
  const volumes = names.filter((name) => !isDataFolder(name)).map((name) => ({ name }));
  return [...volumes, ...folders.filter((each) => !isInAnother(each))];
}

function describeFolder(name: string, { source: { root, place }, mounts }: DesiredStack): StackData {
  const mounted = mounts?.mounts.find(({ path }) => onHost(mounts, path) === name);
  const isLocal = place !== undefined && !place.isRemote;
  const isInProject = mounted || (isLocal && [root, place.manifestDir].some((folder) => isAtOrBelow(folder, name)));
  const path = isInProject ? fromRoot(mounts ? rootFor(mounts, name) : root, name) : name;

  if (!isInProject && isSystemPath(name)) return { name, path, leftOut: "it is the system's" };
  if (isLocal && isAtOrBelow(name, root)) return { name, path, leftOut: "it is your checkout" };
  const isFile = isLocal ? isLocalFile(name) : mounted?.kind === "file";
  return isFile ? { name, path, leftOut: SINGLE_FILE } : { name, path };
}

/** A service's folder may be closed to this user. The host then tells. */
function isLocalFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}
