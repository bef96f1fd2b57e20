/** Sends files to a helper in an archive, and reads them from disk as it goes. */

import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import type { HeaderData } from "tar";
import type { Helper } from "../docker/helper";
import { count, sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { END_OF_ARCHIVE, entryHeader, padding } from "../system/tar";
import { shownPath } from "../system/text";
import { type IndexedFile, parentsOf } from "./index-file";

const CHUNK = 256 * 1024;
/** From here on, a second request costs less than it saves. */
const MANY_ENTRIES = 1000;

/** It is a regular file unless `type` says otherwise. */
export interface ArchiveEntry extends Pick<HeaderData, "type" | "linkpath" | "mode" | "uid" | "gid"> {
  path: string;
  content?: string | Buffer;
  /** The file of this machine that has its content, as it was when the plan was made. */
  from?: IndexedFile;
}

/** Each folder has an entry, which comes before what it holds. `files` is the number that the progress shows. */
export function upload(helper: Helper, folder: string, entries: ArchiveEntry[], files: number): Promise<void> {
  const total = sizeOf(entries.reduce((sum, { from }) => sum + (from?.size ?? 0), 0));
  let sent = 0;
  return during(files > 0 ? `uploading ${count(files, "file")}` : "updating its folders", async (setDetail) => {
    const onRead = (bytes: number): void => {
      sent += bytes;
      setDetail(`${sizeOf(sent)} of ${total}`);
    };
    for (const [place, some] of archivesFor(folder, entries)) await helper.write(place, inChunks(pieces(some, onRead)));
  });
}

/**
 * For each entry, Docker 29 opens every folder in its name, so four more levels double the time. Many files are
 * therefore unpacked in the deepest folder that holds most of them, after an archive with the rest.
 */
function archivesFor(folder: string, entries: ArchiveEntry[]): [folder: string, entries: ArchiveEntry[]][] {
  // In sorted order, a folder's contents stand together. So if it holds more than half, it holds the middle one.
  const middle = entries.map(({ path }) => path).sort()[entries.length >> 1] ?? "";
  const candidates = entries.length < MANY_ENTRIES ? [] : [...parentsOf([middle])].reverse();
  for (const deepest of candidates) {
    const { inside = [], rest = [] } = Object.groupBy(entries, ({ path }) =>
      path.startsWith(`${deepest}/`) ? "inside" : "rest",
    );
    if (inside.length > rest.length)
      return [
        [folder, rest],
        [`${folder}/${deepest}`, inside.map((entry) => ({ ...entry, path: entry.path.slice(deepest.length + 1) }))],
      ];
  }
  return [[folder, entries]];
}

async function* inChunks(small: Iterable<Buffer>): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  let size = 0;
  for (const part of small) {
    parts.push(part);
    size += part.length;
    if (size < CHUNK) continue;
    yield Buffer.concat(parts);
    parts = [];
    size = 0;
  }
  yield Buffer.concat([...parts, END_OF_ARCHIVE]);
}

function* pieces(entries: ArchiveEntry[], onRead: (bytes: number) => void): Generator<Buffer> {
  for (const { path, type = "File", content = "", from, ...settings } of entries) {
    const size = from?.size ?? Buffer.byteLength(content);
    const name = `./${path}${type === "Directory" ? "/" : ""}`;
    const header = (mtime: Date): Buffer => entryHeader({ ...settings, type, path: name, size, mtime });
    if (from) yield* fromDisk(from, header, onRead);
    else yield* [header(new Date()), Buffer.from(content)];
    yield padding(size);
  }
}

function* fromDisk(
  file: IndexedFile,
  header: (mtime: Date) => Buffer,
  onRead: (bytes: number) => void,
): Generator<Buffer> {
  const changed = (): DockformError =>
    new DockformError("other", `${shownPath(file.path)} changed while this run was under way. Run it again.`);
  const descriptor = openSync(file.path, "r");
  try {
    const { mtime, size } = fstatSync(descriptor);
    if (size !== file.size) throw changed();
    yield header(mtime);
    const hash = createHash("sha256");
    for (let left = size; left > 0; ) {
      const chunk = Buffer.allocUnsafe(Math.min(left, CHUNK));
      const read = readSync(descriptor, chunk);
      if (read === 0) throw changed();
      left -= read;
      onRead(read);
      hash.update(chunk.subarray(0, read));
      yield chunk.subarray(0, read);
    }
    // The index must not vouch for content that was not sent.
    if (hash.digest("hex") !== file.sha256) throw changed();
  } finally {
    closeSync(descriptor);
  }
}
