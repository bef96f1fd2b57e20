/** Looks closely at what the host's lists and its record cannot tell about a stack. It changes nothing. */

import type Docker from "dockerode";
import type { Project } from "../compose/project";
import { readFile } from "../containers/files";
import { eventsSinceStart } from "../docker/containers";
import type { Daemon } from "../docker/daemon";
import { compareImages, imageName, inspectImage, isImageId, isPinned } from "../docker/image-identity";
import { type Container, type Inventory, isActive, replicasOf } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import type { StackEntry } from "../host/entries";
import { findObstacles } from "../images/local-build";
import { mountsLine } from "../mounts/rules";
import { registryDigest } from "../registry/digest";
import { warningOfFormerValues } from "../secrets/former-values";
import { sha256 } from "../system/digest";
import { messageOf, tolerating } from "../system/errors";
import { maskName } from "../system/masking";
import { changedTraits, isRecorded } from "./entry";
import type { ProjectSource } from "./project-source";
import { formerValuesIn, hidePreviousSecrets } from "./secret-texts";
import type { ServiceSummary, StackSummary } from "./summary";
import { isBuildTrait, isFileTrait, variablesThatDiffer } from "./traits";

interface RunningImages {
  /** By container ID, the image that its tag leads to now, if that has the same config and layers as its own. */
  sameImages: Record<string, string>;
  /** The IDs of the containers whose image has been deleted, with no equal one in its place. */
  withoutImage: string[];
}

export interface Evidence extends RunningImages {
  /** Services without a record whose containers Compose would recreate. */
  outdated: string[];
  /** By service without a record, the variables that have other values in its containers. */
  otherVariables: Record<string, string[]>;
  /** By service, the configs and secrets whose copies in its containers differ from the project's. */
  staleCopies: Record<string, string[]>;
  /** By service, the mounted files that changed after its containers started. */
  newerFiles: Record<string, string[]>;
  /** Images for which the registry has another digest than the host. */
  newerInRegistry: string[];
  /** By service, why this machine cannot build its image for the host. */
  buildObstacles: Record<string, string>;
  /** The IDs of containers that the daemon saw exit with nobody stopping them. */
  endedByThemselves: string[];
  warnings: string[];
}

export interface Subject {
  daemon: Daemon;
  summary: StackSummary;
  /** The project's containers. */
  containers: Container[];
  entry?: StackEntry;
}

/** A service with its containers. `recorded` says that the record describes those. */
interface DeployedService extends Pick<Subject, "entry"> {
  docker: Docker;
  service: ServiceSummary;
  replicas: Container[];
  recorded: boolean;
}

export function noEvidence(): Evidence {
  return {
    sameImages: {},
    withoutImage: [],
    outdated: [],
    otherVariables: {},
    staleCopies: {},
    newerFiles: {},
    newerInRegistry: [],
    buildObstacles: {},
    endedByThemselves: [],
    warnings: [],
  };
}

/** A stack that is as its record says costs no call, unless its pull policy asks for one. */
export async function gatherEvidence(subject: Subject, inventory: Inventory, source: ProjectSource): Promise<Evidence> {
  const evidence = noEvidence();
  const { services } = subject.summary;
  const deployed = services.map((service) => deployedService(subject, service));
  const refreshed = services.filter(({ pullPolicy }) => pullPolicy.refreshAfter !== undefined);
  const [images] = await Promise.all([
    compareRunningImages(subject.daemon.docker, services, subject.containers, inventory.images),
    askCompose(deployed, () => source.open(inventory), evidence),
    checkLocalBuilds(subject, inventory, source, evidence),
    readEvents(subject, evidence),
    ...deployed.flatMap((each) =>
      [compareVariables, compareSecrets, compareFiles, compareWritableFiles].map((step) => step(each, evidence)),
    ),
    ...[...Map.groupBy(refreshed, ({ listedName }) => listedName).values()].map((users) =>
      askRegistry(subject.daemon, users, inventory, evidence),
    ),
  ]);
  evidence.warnings.sort();
  return { ...evidence, ...images };
}

function deployedService({ daemon: { docker }, containers, entry }: Subject, service: ServiceSummary): DeployedService {
  const replicas = replicasOf(containers, service.name);
  return { docker, entry, service, replicas, recorded: isRecorded(replicas, entry?.services[service.name]) };
}

async function askCompose(
  deployed: DeployedService[],
  openProject: () => Promise<Project>,
  evidence: Evidence,
): Promise<void> {
  const unrecorded = deployed.flatMap(({ replicas, recorded }) => (recorded ? [] : replicas));
  if (unrecorded.length === 0) return;
  evidence.outdated = (await (await openProject()).outdated(unrecorded)).flatMap(({ service }) => service ?? []);
}

