/** Removes the old images that the preview has named, unless they are needed after all. */

import { listContainers, listImages } from "../docker/inventory";
import type { Host } from "../host/host";
import { type OldImage, removableImages } from "../images/history";
import { messageOf, tolerating } from "../system/errors";
import { during } from "../system/progress";
import { namesUsedBy, neededByOthers } from "./old-images";
import type { StackSummary } from "./summary";

/** The deploy has succeeded by now, so a failure is only a warning. The next deploy tries again. */
export async function removeOldImages(host: Host, summary: StackSummary, previewed: OldImage[]): Promise<void> {
  if (previewed.length === 0) return;
  await host
    .exclusively("old images", () => during("removing old images", () => remove(host, summary, previewed)))
    .catch((error: unknown) => host.warn(`cannot remove the old images of ${summary.project}: ${messageOf(error)}`));
}

async function remove(host: Host, summary: StackSummary, previewed: OldImage[]): Promise<void> {
  const {
    identifier,
    daemon: { docker },
  } = host;
  const [images, containers, record] = await Promise.all([
    listImages(docker),
    listContainers(docker, {}),
    host.record(),
  ]);
  const history = record.get("stacks", summary.project)?.images ?? {};
  const needed = [...namesUsedBy(summary), ...neededByOthers(record, summary.project)];
  const removable = removableImages(history, { identifier, images, containers, needed });
  for (const { id, tags } of removable.filter((image) => previewed.some((shown) => shown.id === image.id))) {
    // The daemon refuses if another image is built on it, or a container has been made from it since.
    for (const name of [...tags, id]) await tolerating([404, 409], docker.getImage(name).remove());
  }
}
