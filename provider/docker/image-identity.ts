/** Says which image a reference names, and whether two images are the same. */
import type Docker from "dockerode";
import { same } from "../system/digest";
import { tolerating } from "../system/errors";
import { get } from "./get";

/** The parts of an image reference, such as `ghcr.io/team/app:1.2@sha256:…`. */
export interface Reference {
  /** All before the tag, as it was written. */
  name: string;
  /** The host to ask. */
  registry: string;
  repository: string;
  tag?: string;
  digest?: string;
}

export interface Platform {
  os: string;
  architecture: string;
  variant?: string;
}

/** The image that a container was made from. */
export interface ImageInUse {
  imageId: string;
  /** Which of the image's platforms it runs. The containerd image store tells, since Docker 28. */
  imageManifest?: { digest: string; platform?: Platform };
}

export const DOCKER_HUB = "registry-1.docker.io";

/** An optional registry, a path in lower case, an optional tag and an optional digest. */
const REFERENCE =
  /^(([\w.-]+|\[[\da-f:]+\])(:\d+)?\/)?[a-z0-9][a-z0-9._-]*(\/[a-z0-9][a-z0-9._-]*)*(:\w[\w.-]*)?(@\w+:\w+)?$/;

export function isReference(text: string): boolean {
  return REFERENCE.test(text);
}

export function parseReference(reference: string): Reference {
  const [, name = "", tag, digest] = /^([^@]*?)(?::([^:/@]+))?(?:@(.+))?$/.exec(reference) ?? [];
  const host = /^([^/]*[.:][^/]*|localhost)\//.exec(name)?.[1];
  const path = host ? name.slice(host.length + 1) : name;
  const isOnHub = !host || ["docker.io", "index.docker.io"].includes(host);
  const repository = isOnHub && !path.includes("/") ? `library/${path}` : path;
  return { name, registry: isOnHub ? DOCKER_HUB : host, repository, tag, digest };
}

/** An image reference in the short form in which the daemon lists it. */
export function imageName(reference: string): string {
  const { name, tag = "latest", digest } = parseReference(reference);
  const short = name.replace(/^(index\.)?docker\.io\//, "").replace(/^library\/(?=[^/]+$)/, "");
  return digest ? `${short}@${digest}` : `${short}:${tag}`;
}

/**
 * All the names that lead to a listed image. The containerd image store lists the digest for only one of an image's
 * repositories, but there the digest is the image's ID.
 */
export function namesOf({ Id, RepoTags, RepoDigests }: Docker.ImageInfo): string[] {
  const tags = RepoTags ?? [];
  const byId = tags.map((tag) => `${parseReference(tag).name}@${Id}`);
  // Older daemons list an image without a name under this one.
  return [...tags, ...(RepoDigests ?? []), ...byId].filter((name) => !name.startsWith("<none>")).map(imageName);
}

/** The daemon also lists a container's image by ID once its tag has moved. */
export function isImageId(reference: string): boolean {
  return /^sha256:[0-9a-f]+$|^[0-9a-f]{12,64}$/.test(reference);
}

/** Whether a container's image, as the daemon lists it, has another name than `listedName`. An ID does not tell. */
export function namesAnotherImage(image: string, listedName: string): boolean {
  return !isImageId(image) && imageName(image) !== listedName;
}

/** Whether the reference can only ever mean one image: it has a digest, or is an ID. */
export function isPinned(reference: string): boolean {
  return isImageId(reference) || parseReference(reference).digest !== undefined;
}

/** From what the daemon says of a container, in a list or by itself. */
export function manifestOf(container: Docker.ContainerInfo | Docker.ContainerInspectInfo): ImageInUse["imageManifest"] {
  const manifest = (container as { ImageManifestDescriptor?: ImageInUse["imageManifest"] }).ImageManifestDescriptor;
  return manifest ? { digest: manifest.digest, platform: manifest.platform } : undefined;
}

/** Of an image for several platforms, it describes `platform`, or else the host's. Daemons before 28.1 ignore `platform`. */
export function inspectImage(
  docker: Docker,
  reference: string,
  platform?: Platform,
): Promise<Docker.ImageInspectInfo | undefined> {
  const statusCodes = { 200: true, 404: "no such image", 500: "server error" };
  const options = platform ? { platform } : {};
  // dockerode's own `inspect` sends no options.
  return tolerating([404], get(docker, `/images/${reference}/json?`, { options, statusCodes }));
}

/**
 * Whether a container would get the same config and layers from the image `imageId` as it has. IDs do not tell: in the
 * containerd image store they also cover attestations and the other platforms. That store deletes an image when a build
 * takes its last tag, so the container's own may be `gone`.
 */
export async function compareImages(
  docker: Docker,
  running: ImageInUse,
  imageId: string | undefined,
): Promise<"same" | "different" | "gone"> {
  if (running.imageId === imageId) return "same";
  const { digest, platform } = running.imageManifest ?? {};
  const [old, now] = await Promise.all(
    [running.imageId, imageId].map((id) => id && inspectImage(docker, id, platform)),
  );
  // When a platform is asked for, the ID in the answer is the digest of that platform's manifest.
  if (now && now.Id === digest) return "same";
  if (!old) return "gone";
  return now && same(contentOf(old), contentOf(now)) ? "same" : "different";
}

/** The classic builder notes the parent image and the build's container in the config. Neither reaches a container. */
function contentOf({ Config, RootFS, Os, Architecture, Variant }: Docker.ImageInspectInfo): unknown {
  return [{ ...Config, Image: "", Hostname: "" }, RootFS.Layers, Os, Architecture, Variant];
}
