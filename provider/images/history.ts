/** Which images our deploys have given a service, and which of those may go. It is pure. */

import { imageName, isImageId } from "../docker/image-identity";
import type { Container } from "../docker/inventory";
import type { DeployedImage, ImageHistory } from "../host/entries";
import { maskName } from "../system/masking";

/** In the containerd image store, a tag in this repository keeps an image that a build would delete. */
export const KEPT_REPOSITORY = "dockform-kept";

export interface ImageUsers {
  identifier: string;
  /** The host's image IDs, by each name that leads to them. */
  images: ReadonlyMap<string, string>;
  /** All the host's that stay, whoever made them. */
  containers: Pick<Container, "imageId">[];
  /** The IDs and the names of the images that something else may still need. */
  needed: string[];
}

export interface OldImage {
  id: string;
  /** Its tags, all of which are ours. */
  tags: string[];
  services: string[];
}

/** The service's images once it runs `image`, newest first. All but the first `keep` are old. */
export function withCurrent(images: DeployedImage[], image: DeployedImage | undefined, keep: number): DeployedImage[] {
  const earlierNames = images.find(({ id }) => id === image?.id)?.names ?? [];
  const current = image ? [{ id: image.id, names: [...new Set([...earlierNames, ...image.names])] }] : [];
  const all: DeployedImage[] = [...current, ...images.filter(({ id }) => id !== image?.id)];
  const kept = all.filter(({ isOld }) => !isOld).slice(0, keep);
  return all.map((each) => (kept.includes(each) ? each : { ...each, isOld: true }));
}

export function idsToKeep(history: ImageHistory = {}): string[] {
  return Object.values(history).flatMap((images) => images.flatMap(({ id, isOld }) => (isOld ? [] : id)));
}

/** A tag that we have not deployed shows that someone else wants the image. */
export function removableImages(history: ImageHistory, host: ImageUsers): OldImage[] {
  const { identifier, images, containers, needed } = host;
  const inUse = new Set([
    ...idsToKeep(history),
    ...containers.map(({ imageId }) => imageId),
    ...needed.map((name) => images.get(isImageId(name) ? name : imageName(name))),
  ]);
  const uses = Object.entries(history).flatMap(([service, all]) => all.map((image) => ({ ...image, service })));
  return [...Map.groupBy(uses, ({ id }) => id)].flatMap(([id, same]) => {
    if (inUse.has(id) || !images.has(id)) return [];
    const tags = [...images].flatMap(([name, other]) =>
      other === id && name !== id && !name.includes("@") ? name : [],
    );
    const ours = [keptTagOf(identifier, id), ...same.flatMap(({ names }) => names)];
    if (!tags.every((tag) => ours.includes(tag) || ours.includes(maskName(tag)))) return [];
    return [{ id, tags, services: same.map(({ service }) => service) }];
  });
}

/** A tag has at most 128 characters, and does not start with "-". No identifier has a "_". */
export function keptTagOf(identifier: string, imageId: string): string {
  return `${KEPT_REPOSITORY}:${identifier.slice(0, 100).replace(/^-/, "_")}_${shortId(imageId)}`;
}

export function shortId(imageId: string): string {
  return imageId.replace("sha256:", "").slice(0, 12);
}
