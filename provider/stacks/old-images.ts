/** Plans which images of a stack's earlier deploys are removed after this one. It is pure. */

import { ownImages } from "../docker/helper";
import { isImageId } from "../docker/image-identity";
import { replicasOf } from "../docker/inventory";
import type { DeployedImage, ImageHistory } from "../host/entries";
import type { RecordReader } from "../host/record";
import { idsToKeep, KEPT_REPOSITORY, type OldImage, removableImages, shortId, withCurrent } from "../images/history";
import { count, listOf } from "../system/changes";
import { maskName } from "../system/masking";
import { servicesToBuild } from "./builds";
import type { PlannedStack } from "./plan";
import { needsImage } from "./steps";
import type { ServiceSummary, StackSummary } from "./summary";

/** It stands for the ID of an image that this run has yet to build or pull. */
const TO_COME = "to come";

/** `all` are the stacks of this run on the host. */
export function planOldImages(stack: PlannedStack, all: PlannedStack[], record: RecordReader): OldImage[] {
  const { desired, seen, plan } = stack;
  if (!seen.entry?.images || !plan.steps.some(needsImage)) return [];
  const fetched = namesFetchedBy(stack);
  const imageOf = ({ listedName }: ServiceSummary): string =>
    (!fetched.includes(listedName) && seen.inventory.images.get(listedName)) || TO_COME;
  const replaced = plan.steps.flatMap(({ verb, service }) =>
    verb === "recreate" ? replicasOf(seen.containers, service) : [],
  );
  const wanted = all.flatMap((each) => namesUsedBy(each.desired.summary)).filter((name) => !fetched.includes(name));
  return removableImages(historyAfter(stack, imageOf) ?? {}, {
    identifier: seen.identifier,
    images: seen.inventory.images,
    containers: seen.inventory.containers.filter((container) => !replaced.includes(container)),
    needed: [...wanted, ...neededByOthers(record, desired.summary.project).filter((name) => !fetched.includes(name))],
  });
}

export function describeOldImages(images: OldImage[], { services }: StackSummary): string {
  const isMoving = (tag: string): boolean => services.some(({ listedName }) => listedName === tag);
  const nameOf = ({ id, tags }: OldImage): string =>
    maskName(tags.find((tag) => !tag.startsWith(`${KEPT_REPOSITORY}:`) && !isMoving(tag)) ?? shortId(id));
  const users = listOf([...new Set(images.flatMap((image) => image.services))]);
  return `after a good deploy, remove ${count(images.length, "old image")} of ${users}: ${listOf(images.map(nameOf))}`;
}

/**
 * The stack's history once its steps are done, and each service has `imageOf` it. An image that the service had before,
 * and that the history lacks, is not from a deploy of ours. Those that have left the host are forgotten.
 */
export function historyAfter(
  stack: PlannedStack,
  imageOf: (service: ServiceSummary) => string | undefined,
): ImageHistory | undefined {
  const { summary, keepImages } = stack.desired;
  if (!keepImages) return undefined;
  const histories = summary.services.map((service) => {
    const known = (stack.seen.entry?.images?.[service.name] ?? []).filter(({ id }) =>
      stack.seen.inventory.images.has(id),
    );
    const id = stack.plan.steps.some((step) => step.service === service.name && needsImage(step)) && imageOf(service);
    const isOurs = id && (known.some((each) => each.id === id) || !imagesBefore(stack, service).includes(id));
    return [service.name, withCurrent(known, isOurs ? entryFor(service, id) : undefined, keepImages)] as const;
  });
  return Object.fromEntries(histories.filter(([, images]) => images.length > 0));
}

/** `history`, with the images that a failed deploy has built or pulled. `images` are the host's IDs by name, since then. */
export function withFailedImages(
  history: ImageHistory,
  { desired, seen }: PlannedStack,
  images: ReadonlyMap<string, string>,
): ImageHistory {
  const failed = desired.summary.services.flatMap((service) => {
    const [known = [], id] = [history[service.name], images.get(service.listedName)];
    if (!id || seen.inventory.images.has(id) || known.some((each) => each.id === id)) return [];
    return [[service.name, [...known, { ...entryFor(service, id), isOld: true }]]];
  });
  return { ...history, ...Object.fromEntries(failed) };
}

/** The IDs and the names of the images that our helpers, a rollback or another stack may need. */
export function neededByOthers(record: RecordReader, project: string): string[] {
  const others = record.all("stacks").flatMap(([name, entry]) => (name === project ? [] : entry));
  const points = record.all("rollbacks").flatMap(([name, point]) => (name === project ? [] : point));
  return [
    ...ownImages(),
    ...others.flatMap(({ images, services }) => [
      ...idsToKeep(images),
      ...Object.values(services).map(({ image }) => image),
    ]),
    ...points.flatMap(({ containers }) => containers.map(({ imageId }) => imageId)),
  ];
}

export function namesUsedBy({ services }: StackSummary): string[] {
  return services.flatMap(({ reference, listedName, otherImages }) => [
    isImageId(reference) ? reference : listedName,
    ...otherImages,
  ]);
}

function namesFetchedBy(stack: PlannedStack): string[] {
  const { desired, seen, plan } = stack;
  const pulled = desired.summary.services.filter(({ name }) =>
    plan.steps.some(({ service, pull }) => pull && service === name),
  );
  const own = [...servicesToBuild(stack), ...pulled].map(({ listedName }) => listedName);
  return [...own, ...Object.keys(seen.effects?.rebuiltBy ?? {})];
}

function imagesBefore({ seen }: PlannedStack, { name, listedName, replicas }: ServiceSummary): (string | undefined)[] {
  const running = replicasOf(seen.containers, name).flatMap(({ id, imageId }) => [
    imageId,
    seen.evidence.sameImages[id],
  ]);
  return replicas > 0 ? running : [...running, seen.inventory.images.get(listedName)];
}

function entryFor({ listedName, otherTags }: ServiceSummary, id: string): DeployedImage {
  return { id, names: [listedName, ...otherTags].map((name) => maskName(name)) };
}
