/**
 * In the containerd image store, a build deletes the image whose tag it takes, even while containers run from it. So
 * there each image that a rollback may need has a tag of ours. The classic store keeps such an image by itself.
 */

import { isPinned } from "../../docker/image-identity";
import { importImage, tagImage } from "../../docker/images";
import { type Container, listContainers } from "../../docker/inventory";
import { IDENTIFIER, isOurs } from "../../docker/labels";
import type { SavedContainer } from "../../host/entries";
import type { Host } from "../../host/host";
import { idsToKeep, KEPT_REPOSITORY, keptTagOf } from "../../images/history";
import { gather, messageOf, tolerating } from "../../system/errors";
import { getOrCreate } from "../../system/maps";
import { during } from "../../system/progress";

export async function keepImages(host: Host, imageIds: string[]): Promise<void> {
  if (!host.daemon.usesContainerdStore) return;
  const tagged = [...new Set(imageIds)].map((id) =>
    tolerating([404], tagImage(host.daemon.docker, id, keptTagOf(host.identifier, id))),
  );
  await gather(tagged);
}

/** Keeps the images of those containers whose tag a later build could take. Those that are kept already cost no call. */
export async function keepImagesOf(host: Host, containers: Container[]): Promise<void> {
  const { images } = await host.observe();
  const atRisk = containers.filter(
    (each) => isOurs(each, host.identifier) && each.service && !each.oneOff && !isPinned(each.image),
  );
  const untagged = atRisk.map(({ imageId }) => imageId).filter((id) => !images.has(keptTagOf(host.identifier, id)));
  await keepImages(host, untagged);
}

/** For a container whose image was deleted before it was kept. Its settings are saved apart, so its files are enough. */
export function imageFromFilesOf(
  { daemon: { docker, signal } }: Host,
  { id, name, platform }: SavedContainer,
): Promise<string> {
  return during(`copying the files of ${name} for a rollback, since its image was deleted`, async () => {
    const files = await docker.getContainer(id).export();
    return importImage(docker, files, { abortSignal: signal, ...(platform && { platform }) });
  });
}

/** For each host, the release that has not begun yet. */
const nextRelease = new WeakMap<Host, Promise<void>>();

/**
 * Removes our tag from the images that no container of ours, rollback or `keep_images` needs. A failure is only a warning.
 * Each release lists all our containers, so the stacks that wait for their turn share one.
 */
export async function releaseImages(host: Host): Promise<void> {
  if (!host.daemon.usesContainerdStore) return;
  const release = (): Promise<void> => {
    nextRelease.delete(host);
    return removeUnneededTags(host).catch((error: unknown) =>
      host.warn(`cannot remove the unused tags of ${KEPT_REPOSITORY}: ${messageOf(error)}`),
    );
  };
  await getOrCreate(nextRelease, host, () => host.exclusively("kept images", release));
}

/** Other stacks deploy meanwhile. Each notes a container in the record before it removes it, so the record is read last. */
async function removeUnneededTags(host: Host): Promise<void> {
  const { docker } = host.daemon;
  const images = await docker.listImages({ filters: { reference: [`${keptTagOf(host.identifier, "")}*`] } });
  if (images.length === 0) return;
  const containers = await listContainers(docker, { label: [`${IDENTIFIER}=${host.identifier}`] });
  const record = await host.record();
  const saved = record.all("rollbacks").flatMap(([, point]) => point.containers);
  const latest = record.all("stacks").flatMap(([, entry]) => idsToKeep(entry.images));
  const needed = new Set([...[...containers, ...saved].map(({ imageId }) => imageId), ...latest]);
  const removals = images
    .filter(({ Id }) => !needed.has(Id))
    // The daemon refuses to remove the last tag of an image that someone else's container uses.
    .map(({ Id }) => tolerating([404, 409], docker.getImage(keptTagOf(host.identifier, Id)).remove({ noprune: true })));
  await gather(removals);
}
