import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readdirSync, readSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { sha256 } from "../system/digest";
import { inputError, messageOf } from "../system/errors";
import type { FilesetSpec } from "../system/specs";
import { shownPath } from "../system/text";
import { excluding, isFinderFile } from "./exclude";
import { type IndexedFile, parentsOf, refuseTooMany } from "./index-file";
import { isReserved, refuseUnlessIndex } from "./reserved-names";

export interface SourceFile extends IndexedFile {
  mode: number;
  /** The bits of its mode that may come from a umask, and so differ between two checkouts of one commit. */
  umask?: number;
}

/** Whether a group or others may write is a matter of the umask even where this machine's allows it. */
const WRITE_BITS = 0o022;

const buffer = Buffer.allocUnsafe(1 << 20);

/** The regular files that a fileset puts in its volume. Links, special files and empty folders are left out. */
export async function scanFileset({ source, content, exclude }: FilesetSpec): Promise<SourceFile[]> {
  const files = new Map<string, SourceFile>();
  const isExcluded = excluding(exclude);
  const umask = process.umask() | WRITE_BITS;
  const folders = source ? [""] : [];
  const reserved: string[] = [];
  let yieldedAt = performance.now();
  let path = "";
  try {
    for (const folder of folders) {
      path = folder;
      for (const entry of readdirSync(`${source}/${folder}`, { withFileTypes: true })) {
        path = folder + entry.name;
        if (isExcluded(path) || isFinderFile(path)) continue;
        if (!folder && isReserved(path)) reserved.push(`${source}/${path}`);
        else if (entry.isDirectory()) folders.push(`${path}/`);
        else if (entry.isFile()) files.set(path, { path, umask, ...describeFile(`${source}/${path}`) });
        // Blocking reads are several times faster here, but the programs that run beside them need turns.
        if (performance.now() - yieldedAt > 20) yieldedAt = await setImmediate().then(() => performance.now());
      }
    }
  } catch (error) {
    const cause = path.includes("\uFFFD") ? "its name is not UTF-8. Rename or exclude it." : messageOf(error);
    throw inputError(`cannot read ${shownPath(`${source}/${path}`)}: ${cause}`, error);
  }
  reserved.forEach(refuseUnlessIndex);
  for (const [name, text] of Object.entries(content)) {
    files.set(name, { path: name, size: Buffer.byteLength(text), sha256: sha256(text), mode: 0o644 });
  }
  const clash = Object.keys(content).length > 0 && [...parentsOf(files.keys())].find((parent) => files.has(parent));
  if (clash) throw inputError(`"content" makes ${clash} both a file and a folder`);
  const all = [...files.values()];
  refuseTooMany(all);
  return all;
}

export function hashFile(path: string): string {
  return describeFile(path).sha256;
}

export function describeFile(path: string): Omit<SourceFile, "path"> {
  const descriptor = openSync(path, "r");
  try {
    const hash = createHash("sha256");
    let size = 0;
    for (let read = readSync(descriptor, buffer); read > 0; read = readSync(descriptor, buffer)) {
      hash.update(buffer.subarray(0, read));
      size += read;
    }
    return { size, sha256: hash.digest("hex"), mode: fstatSync(descriptor).mode & 0o777 };
  } finally {
    closeSync(descriptor);
  }
}
