/**
 * In the containerd image store, a build deletes the image whose tag it takes, even while containers run from it. So
 * there each image that a rollback may need has a tag of ours. The classic store keeps such an image by itself.
 */

import { listContainers } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import { gather, messageOf, tolerating } from "../errors";
import type { Host } from "../host/host";

const REPOSITORY = "dockform-kept";

export async function keepImages(host: Host, imageIds: string[]): Promise<void> {
  if (!host.daemon.usesContainerdStore) return;
  const tagged = [...new Set(imageIds)].map((id) =>
    tolerating([404], host.daemon.docker.getImage(id).tag({ repo: REPOSITORY, tag: tagOf(host, id) })),
  );
  await gather(tagged);
}

/** Removes our tag from the images that neither a container of ours nor a rollback needs. A failure is only a warning. */
export async function releaseImages(host: Host): Promise<void> {
  if (!host.daemon.usesContainerdStore) return;
  await host
    .exclusively("kept images", () => removeUnneededTags(host))
    .catch((error: unknown) => host.warn(`cannot remove the unused tags of ${REPOSITORY}: ${messageOf(error)}`));
}

/** Other stacks deploy meanwhile. Each notes a container in the record before it removes it, so the record is read last. */
async function removeUnneededTags(host: Host): Promise<void> {
  const { docker } = host.daemon;
  const images = await docker.listImages({ filters: { reference: [`${REPOSITORY}:${tagOf(host, "")}*`] } });
  if (images.length === 0) return;
  const containers = await listContainers(docker, { label: [`${IDENTIFIER}=${host.identifier}`] });
  const saved = (await host.record()).all("rollbacks").flatMap(([, point]) => point.containers);
  const needed = new Set([...containers, ...saved].map(({ imageId }) => imageId));
  const removals = images
    .filter(({ Id }) => !needed.has(Id))
    // The daemon refuses to remove the last tag of an image that someone else's container uses.
    .map(({ Id }) =>
      tolerating([404, 409], docker.getImage(`${REPOSITORY}:${tagOf(host, Id)}`).remove({ noprune: true })),
    );
  await gather(removals);
}

/** A tag has at most 128 characters, and does not start with "-". No identifier has a "_". */
function tagOf({ identifier }: Host, imageId: string): string {
  return `${identifier.slice(0, 100).replace(/^-/, "_")}_${imageId.replace("sha256:", "").slice(0, 12)}`;
}
