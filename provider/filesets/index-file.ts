import { createHash } from "node:crypto";
import { DockformError } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";

/** The Go CLI's index, at the root of a fileset's volume. Both programs read and write it. */
export const INDEX_NAME = ".dockform-index.json";

/** What a look at a volume gives in place of an index that is past the limit. */
export const TOO_LARGE = "too-large";
/** In bytes, beside its path. */
const LARGEST_ENTRY = 120;

export interface IndexedFile {
  path: string;
  size: number;
  sha256: string;
}

export function formatIndex(files: IndexedFile[], targetPath: string, exclude: string[]): string {
  const sorted = files
    .map(({ path, size, sha256 }) => ({ bytes: Buffer.from(path), file: { path, size, sha256 } }))
    .sort((a, b) => Buffer.compare(a.bytes, b.bytes))
    .map(({ file }) => file);
  const tree = createHash("sha256");
  for (const { path, size, sha256 } of sorted) tree.update(`${path}\0${size}\0${sha256}\n`);
  return JSON.stringify({
    version: "v1",
    target_path: targetPath,
    created_at: new Date().toISOString().replace(/\.\d+/, ""),
    exclude: exclude.length > 0 ? exclude : null,
    uid: 0,
    gid: 0,
    files: sorted,
    tree_hash: tree.digest("hex"),
  });
}

/** An index that we could not read again must not be written. */
export function refuseTooMany(files: { path: string }[]): void {
  const size = files.reduce((sum, { path }) => sum + Buffer.byteLength(path) + LARGEST_ENTRY, 0);
  if (size > LIMITS.filesetIndex) throw largerThan(`the index of its ${files.length} files`, LIMITS.filesetIndex);
}

/** A missing or blank index is none. */
export function parseIndex(text: string, volume: string): IndexedFile[] | undefined {
  if (!text.trim()) return undefined;
  try {
    const files = (JSON.parse(text) as { files: IndexedFile[] | null }).files ?? [];
    // Applications can write to the index, and its paths are what a sync deletes.
    if (files.every(({ path }) => isInside(path))) return files;
  } catch {
    // Reported below.
  }
  const subject = `${INDEX_NAME} in volume ${volume}`;
  const problem = text === TOO_LARGE ? largerThan(subject, LIMITS.filesetIndex).message : `${subject} is damaged`;
  throw new DockformError("other", `${problem}. Delete that file, and the next run uploads the fileset again.`);
}

/** A relative path in its plainest form, which cannot leave its folder. */
export function isInside(path: string): boolean {
  return !path.includes("\0") && path.split("/").every((part) => part !== "" && part !== "." && part !== "..");
}

/** Every folder above the paths, each after its own parent. */
export function parentsOf(paths: Iterable<string>): Set<string> {
  const parents = new Set<string>();
  for (const path of paths) {
    if (parents.has(path.slice(0, path.lastIndexOf("/")))) continue;
    for (let end = path.indexOf("/"); end > 0; end = path.indexOf("/", end + 1)) parents.add(path.slice(0, end));
  }
  return parents;
}
