/** Sends files to a helper as one archive, and reads them from disk as it goes. */

import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import type { HeaderData } from "tar";
import type { Helper } from "../docker/helper";
import { count, sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { END_OF_ARCHIVE, entryHeader, padding } from "../system/tar";
import { shownPath } from "../system/text";
import type { IndexedFile } from "./index-file";

const CHUNK = 256 * 1024;

/** It is a regular file unless `type` says otherwise. */
export interface ArchiveEntry extends Pick<HeaderData, "type" | "linkpath" | "mode" | "uid" | "gid"> {
  path: string;
  content?: string | Buffer;
  /** The file of this machine that has its content, as it was when the plan was made. */
  from?: IndexedFile;
}

/** `files` is the number that the progress shows. */
export function upload(helper: Helper, folder: string, entries: ArchiveEntry[], files: number): Promise<void> {
  const total = sizeOf(entries.reduce((sum, { from }) => sum + (from?.size ?? 0), 0));
  return during(`uploading ${count(files, "file")}`, (setDetail) =>
    helper.write(folder, inChunks(pieces(entries, (bytes) => setDetail(`${sizeOf(bytes)} of ${total}`)))),
  );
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

function* pieces(entries: ArchiveEntry[], onProgress: (bytes: number) => void): Generator<Buffer> {
  let sent = 0;
  for (const { path, type = "File", content = "", from, ...settings } of entries) {
    const size = from?.size ?? Buffer.byteLength(content);
    const name = `./${path}${type === "Directory" ? "/" : ""}`;
    const header = (mtime: Date): Buffer => entryHeader({ ...settings, type, path: name, size, mtime });
    if (from) yield* fromDisk(from, header, (bytes) => onProgress(sent + bytes));
    else yield* [header(new Date()), Buffer.from(content)];
    sent += from?.size ?? 0;
    yield padding(size);
  }
}

function* fromDisk(
  file: IndexedFile,
  header: (mtime: Date) => Buffer,
  onProgress: (bytes: number) => void,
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
      onProgress(size - left);
      hash.update(chunk.subarray(0, read));
      yield chunk.subarray(0, read);
    }
    // The index must not vouch for content that was not sent.
    if (hash.digest("hex") !== file.sha256) throw changed();
  } finally {
    closeSync(descriptor);
  }
}
