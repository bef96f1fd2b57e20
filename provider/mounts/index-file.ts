/**
 * A stack's index lists what we have uploaded for it. It lies on the host's disk and not in the record, because the
 * files outlast a destroy, and the next deploy must still tell them from the server's own. It is pure.
 */

import { isInside } from "../filesets/index-file";
import { DockformError } from "../system/errors";
import { ownFolderIn } from "../system/host-paths";
import type { SentFile } from "./desired";

const FORMAT = 1;

export interface IndexEntry extends Pick<SentFile, "path" | "content" | "mode" | "isExecutable" | "isIgnored"> {
  /** The host had it already, and we have never written it. */
  wasThere?: boolean;
  /** What the path held before our last few uploads. A rollback or a kill may leave one of these there. */
  former?: string[];
  /** The host held something else there when the index was written, so the file's age proves nothing. */
  differs?: boolean;
}

/** An index has the ending `new` while its files are moved into place. */
export function indexPath(identifier: string, project: string, ending: "json" | "new"): string {
  return `${ownFolderIn(identifier)}/${project}.${ending}`;
}

export function formatIndex(files: IndexEntry[]): string {
  return JSON.stringify({ format: FORMAT, files });
}

/** A damaged index is none. All that differs on the host then counts as the server's, so nothing is lost. */
export function parseIndex(text: string): IndexEntry[] | undefined {
  try {
    const { format, files } = JSON.parse(text) as { format: number; files: IndexEntry[] };
    if (format > FORMAT)
      throw new DockformError("other", "a newer release uploaded files to this host. Upgrade pulumi-dockform.");
    return files.every(({ path }) => isInside(path)) ? files : undefined;
  } catch (error) {
    if (error instanceof DockformError) throw error;
    return undefined;
  }
}