/** A plan that builds nothing needs no Docker on this machine. */
async function checkLocalBuilds(
  { daemon, summary, entry }: Subject,
  { images }: Inventory,
  source: ProjectSource,
  evidence: Evidence,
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

/** Compose's hash does not tell what differs. A variable that came from someone's shell is the usual cause. */
async function compareVariables(deployed: DeployedService, evidence: Evidence): Promise<void> {
  const { docker, service, replicas, recorded } = deployed;
  if (!replicas[0] || recorded) return;
  const info = await tolerating([404], docker.getContainer(replicas[0].id).inspect());
  evidence.otherVariables[service.name] = variablesThatDiffer(service.traits, info?.Config.Env ?? []);
}

async function compareSecrets(deployed: DeployedService, evidence: Evidence): Promise<void> {
  const { docker, entry, service, replicas, recorded } = deployed;
  const { secretTexts, longerSecrets } = service;
  if (!replicas[0] || secretTexts.length + longerSecrets.length === 0) return;
  const changed = changedTraits(service, entry);
  if (recorded && changed.length === 0) return;
  const container = docker.getContainer(replicas[0].id);
  const dropped = changed.filter((trait) => !(trait in service.traits));
  await hidePreviousSecrets(container, secretTexts, dropped);
  const keys = longerSecrets.length > 0 ? await formerValuesIn(container, longerSecrets) : [];
  if (keys.length > 0) evidence.warnings.push(warningOfFormerValues(service.name, keys));
}

/** Compose's hash covers no file's content, so without a record the files themselves are compared. */
async function compareFiles(deployed: DeployedService, evidence: Evidence): Promise<void> {
  const { docker, entry, service, replicas, recorded } = deployed;
  const isUnknown = ({ trait }: { trait: string }): boolean =>
    !recorded || (isFileTrait(trait) && entry?.services[service.name]?.parts[trait] === undefined);
  const [copied, mounted] = [service.copiedFiles.filter(isUnknown), service.mountedFiles.filter(isUnknown)];
  if (copied.length + mounted.length === 0) return;

  const [stale, newer] = [new Set<string>(), new Set<string>()];
  // Files are copied in and mounted at each start, so a container that never started has nothing to compare.
  for (const { id, name } of replicas.filter(({ state }) => !["created", "dead", "removing"].includes(state))) {
    const container = docker.getContainer(id);
    const startedAt = Date.parse((await container.inspect()).State.StartedAt);
    for (const { trait, changedAt } of mounted) if (changedAt > startedAt) newer.add(trait);
    for (const { trait, target, sha256: wanted } of copied) {
      const file = await readFile(container, target).catch(() => null);
      if (file && sha256(file.content) === wanted) continue;
      // The archive's times are rounded to whole seconds.
      const isEdited = file && (file.mtime?.getTime() ?? 0) > startedAt + 1000;
      if (file !== null && !isEdited) stale.add(trait);
      else evidence.warnings.push(`cannot tell whether ${name} has the current ${trait}: ${whyUnknown(file)}`);
    }
  }
  evidence.staleCopies[service.name] = [...stale];
  evidence.newerFiles[service.name] = [...newer];
}

/** Nothing shows who has written into a file, so the service runs on, and the plan says so. */
async function compareWritableFiles(
  { docker, entry, service, replicas }: DeployedService,
  evidence: Evidence,
): Promise<void> {
  const running = replicas.find(isActive);
  if (!running || service.writableFiles.length === 0 || changedTraits(service, entry).length > 0) return;
  const inDoubt = service.writableFiles.filter(
    ({ trait, isInPlace, changedAt }) =>
      changedAt > running.created * 1000 && (isInPlace || entry?.services[service.name]?.parts[trait] === undefined),
  );
  const details = inDoubt.length > 0 ? await tolerating([404], docker.getContainer(running.id).inspect()) : undefined;
  for (const { path } of inDoubt.filter(({ changedAt }) => changedAt > Date.parse(details?.State.StartedAt ?? ""))) {
    evidence.warnings.push(
      `${maskName(path)} has changed, and ${service.name} is not restarted, since it may have written that itself. ` +
        `"${mountsLine([path], "upload")}" restarts it on each change, and "data" hides this warning.`,
    );
  }
}

function whyUnknown(file: object | null | undefined): string {
  const cause = file ? "the container has edited its copy" : "its copy cannot be read";
  return `the host has no record of it, and ${cause}. Remove the container to have it created afresh.`;
}

async function askRegistry(
  daemon: Daemon,
  users: ServiceSummary[],
  { images }: Inventory,
  evidence: Evidence,
): Promise<void> {
  const { reference, listedName, image } = users[0] as ServiceSummary;
  if (isPinned(reference) || !images.has(listedName)) return;
  const period = Math.min(...users.map(({ pullPolicy }) => pullPolicy.refreshAfter ?? 0));
  if (period > 0 && (await secondsSinceTagged(daemon.docker, reference)) < period) return;
  try {
    const pulled = images.get(imageName(`${reference}@${await registryDigest(daemon, reference)}`));
    if (pulled !== images.get(listedName)) evidence.newerInRegistry.push(listedName);
  } catch (error) {
    evidence.warnings.push(`cannot ask the registry for a newer ${image}, so the host's stays: ${messageOf(error)}`);
  }
}

/** Compose counts a pull policy's period from this time too. Some daemons do not note it for a pull. */
async function secondsSinceTagged(docker: Docker, reference: string): Promise<number> {
  const image = (await inspectImage(docker, reference)) as { Metadata?: { LastTagTime?: string } } | undefined;
  return (Date.now() - (Date.parse(image?.Metadata?.LastTagTime ?? "") || 0)) / 1000;
}

/** An exit code of 0 does not tell a finished job from a server that was stopped. The daemon's last 256 events may. */
async function readEvents(
  { daemon: { docker }, summary, containers, entry }: Subject,
  evidence: Evidence,
): Promise<void> {
  const isInDoubt = ({ name, role }: ServiceSummary): boolean =>
    role === "unknown" &&
    !entry?.services[name]?.finished &&
    replicasOf(containers, name).some(({ exitCode }) => exitCode === 0);
  if (!summary.services.some(isInDoubt)) return;

  const sinceStart = await eventsSinceStart(docker, { label: [`${PROJECT}=${summary.project}`] });
  for (const [id, actions] of sinceStart) if (actions.join() === "die") evidence.endedByThemselves.push(id);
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
