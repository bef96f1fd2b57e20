/** Gets archives of images out of a daemon, and into one. */

import { Readable } from "node:stream";
import { createGzip } from "node:zlib";
import type { Daemon } from "../docker/daemon";
import { get } from "../docker/get";
import type { Platform } from "../docker/image-identity";
import { progressOf } from "../docker/images";
import { upload } from "../docker/upload";

export type Archive = AsyncIterable<Uint8Array>;

/** Daemons before 28 ignore `platform`. */
export function saveImage({ docker, signal }: Daemon, name: string, platform?: Platform): Promise<Archive> {
  const statusCodes = { 200: true, 404: "no such image", 500: "server error" };
  const options = platform ? { platform } : {};
  // dockerode's own call sends no options.
  return get(docker, `/images/${name}/get?`, { options, statusCodes, isStream: true, abortSignal: signal });
}

export async function loadImage({ docker, signal }: Daemon, archive: Archive, compresses = false): Promise<void> {
  const plain = Readable.from(archive, { objectMode: false });
  const body = compresses ? plain.compose(createGzip({ level: 1 })) : plain;
  await upload(body, signal, (abortSignal) => docker.loadImage(body, { quiet: true, abortSignal }).then(progressOf));
}
