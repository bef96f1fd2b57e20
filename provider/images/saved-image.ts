/** Reads the archive that a daemon saves an image as. It is read as it comes, and never lies on a disk. */

import { posix } from "node:path";
import type { Platform } from "../docker/image-identity";
import { DockformError } from "../system/errors";
import { TarScanner } from "../system/tar";

/** Files are held in memory within these sizes, so that a small change needs no second reading. */
const HELD = { always: 1 << 20, atMost: 16 << 20, inAll: 64 << 20 };
const FIRST_BYTES = { gzip: "1f8b", zstd: "28b52ffd" };

export interface Layer {
  /** In the archive. */
  path: string;
  /** Of its file, which may be compressed. */
  digest: string;
  /** The digest of its content, which is the same on every daemon. */
  diffId: string;
  size: number;
  compression?: string;
  content?: Buffer;
}

export interface SavedImage {
  config: Buffer;
  platform: Platform;
  layers: Layer[];
}

interface File {
  size: number;
  /** All of it if `isHeld`, and else its start. */
  pieces: Uint8Array[];
  isHeld: boolean;
  linksTo?: string;
}

/** Every daemon writes `manifest.json`, and each of them writes it after the layers. */
export async function readSavedImage(archive: AsyncIterable<Uint8Array>): Promise<SavedImage> {
  const files = await listFiles(archive);
  const find = (path: string): File & { path: string } => {
    const file = files.get(path);
    if (!file) throw new DockformError("tool", `the daemon has saved it without ${path}`);
    return file.linksTo ? find(file.linksTo) : { ...file, path };
  };
  const [{ Config, Layers }] = JSON.parse(Buffer.concat(find("manifest.json").pieces).toString()) as [
    { Config: string; Layers: string[] | null },
  ];
  const layers = (Layers ?? []).map(find).map(({ path, size, pieces, isHeld }) => {
    const content = Buffer.concat(pieces);
    // Before Docker 25 the files are not named by their digests, and none is compressed.
    const digest = path.startsWith("blobs/") ? path.slice("blobs/".length).replace("/", ":") : undefined;
    const [compression] =
      Object.entries(FIRST_BYTES).find(([, start]) => content.toString("hex", 0, 4).startsWith(start)) ?? [];
    return { path, digest, size, compression, content: isHeld ? content : undefined };
  });
  return describeImage(Buffer.concat(find(Config).pieces), layers);
}

/** A layer without a digest of its own is not compressed. */
export function describeImage(
  config: Buffer,
  files: (Omit<Layer, "diffId" | "digest"> & { digest?: string })[],
): SavedImage {
  const { os, architecture, variant, rootfs } = JSON.parse(config.toString()) as Platform & {
    rootfs: { diff_ids: string[] };
  };
  const layers = files.map((file, index) => {
    const diffId = rootfs.diff_ids[index] as string;
    return { ...file, diffId, digest: file.digest ?? diffId };
  });
  return { config, platform: { os, architecture, variant }, layers };
}

async function listFiles(archive: AsyncIterable<Uint8Array>): Promise<Map<string, File>> {
  const files = new Map<string, File>();
  let [current, held]: [File | undefined, number] = [undefined, 0];
  const scanner = new TarScanner(
    ({ path, size = 0, linkpath }) => {
      const isHeld = size <= HELD.always || (size <= HELD.atMost && held + size <= HELD.inAll);
      if (isHeld) held += size;
      current = { size, pieces: [], isHeld, linksTo: linkpath && posix.join(posix.dirname(path), linkpath) };
      files.set(path, current);
    },
    (data) => {
      if (current && (current.isHeld || current.pieces.length < 4))
        current.pieces.push(current.isHeld ? data : data.subarray(0, 4));
    },
  );
  for await (const chunk of archive) scanner.push(chunk);
  scanner.end();
  return files;
}

/** The bodies of these layers, in the archive's order. `begin` and `end` give what goes before and after each. */
export async function* copyLayers(
  archive: AsyncIterable<Uint8Array>,
  layers: Layer[],
  { begin, end }: Record<"begin" | "end", (layer: Layer) => Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const waiting = new Map(layers.map((layer) => [layer.path, layer]));
  const output: Uint8Array[] = [];
  let current: Layer | undefined;
  const scanner = new TarScanner(
    ({ path }) => {
      if (current) output.push(end(current));
      current = waiting.get(path);
      waiting.delete(path);
      if (current) output.push(begin(current));
    },
    (data) => current && output.push(data),
  );
  for await (const chunk of archive) {
    scanner.push(chunk);
    yield* output.splice(0);
    if (waiting.size === 0 && !current) return;
  }
  throw new DockformError("other", "it has changed while it was being sent");
}
