import { createHash, type Hash } from "node:crypto";
import { createReadStream, existsSync, statSync } from "node:fs";
import { posix } from "node:path";
import type { EntryData, HeaderData } from "tar";
import { parentsOf } from "../../filesets/index-file";
import { DockformError, inputError, messageOf } from "../../system/errors";
import { interrupted } from "../../system/interrupt";
import { type Span, TarScanner } from "../../system/tar";
import { shownPath } from "../../system/text";
import { Needs } from "./needs";
import { readSidecar, type Sidecar } from "./sidecar";
import { latestSnapshot, listSnapshots } from "./store";
import { decompress, isZstd } from "./zstd";

export interface VerifiedArchive {
  path: string;
  checksum: string;
  sidecar?: Partial<Sidecar>;
  fileCount: number;
  bytes: number;
  /** Relative links that point out of the volume. The archive API refuses them unless it unpacks from above. */
  outward: Span[];
  /** What is unpacked from above, last: those links, their folders, and the root, which the archive API skips. */
  late: Map<string, HeaderData>;
  /** The modes of hard-linked files with a setuid or setgid bit, which the archive API drops. */
  specialModes: Map<string, number>;
  needs: Needs;
}

const NOT_UTF8 = "\uFFFD";
const KNOWN_TYPES = new Set([
  "File",
  "OldFile",
  "Directory",
  "SymbolicLink",
  "Link",
  "FIFO",
  "CharacterDevice",
  "BlockDevice",
  "SparseFile",
]);

/** The archive that a path means: the file itself, or the latest snapshot in a folder. */
export function resolveArchive(path: string): string {
  const refuse = (problem: string): DockformError => inputError(`${shownPath(path)} ${problem}`);
  if (!existsSync(path)) throw refuse("does not exist");
  const archive = statSync(path).isDirectory() ? latestSnapshot(listSnapshots([path]))?.path : path;
  if (!archive) throw refuse("holds no snapshot");
  if (!/\.tar(\.zst)?$/.test(archive)) throw refuse("is not a snapshot: its name must end in .tar.zst or .tar");
  return archive;
}

/** The tar stream in a snapshot file. The file's own bytes go into `hash`, and `onRead` gets their number so far. */
export function openArchive(path: string, hash: Hash, onRead: (bytes: number) => void): AsyncIterable<Uint8Array> {
  const compressed = path.endsWith(".zst");
  const read = async function* (): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of createReadStream(path, { highWaterMark: 1 << 18 }) as AsyncIterable<Buffer>) {
      // zstd itself would also unpack gzip and other formats.
      if (bytes === 0 && compressed && !isZstd(chunk))
        throw new DockformError("other", "it is not compressed with zstd");
      hash.update(chunk);
      bytes += chunk.length;
      onRead(bytes);
      yield chunk;
    }
    if (bytes === 0) throw new DockformError("other", "it is empty");
  };
  return compressed ? decompress(read()) : read();
}

/** Reads a whole snapshot, and refuses it unless it is intact and stays inside the volume. */
export async function verifyArchive(given: string, onProgress?: (bytes: number) => void): Promise<VerifiedArchive> {
  const path = resolveArchive(given);
  const sidecar = readSidecar(path);
  if (sidecar?.damage) throw inputError(sidecar.damage);
  const archive: VerifiedArchive = {
    path,
    checksum: "",
    sidecar,
    fileCount: 0,
    bytes: 0,
    outward: [],
    late: new Map(),
    specialModes: new Map(),
    needs: new Needs(),
  };
  const hash = createHash("sha256");
  const scanner = new TarScanner(entryChecker(archive));
  try {
    const onRead = (bytes: number): void => {
      interrupted.throwIfAborted();
      onProgress?.(bytes);
    };
    for await (const chunk of openArchive(path, hash, onRead)) scanner.push(chunk);
    scanner.end();
    archive.checksum = hash.digest("hex");
    const expected = path.endsWith(".zst") && sidecar?.checksum?.tar_zst;
    if (expected && expected !== archive.checksum)
      throw new DockformError("other", "its checksum is not the one in its sidecar");
  } catch (error) {
    interrupted.throwIfAborted();
    throw inputError(`${shownPath(path)} is damaged or unsafe: ${messageOf(error)}`, error);
  }
  return { ...archive, bytes: scanner.bytes };
}

function entryChecker(archive: VerifiedArchive): (entry: EntryData, headers: Span) => void {
  const symlinks = new Set<string>();
  const folders = new Map<string, HeaderData>();
  const special = new Map<string, number>();
  const inside = (name: string): string => {
    const path = posix.normalize(name).replace(/\/$/, "");
    const viaLink = symlinks.size > 0 && [...parentsOf([path])].some((parent) => symlinks.has(parent));
    if (name.startsWith("/") || name.split("/").includes("..") || viaLink) {
      throw new DockformError("other", `its entry ${JSON.stringify(name)} would leave the volume`);
    }
    return path;
  };
  return ({ type, path: name, linkpath = "", mode = 0, uid = 0, gid = 0, size = 0, mtime }, headers) => {
    const path = inside(name);
    if (!KNOWN_TYPES.has(type) || (path === "." && type !== "Directory")) {
      throw new DockformError(
        "other",
        `its entry ${JSON.stringify(name)} is of a kind that cannot be restored (${type})`,
      );
    }
    archive.needs.add({ type, mode, uid, gid, path }, size);
    if (type === "Directory") folders.set(path, { type, mode, uid, gid, mtime });
    if (path === ".") archive.late.set(path, folders.get(path) as HeaderData);
    const isOutward = type === "SymbolicLink" && /^\.\.(\/|$)/.test(posix.join(posix.dirname(path), linkpath));
    const linked = type === "Link" ? archive.late.get(inside(linkpath)) : undefined;
    if (isOutward || linked?.type === "SymbolicLink") {
      if (`${path}${linkpath}`.includes(NOT_UTF8))
        throw new DockformError("other", `its link ${JSON.stringify(name)} is not named in UTF-8`);
      archive.outward.push(headers);
      archive.late.set(path, linked ?? { type, linkpath, mode, uid, gid, mtime });
      const folder = folders.get(posix.dirname(path));
      if (folder) archive.late.set(posix.dirname(path), folder);
    }
    if (type === "SymbolicLink") symlinks.add(path);
    if (type === "File" || type === "OldFile") archive.fileCount++;
    if (type === "File" && mode & 0o6000) special.set(path, mode);
    if (type !== "Link") return;
    const target = inside(linkpath);
    if (symlinks.has(target)) symlinks.add(path);
    if (special.has(target) && !target.includes(NOT_UTF8))
      archive.specialModes.set(target, special.get(target) as number);
  };
}
