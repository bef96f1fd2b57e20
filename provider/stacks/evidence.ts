/** Looks closely at what the host's lists and its record cannot tell about a stack. It changes nothing. */
import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import type { Project } from "../compose/project";
import { readFile } from "../containers/files";
import { imageName, inspectImage, isPinned } from "../docker/image-identity";
import { registryDigest } from "../docker/images";
import { type Container, type Inventory, replicasOf } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import type { StackEntry } from "../host/entries";
import { warningOfFormerValues } from "../secrets/former-values";
import { sha256 } from "../system/digest";
import { messageOf, tolerating } from "../system/errors";
import { changedTraits, isRecorded } from "./entry";
import { formerValuesIn } from "./former-values";
import { hidePreviousSecrets } from "./previous-secrets";
import { compareRunningImages, type RunningImages } from "./running-images";
import type { ServiceSummary, StackSummary } from "./summary";
import { variablesThatDiffer } from "./traits";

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
  /** The IDs of containers that the daemon saw exit with nobody stopping them. */
  endedByThemselves: string[];
  warnings: string[];
}

export interface Subject {
  docker: Docker;
  summary: StackSummary;
  /** The project's containers. */
  containers: Container[];
  entry?: StackEntry;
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
    endedByThemselves: [],
    warnings: [],
  };
}

/** A stack that is as its record says costs no call, unless its pull policy asks for one. */
export async function gatherEvidence(
  subject: Subject,
  inventory: Inventory,
  openProject: () => Promise<Project>,
): Promise<Evidence> {
  const evidence = noEvidence();
  const { services } = subject.summary;
  const refreshed = services.filter(({ pullPolicy }) => pullPolicy.refreshAfter !== undefined);
  const [images] = await Promise.all([
    compareRunningImages(subject.docker, services, subject.containers, inventory.images),
    askCompose(subject, openProject, evidence),
    readEvents(subject, evidence),
    ...services.map((service) => compareVariables(subject, service, evidence)),
    ...services.map((service) => compareSecrets(subject, service, evidence)),
    ...services.map((service) => compareFiles(subject, service, evidence)),
    ...[...Map.groupBy(refreshed, ({ listedName }) => listedName).values()].map((users) =>
      askRegistry(subject.docker, users, inventory, evidence),
    ),
  ]);
  evidence.warnings.sort();
  return { ...evidence, ...images };
}

async function askCompose(
  { summary, containers, entry }: Subject,
  openProject: () => Promise<Project>,
  evidence: Evidence,
): Promise<void> {
  const unrecorded = summary.services.flatMap(({ name }) => {
    const replicas = replicasOf(containers, name);
    return isRecorded(replicas, entry?.services[name]) ? [] : replicas;
  });
  if (unrecorded.length === 0) return;
  evidence.outdated = (await (await openProject()).outdated(unrecorded)).flatMap(({ service }) => service ?? []);
}

/** Compose's hash does not tell what differs. A variable that came from someone's shell is the usual cause. */
async function compareVariables(
  { docker, containers, entry }: Subject,
  service: ServiceSummary,
  evidence: Evidence,
): Promise<void> {
  const replicas = replicasOf(containers, service.name);
  if (!replicas[0] || isRecorded(replicas, entry?.services[service.name])) return;
  const info = await tolerating([404], docker.getContainer(replicas[0].id).inspect());
  evidence.otherVariables[service.name] = variablesThatDiffer(service.traits, info?.Config.Env ?? []);
}

async function compareSecrets(
  { docker, containers, entry }: Subject,
  service: ServiceSummary,
  evidence: Evidence,
): Promise<void> {
  const replicas = replicasOf(containers, service.name);
  const { secretTexts, longerSecrets } = service;
  if (!replicas[0] || secretTexts.length + longerSecrets.length === 0) return;
  const changed = changedTraits(service, entry);
  if (isRecorded(replicas, entry?.services[service.name]) && changed.length === 0) return;
  const container = docker.getContainer(replicas[0].id);
  await hidePreviousSecrets(
    container,
    secretTexts,
    changed.filter((trait) => !(trait in service.traits)),
  );
  const keys = longerSecrets.length > 0 ? await formerValuesIn(container, longerSecrets) : [];
  if (keys.length > 0) evidence.warnings.push(warningOfFormerValues(service.name, keys));
}

/** Compose's hash covers no file's content, so without a record the files themselves are compared. */
async function compareFiles(
  { docker, containers, entry }: Subject,
  service: ServiceSummary,
  evidence: Evidence,
): Promise<void> {
  const replicas = replicasOf(containers, service.name);
  const recorded = entry?.services[service.name];
  const isUnknown = ({ trait }: { trait: string }): boolean =>
    !isRecorded(replicas, recorded) || (trait.startsWith("file ") && recorded?.parts[trait] === undefined);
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

function whyUnknown(file: object | null | undefined): string {
  const cause = file ? "the container has edited its copy" : "its copy cannot be read";
  return `the host has no record of it, and ${cause}. Remove the container to have it created afresh.`;
}

async function askRegistry(
  docker: Docker,
  users: ServiceSummary[],
  { images }: Inventory,
  evidence: Evidence,
): Promise<void> {
  const { reference, listedName, image } = users[0] as ServiceSummary;
  if (isPinned(reference) || !images.has(listedName)) return;
  const period = Math.min(...users.map(({ pullPolicy }) => pullPolicy.refreshAfter ?? 0));
  if (period > 0 && (await secondsSinceTagged(docker, reference)) < period) return;
  try {
    const pulled = images.get(imageName(`${reference}@${await registryDigest(docker, reference)}`));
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
async function readEvents({ docker, summary, containers, entry }: Subject, evidence: Evidence): Promise<void> {
  const isInDoubt = ({ name, role }: ServiceSummary): boolean =>
    role === "unknown" &&
    !entry?.services[name]?.finished &&
    replicasOf(containers, name).some(({ exitCode }) => exitCode === 0);
  if (!summary.services.some(isInDoubt)) return;

  // The daemon's own clock: asking up to a time that it has not reached would wait for that time.
  const { SystemTime } = (await docker.info()) as { SystemTime: string };
  const events = await docker.getEvents({
    since: 1,
    until: Date.parse(SystemTime) / 1000 + 0.001,
    filters: { type: ["container"], event: ["start", "kill", "die", "stop"], label: [`${PROJECT}=${summary.project}`] },
  });
  const sinceStart = new Map<string, string[]>();
  for (const line of (await text(events)).split("\n").filter(Boolean)) {
    const { Action, Actor } = JSON.parse(line) as { Action: string; Actor: { ID: string } };
    sinceStart.set(Actor.ID, Action === "start" ? [] : [...(sinceStart.get(Actor.ID) ?? []), Action]);
  }
  for (const [id, actions] of sinceStart) if (actions.join() === "die") evidence.endedByThemselves.push(id);
}
