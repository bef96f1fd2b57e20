/** Looks at what a host has of its stacks' data folders. */

import type { Daemon } from "../docker/daemon";
import { withExisting } from "../docker/host-folders";
import type { Volume } from "../docker/inventory";
import { withShell } from "../docker/shell";
import { isDataFolder } from "../system/host-paths";

export type FolderState = "missing" | "empty" | "filled" | "file";
export type FolderStates = ReadonlyMap<string, FolderState>;

export const SINGLE_FILE = "it is a single file. Mount its folder in its place";

/** A new disk has `lost+found`, and git keeps an empty folder only with a file in it. A failed listing is no empty one. */
export const FOLDER_STATE = `sh -c 'if [ ! -d "$1" ]; then echo file; elif [ "$({ ls -A "$1" || echo unreadable; } |
grep -vxF -e lost+found -e .gitkeep -e .keep -e .gitignore | head -n 1)" ]; then echo filled; else echo empty; fi' sh`.replace(
  "\n",
  " ",
);

/** Of the names, it takes those that are folders. It creates none. */
export async function lookAtDataFolders(daemon: Daemon, names: string[]): Promise<FolderStates> {
  const states = new Map(names.filter(isDataFolder).map((path) => [path, "missing" as FolderState]));
  await withExisting(daemon, [...states.keys()], async (shell, path, mounted) => {
    states.set(path, (await shell.each(FOLDER_STATE, [mounted])).trim() as FolderState);
  });
  return states;
}

export function folderAsVolume(path: string): Volume {
  return { name: path, labels: {}, driver: "folder", options: {} };
}

/** The daemon creates a folder that a helper may write to, and leaves one alone that exists. */
export function createDataFolder(daemon: Daemon, path: string): Promise<void> {
  return withShell(daemon, [{ volume: path }], async () => undefined);
}
