/** Looks closely at a stack's images: those that run, those in their registries, and those to build here. */

import type Docker from "dockerode";
import type { Daemon } from "../docker/daemon";
import { compareImages, imageName, inspectImage, isImageId, isPinned } from "../docker/image-identity";
import { type Container, type Inventory, replicasOf } from "../docker/inventory";
import type { StackEntry } from "../host/entries";
import { findObstacles } from "../images/local-build";
import { registryDigest } from "../registry/digest";
import { messageOf } from "../system/errors";
import { changedTraits } from "./entry";
import type { ProjectSource } from "./project-source";
import type { ServiceSummary, StackSummary } from "./summary";
import { isBuildTrait } from "./traits";

export interface Subject {
  daemon: Daemon;
  summary: StackSummary;
  /** The project's containers. */
  containers: Container[];
  entry?: StackEntry;
}

interface RunningImages {
  /** By container ID, the image that its tag leads to now, if that has the same config and layers as its own. */
  sameImages: Record<string, string>;
  /** The IDs of the containers whose image has been deleted, with no equal one in its place. */
  withoutImage: string[];
}

export interface ImageEvidence extends RunningImages {
  /** Images for which the registry has another digest than the host. */
  newerInRegistry: string[];
  /** By service, why this machine cannot build its image for the host. */
  buildObstacles: Record<string, string>;
  warnings: string[];
}

type Findings = Omit<ImageEvidence, keyof RunningImages>;

export async function gatherImageEvidence(
  subject: Subject,
  inventory: Inventory,
  source: ProjectSource,
): Promise<ImageEvidence> {
  const { daemon, summary, containers } = subject;
  const evidence: Findings = { newerInRegistry: [], buildObstacles: {}, warnings: [] };
  const refreshed = summary.services.filter(({ pullPolicy }) => pullPolicy.refreshAfter !== undefined);
  const byImage = [...Map.groupBy(refreshed, ({ listedName }) => listedName).values()];
  const [running] = await Promise.all([
    compareRunningImages(daemon.docker, summary.services, containers, inventory.images),
    checkLocalBuilds(subject, inventory, source, evidence),
    ...byImage.map((users) => askRegistry(subject, users, inventory, evidence)),
  ]);
  return { ...evidence, ...running };
}

/** A plan that builds nothing needs no Docker on this machine. */
async function checkLocalBuilds(
  { daemon, summary, entry }: Subject,
  { images }: Inventory,
  source: ProjectSource,
  evidence: Findings,
): Promise<void> {
  if (!source.stack.buildsLocally) return;
  const built = summary.services.filter((service) => service.built);
  const mayBeDue = (service: ServiceSummary): boolean =>
    !entry?.services[service.name] ||
    !images.has(service.listedName) ||
    changedTraits(service, entry).some(isBuildTrait);
  if (!built.some(mayBeDue)) return;
  const names = built.map(({ name }) => name);
  evidence.buildObstacles = await findObstacles(daemon, await source.render(), names);
}

async function askRegistry(
  { daemon, containers }: Subject,
  users: ServiceSummary[],
  { images }: Inventory,
  evidence: Findings,
): Promise<void> {
  const { reference, listedName, image } = users[0] as ServiceSummary;
  // Someone may have taken the tag off the image that runs.
  const current = images.get(listedName) ?? users.flatMap(({ name }) => replicasOf(containers, name))[0]?.imageId;
  if (isPinned(reference) || !current) return;
  const period = Math.min(...users.map(({ pullPolicy }) => pullPolicy.refreshAfter ?? 0));
  if (period > 0 && (await secondsSinceTagged(daemon.docker, reference)) < period) return;
  try {
    const digest = await registryDigest(daemon, reference);
    const pulled = images.get(imageName(`${reference}@${digest}`)) ?? images.get(digest);
    if (pulled !== current) evidence.newerInRegistry.push(listedName);
  } catch (error) {
    evidence.warnings.push(`cannot ask the registry for a newer ${image}, so the host's stays: ${messageOf(error)}`);
  }
}

/** Compose counts a pull policy's period from this time too. Some daemons do not note it for a pull. */
async function secondsSinceTagged(docker: Docker, reference: string): Promise<number> {
  const image = (await inspectImage(docker, reference)) as { Metadata?: { LastTagTime?: string } } | undefined;
  return (Date.now() - (Date.parse(image?.Metadata?.LastTagTime ?? "") || 0)) / 1000;
}

/**
 * Compares what the containers run with the images that their tags have moved to. `images` has the image IDs by name.
 * A container whose tag has not moved costs no call.
 */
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
