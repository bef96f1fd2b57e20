import { posix } from "node:path";
import type { EntryData } from "tar";
import type { Owner } from "../../system/tar-owners";

export type Sample = Owner & Pick<EntryData, "type" | "mode" | "path">;

/** What a volume must be able to hold for a snapshot or a backup to be restored into it. */
export class Needs {
  private readonly byKind = new Map<string, Sample>();
  /** The longest name of a file or folder, in bytes. */
  longestName = 1;
  /** The sum of the files' sizes. */
  bytes = 0;

  add(entry: Sample, size: number): void {
    this.byKind.set(`${entry.type} ${entry.uid}:${entry.gid}`, entry);
    // A byte that is not UTF-8 was read as a character of three bytes.
    this.longestName = Math.max(
      this.longestName,
      Buffer.byteLength(posix.basename(entry.path).replaceAll("\uFFFD", "?")),
    );
    this.bytes += size;
  }

  /** One entry for each combination of type and owner. */
  get samples(): Sample[] {
    return [...this.byKind.values()];
  }
}
