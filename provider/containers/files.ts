/** Reads and writes single files in a container, whether or not it runs. */
import type Docker from "dockerode";
import type { EntryData } from "tar";
import { tolerating } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { packFiles, TarScanner } from "../system/tar";

export interface ContainerFile {
  /** Absolute. */
  path: string;
  content: Buffer;
  mode?: number;
  uid?: number;
  gid?: number;
  mtime?: Date;
}

/** Undefined when no regular file is there. Its owner is the host's: see `withContainerOwners`. */
export async function readFile(container: Docker.Container, path: string): Promise<ContainerFile | undefined> {
  const archive = await tolerating([404], container.getArchive({ path }));
  if (!archive) return undefined;
  const entries: EntryData[] = [];
  const chunks: Uint8Array[] = [];
  const scanner = new TarScanner(
    (entry) => entries.push(entry),
    (data) => chunks.push(data),
  );
  for await (const chunk of archive) {
    scanner.push(chunk as Buffer);
    if (scanner.bytes > LIMITS.document) throw largerThan(`its file ${path}`, LIMITS.document);
  }
  scanner.end();
  if (entries[0]?.type !== "File") return undefined;
  const { mode, uid, gid, mtime } = entries[0];
  return { path, content: Buffer.concat(chunks), mode, uid, gid, mtime };
}

export async function writeFiles(container: Docker.Container, files: ContainerFile[]): Promise<void> {
  if (files.length === 0) return;
  const archive = packFiles(
    files.map(({ path, content, mode, uid, gid, mtime = new Date() }) => [
      { path: `.${path}`, mode, uid, gid, mtime },
      content,
    ]),
  );
  await container.putArchive(archive, { path: "/" });
}
