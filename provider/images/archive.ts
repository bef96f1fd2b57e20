/** Writes an archive that both image stores load, and that may leave layers out. */

import { sha256 } from "../system/digest";
import { END_OF_ARCHIVE, entryHeader, padding } from "../system/tar";
import { copyLayers, type Layer, type SavedImage } from "./saved-image";

const OCI = "application/vnd.oci.image";

/** The image's ID, which is another digest in each of the stores. */
export function idOf(image: SavedImage, usesContainerdStore: boolean): string {
  return describe(usesContainerdStore ? manifestOf(image) : image.config).digest;
}

/** `read` gives those of the `layers` that are not in memory. The image gets no name. */
export async function* packImage(
  image: SavedImage,
  layers: Layer[],
  read?: (layers: Layer[]) => AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const manifest = manifestOf(image);
  const index = {
    schemaVersion: 2,
    mediaType: `${OCI}.index.v1+json`,
    manifests: [{ mediaType: `${OCI}.manifest.v1+json`, ...describe(manifest) }],
  };
  // The containerd image store reads the index, and the classic one this list.
  const list = [{ Config: pathOf(describe(image.config)), RepoTags: null, Layers: image.layers.map(pathOf) }];
  const files: [string, Buffer][] = [
    ["oci-layout", json({ imageLayoutVersion: "1.0.0" })],
    ["index.json", json(index)],
    ["manifest.json", json(list)],
    ...[manifest, image.config].map((content): [string, Buffer] => [pathOf(describe(content)), content]),
    ...layers.flatMap((layer): [string, Buffer][] => (layer.content ? [[pathOf(layer), layer.content]] : [])),
  ];
  for (const [path, content] of files) yield* [headerOf(path, content.length), content, padding(content.length)];

  const large = layers.filter(({ content }) => !content);
  if (read && large.length > 0) {
    yield* copyLayers(read(large), large, {
      begin: (layer) => headerOf(pathOf(layer), layer.size),
      end: ({ size }) => padding(size),
    });
  }
  yield END_OF_ARCHIVE;
}

function manifestOf({ config, layers }: SavedImage): Buffer {
  return json({
    schemaVersion: 2,
    mediaType: `${OCI}.manifest.v1+json`,
    config: { mediaType: `${OCI}.config.v1+json`, ...describe(config) },
    layers: layers.map(({ digest, size, compression }) => ({
      mediaType: `${OCI}.layer.v1.tar${compression ? `+${compression}` : ""}`,
      digest,
      size,
    })),
  });
}

function describe(content: Buffer): { digest: string; size: number } {
  return { digest: `sha256:${sha256(content)}`, size: content.length };
}

export function pathOf({ digest }: { digest: string }): string {
  return `blobs/${digest.replace(":", "/")}`;
}

function headerOf(path: string, size: number): Buffer {
  return entryHeader({ type: "File", mode: 0o644, path, size });
}

function json(value: unknown): Buffer {
  return Buffer.from(JSON.stringify(value));
}
