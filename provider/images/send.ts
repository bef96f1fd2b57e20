/** Sends an image from this machine's daemon to a host, without the layers that the host has. */

import type Docker from "dockerode";
import pLimit from "p-limit";
import type { Daemon } from "../docker/daemon";
import { counting } from "../docker/frames";
import { inspectImage } from "../docker/image-identity";
import { tagImage } from "../docker/images";
import { sizeOf } from "../system/changes";
import { DockformError, tolerating } from "../system/errors";
import { idOf, packImage } from "./archive";
import { isSamePlatform, parsePlatform } from "./local-daemon";
import { openLocalImage } from "./local-image";
import type { Layer, SavedImage } from "./saved-image";
import { loadImage } from "./transfer";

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
  const [image, present] = await Promise.all([
    openLocalImage(local, localName, parsePlatform(platform)),
    layersOn(host),
  ]);
  if (!isSamePlatform(image.platform, parsePlatform(platform))) {
    const { os, architecture } = image.platform;
    throw new DockformError("tool", `it was built for ${os}/${architecture}, and the host needs ${platform}`);
  }
  const load = async (layers: Layer[]): Promise<number> => {
    const size = totalOf(layers);
    const show = (bytes: number): void => setDetail(`${sizeOf(Math.min(bytes, size))} of ${sizeOf(size)}`);
    const compresses = layers.some(({ compression }) => !compression);
    await loadImage(host, counting(packImage(image, layers, image.read), show), compresses);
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
  // An image that is damaged, or for another platform, has no layers to offer.
  const layersOf = async ({ Id }: Docker.ImageInfo): Promise<string[]> =>
    (await tolerating([500], inspectImage(docker, Id)))?.RootFS?.Layers ?? [];
  return limit.map(await docker.listImages(), layersOf);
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
