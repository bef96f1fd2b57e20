/** Compares what a stack's containers run with the images that their tags have moved to. It changes nothing. */
import type Docker from "dockerode";
import { compareImages, isImageId } from "../docker/image-identity";
import { type Container, replicasOf } from "../docker/inventory";
import type { ServiceSummary } from "./summary";

export interface RunningImages {
  /** By container ID, the image that its tag leads to now, if that has the same config and layers as its own. */
  sameImages: Record<string, string>;
  /** The IDs of the containers whose image has been deleted, with no equal one in its place. */
  withoutImage: string[];
}

/** `images` has the image IDs by name. A container whose tag has not moved costs no call. */
export async function compareRunningImages(
  docker: Docker,
  services: ServiceSummary[],
  containers: Container[],
  images: ReadonlyMap<string, string>,
): Promise<RunningImages> {
  const found: RunningImages = { sameImages: {}, withoutImage: [] };
  const comparisons = services.flatMap(({ name, listedName }) =>
    replicasOf(containers, name).map(async (replica) => {
      if (!isImageId(replica.image)) return;
      const imageId = images.get(listedName);
      const verdict = await compareImages(docker, replica, imageId);
      if (verdict === "same" && imageId) found.sameImages[replica.id] = imageId;
      if (verdict === "gone") found.withoutImage.push(replica.id);
    }),
  );
  await Promise.all(comparisons);
  return found;
}
