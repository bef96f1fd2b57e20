/** The names at a volume's root that are ours, and so cannot be a fileset's. */
import { inputError } from "../system/errors";
import { LIMITS } from "../system/limits";
import { readBytes, shownPath } from "../system/text";
import { INDEX_NAME } from "./index-file";

/** A sync's files arrive in this folder, and a restore tries its writes out there. It never holds the volume's data. */
export const TRIAL_FOLDER = ".dockform-trial";

export function isReserved(path: string): boolean {
  return [INDEX_NAME, TRIAL_FOLDER].some((name) => path === name || path.startsWith(`${name}/`));
}

/** A source that was copied out of a volume has that volume's index, which nobody means to sync. */
export function refuseUnlessIndex(path: string): void {
  if (path.endsWith(INDEX_NAME) && isIndex(path)) return;
  throw inputError(`${shownPath(path)} has a name that is reserved in a volume. Rename or exclude it.`);
}

function isIndex(path: string): boolean {
  try {
    return readBytes(path, LIMITS.filesetIndex).includes('"tree_hash"');
  } catch {
    return false;
  }
}
