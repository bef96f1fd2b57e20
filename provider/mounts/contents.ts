/** What a look at a stack's folder on the host asks, and what it finds. */

import type { Stat } from "../filesets/probe";
import type { DesiredMounts } from "./desired";
import type { IndexEntry } from "./index-file";

/** Paths are from `top`, which itself has the path "". */
export interface FolderContents {
  /** The stack's own index. */
  index: Map<string, IndexEntry>;
  /** A run was cut short while it moved files into place. */
  isUnfinished: boolean;
  /** What all the identifier's indexes say of each path. Stacks may share a file, and a stack may have been renamed. */
  entries: Map<string, IndexEntry[]>;
  stats: Map<string, Stat>;
  /** What each file and link holds, in the form of a `SentFile`'s `content`. */
  contents: Map<string, string>;
  /** The first files in the folders that are in doubt. */
  listings: Map<string, string[]>;
}

export type Question = Pick<DesiredMounts, "identifier" | "project" | "top"> &
  Partial<Pick<DesiredMounts, "files" | "emptyFolders">> & { mounts: { path: string }[] };

export const NO_FOLDER: FolderContents = {
  index: new Map(),
  isUnfinished: false,
  entries: new Map(),
  stats: new Map(),
  contents: new Map(),
  listings: new Map(),
};
