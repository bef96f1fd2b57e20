/** Looks closely at what the host's lists and its record cannot tell about a stack. It changes nothing. */

import type Docker from "dockerode";
import type { Project } from "../compose/project";
import { readFile } from "../containers/files";
import { eventsSinceStart } from "../docker/containers";
import { type Container, type Inventory, isActive, replicasOf } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import { mountsLine } from "../mounts/rules";
import { warningOfFormerValues } from "../secrets/former-values";
import { sha256 } from "../system/digest";
import { tolerating } from "../system/errors";
import { maskName } from "../system/masking";
import { changedTraits, isRecorded } from "./entry";
import { gatherImageEvidence, type ImageEvidence, type Subject } from "./image-evidence";
import type { ProjectSource } from "./project-source";
import { formerValuesIn, hidePreviousSecrets } from "./secret-texts";
import type { ServiceSummary } from "./summary";
import { isFileTrait, variablesThatDiffer } from "./traits";

export interface Evidence extends ImageEvidence {
  /** Services without a record whose containers Compose would recreate. */
  outdated: string[];
  /** By service without a record, the variables that have other values in its containers. */
  otherVariables: Record<string, string[]>;
  /** By service, the configs and secrets whose copies in its containers differ from the project's. */
  staleCopies: Record<string, string[]>;
  /** By service, the mounted files that changed after its containers started. */
  newerFiles: Record<string, string[]>;
  /** The IDs of containers that the daemon saw exit with nobody stopping them. */
  endedByThemselves: string[];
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
  const [images] = await Promise.all([
    gatherImageEvidence(subject, inventory, source),
    askCompose(deployed, () => source.open(inventory), evidence),
    readEvents(subject, evidence),
    ...deployed.flatMap((each) =>
      [compareVariables, compareSecrets, compareFiles, compareWritableFiles].map((step) => step(each, evidence)),
    ),
  ]);
  return { ...evidence, ...images, warnings: [...evidence.warnings, ...images.warnings].sort() };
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
