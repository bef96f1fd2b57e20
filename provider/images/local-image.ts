/**
 * Reads an image from this machine's daemon. Docker can only save whole images, which takes seconds for each 100 MB. But
 * the containerd image store loads an image that merely names files which it has, and saving that one gives those alone.
 */

import { randomUUID } from "node:crypto";
import type { Daemon } from "../docker/daemon";
import { inspectImage, type Platform } from "../docker/image-identity";
import { tolerating } from "../system/errors";
import { unpackFiles } from "../system/tar";
import { idOf, packImage, pathOf } from "./archive";
import { describeImage, type Layer, readSavedImage, type SavedImage } from "./saved-image";
import { type Archive, loadImage, saveImage } from "./transfer";

/** No daemon unpacks or runs an image of this platform. */
const NO_PLATFORM = { os: "unknown", architecture: "unknown" };

export interface LocalImage extends SavedImage {
  /** An archive that has at least these layers. */
  read(layers: Layer[]): Archive;
}

interface Descriptor {
  mediaType?: string;
  digest: string;
  size: number;
}

export async function openLocalImage(local: Daemon, name: string, platform: Platform): Promise<LocalImage> {
  const details = local.usesContainerdStore ? await inspectImage(local.docker, name, platform) : undefined;
  const { Descriptor: top } = (details ?? {}) as { Descriptor?: Descriptor };
  // Where a daemon does not allow that, the slow way still works.
  const opened = top?.mediaType?.includes(".manifest.v") && (await openByFiles(local, top).catch(() => undefined));
  if (opened) return opened;

  const read = async function* (): Archive {
    yield* await saveImage(local, name, local.usesContainerdStore ? platform : undefined);
  };
  return { ...(await readSavedImage(read())), read };
}

async function openByFiles(local: Daemon, manifest: Descriptor): Promise<LocalImage> {
  const textOf = async (file: Descriptor): Promise<string> =>
    (await unpackFiles(saveFiles(local, [file]))).get(pathOf(file)) ?? "";
  const { config, layers } = JSON.parse(await textOf(manifest)) as { config: Descriptor; layers: Descriptor[] };
  const files = layers.map(({ mediaType = "", digest, size }) => {
    return { path: pathOf({ digest }), digest, size, compression: /gzip$|zstd$/.exec(mediaType)?.[0] };
  });
  return { ...describeImage(Buffer.from(await textOf(config)), files), read: (some) => saveFiles(local, some) };
}

async function* saveFiles(local: Daemon, files: Descriptor[]): Archive {
  const rootfs = { type: "layers", diff_ids: files.map(({ digest }) => digest) };
  // Two sends of one layer must not remove each other's image.
  const config = Buffer.from(JSON.stringify({ ...NO_PLATFORM, rootfs, comment: randomUUID() }));
  const list = describeImage(
    config,
    files.map(({ digest, size }) => ({ path: "", digest, size })),
  );
  const id = idOf(list, true);
  try {
    await loadImage(local, packImage(list, []));
    yield* await saveImage(local, id);
  } finally {
    await tolerating([404], local.docker.getImage(id).remove());
  }
}
