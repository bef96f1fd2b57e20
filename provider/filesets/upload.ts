import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { DockformError } from "../system/errors";
import type { FilesetSpec } from "../system/specs";
import { entryHeader, packFiles, padding } from "../system/tar";
import { shownPath } from "../system/text";
import { INDEX_NAME, parentsOf } from "./index-file";
import type { FilesetPlan } from "./plan";
import type { SourceFile } from "./scan";

const CHUNK = 256 * 1024;

/** The archive of a plan's uploads, their folders and the index, read from disk as it is sent. */
export async function* uploadArchive(
  spec: FilesetSpec,
  plan: FilesetPlan,
  index: string,
  onProgress: (bytes: number) => void,
): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  let size = 0;
  for (const part of pieces(spec, plan, onProgress)) {
    parts.push(part);
    size += part.length;
    if (size < CHUNK) continue;
    yield Buffer.concat(parts);
    parts = [];
    size = 0;
  }
  yield Buffer.concat([...parts, packFiles([[{ path: INDEX_NAME, mode: 0o644 }, index]])]);
}

function* pieces(
  spec: FilesetSpec,
  { uploads, permissions }: FilesetPlan,
  onProgress: (bytes: number) => void,
): Generator<Buffer> {
  let sent = 0;
  const { uid = 0, gid = 0 } = permissions.file;
  for (const path of parentsOf(uploads.map((file) => file.path))) {
    yield entryHeader({ type: "Directory", path: `./${path}/`, mode: permissions.folder.mode ?? 0o755, uid, gid });
  }
  for (const file of uploads) {
    const { path, size } = file;
    const header = (mtime: Date): Buffer =>
      entryHeader({ type: "File", path: `./${path}`, size, mode: permissions.file.mode ?? file.mode, uid, gid, mtime });
    if (Object.hasOwn(spec.content, path)) {
      yield header(new Date());
      yield Buffer.from(spec.content[path] as string);
    } else {
      yield* fromDisk(join(spec.source as string, path), file, header, (bytes) => onProgress(sent + bytes));
    }
    sent += size;
    yield padding(size);
  }
}

function* fromDisk(
  path: string,
  file: SourceFile,
  header: (mtime: Date) => Buffer,
  onProgress: (bytes: number) => void,
): Generator<Buffer> {
  const changed = (): DockformError =>
    new DockformError("other", `${shownPath(path)} changed while this run was under way. Run it again.`);
  const descriptor = openSync(path, "r");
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
