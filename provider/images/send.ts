/** Sends an image from this machine's daemon to a host, without the layers that the host has. */

import { Readable } from "node:stream";
import { createGzip } from "node:zlib";
import type Docker from "dockerode";
import pLimit from "p-limit";
import type { Daemon } from "../docker/daemon";
import { counting } from "../docker/frames";
import { get } from "../docker/get";
import { inspectImage } from "../docker/image-identity";
import { progressOf, tagImage } from "../docker/images";
import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { idOf, packImage } from "./archive";
import { isSamePlatform, parsePlatform } from "./local-daemon";
import { type Layer, readSavedImage, type SavedImage } from "./saved-image";

export interface BuiltImage {
  localName: string;
  /** For the host. */
  names: string[];
  platform: string;
}

/** The image gets its names only once it is whole. Returns the sizes of the layers that were sent, and of all. */
export async function sendImage(
  local: Daemon,
  host: Daemon,
  { localName, names, platform }: BuiltImage,
  setDetail: (detail: string) => void,
): Promise<{ sent: number; size: number }> {
  const save = (): Promise<AsyncIterable<Buffer>> => saveImage(local, localName, platform, host.signal);
  const [image, present] = await Promise.all([save().then(readSavedImage), layersOn(host)]);
  if (!isSamePlatform(image.platform, parsePlatform(platform))) {
    const { os, architecture } = image.platform;
    throw new DockformError("tool", `it was built for ${os}/${architecture}, and the host needs ${platform}`);
  }
  const load = async (layers: Layer[]): Promise<number> => {
    const size = totalOf(layers);
    const show = (bytes: number): void => setDetail(`${sizeOf(Math.min(bytes, size))} of ${sizeOf(size)}`);
    const compresses = layers.some(({ compression }) => !compression);
    await loadImage(host, counting(packImage(image, layers, save), show), compresses);
    return size;
  };

  const id = idOf(image, host.usesContainerdStore);
  const [all, lacking] = [withoutRepeats(image.layers), withoutRepeats(lackingOf(image, present))];
  let sent = await load(lacking);
  // The containerd image store may have a layer's content, but compressed in another way than here.
  if (lacking.length < all.length && !(await isWhole(host, id)))
    sent += await load(all.filter((each) => !lacking.some(({ digest }) => digest === each.digest)));
  for (const name of names) await tagImage(host.docker, id, name);
  return { sent, size: totalOf(all) };
}

/** A layer counts as present only on top of the same layers, which is all that the classic image store can use. */
function lackingOf({ layers }: SavedImage, present: string[][]): Layer[] {
  const isPresent = (count: number): boolean =>
    present.some((other) => layers.slice(0, count).every(({ diffId }, index) => other[index] === diffId));
  return layers.filter((_, index) => !isPresent(index + 1));
}

/** Each image's layers, from the lowest up. */
async function layersOn({ docker, fewCallsAtOnce }: Daemon): Promise<string[][]> {
  const limit = pLimit(fewCallsAtOnce ? 2 : 8);
  return limit.map(await docker.listImages(), async ({ Id }) => (await inspectImage(docker, Id))?.RootFS.Layers ?? []);
}

function saveImage(
  local: Daemon,
  name: string,
  platform: string,
  abortSignal: AbortSignal,
): Promise<AsyncIterable<Buffer>> {
  // Daemons before 28 ignore the platform, and dockerode's own call cannot send it.
  const options = local.usesContainerdStore ? { platform: parsePlatform(platform) } : {};
  const statusCodes = { 200: true, 404: "no such image", 500: "server error" };
  return get(local.docker, `/images/${name}/get?`, { options, statusCodes, isStream: true, abortSignal });
}

async function loadImage(
  { docker, signal }: Daemon,
  archive: AsyncIterable<Uint8Array>,
  compresses: boolean,
): Promise<void> {
  const plain = Readable.from(archive, { objectMode: false });
  const body = compresses ? plain.compose(createGzip({ level: 1 })) : plain;
  // A daemon that fails halfway answers at once, and the request would wait for it to read the rest.
  const finished = new AbortController();
  try {
    const abortSignal = AbortSignal.any([finished.signal, signal]);
    await progressOf(await docker.loadImage(body, { quiet: true, abortSignal }));
  } finally {
    finished.abort();
    body.destroy();
  }
}

/** The classic image store refuses an archive that it cannot complete, and the other one takes it. Before 27.2, it does not tell. */
async function isWhole({ docker, usesContainerdStore }: Daemon, id: string): Promise<boolean> {
  if (!usesContainerdStore) return true;
  const listed = await docker.listImages({ manifests: true } as Docker.ListImagesOptions);
  const { Manifests } = (listed.find(({ Id }) => Id === id) ?? {}) as { Manifests?: { Available: boolean }[] };
  return Manifests?.some(({ Available }) => Available) ?? false;
}

function withoutRepeats(layers: Layer[]): Layer[] {
  return [...new Map(layers.map((layer) => [layer.digest, layer])).values()];
}

function totalOf(layers: Layer[]): number {
  return layers.reduce((sum, { size }) => sum + size, 0);
}
