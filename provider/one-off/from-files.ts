/** Has Compose run a task for a service that has no container, such as one whose profile is off. */

import { fromRoot } from "../compose/placement";
import { type RenderedStack, runResolved } from "../compose/resolved";
import { inspectImage } from "../docker/image-identity";
import { type Container, type InventoryWithoutImages, replicasOf } from "../docker/inventory";
import type { Host } from "../host/host";
import { fetchImages } from "../stacks/fetch-images";
import { ProjectSource } from "../stacks/project-source";
import type { DesiredStack, ServiceSummary } from "../stacks/summary";
import { listOf, shellWord } from "../system/changes";
import { DockformError } from "../system/errors";
import { maskName } from "../system/masking";
import { ownCommand } from "../system/own-command";
import { oneOffDocument } from "./document";
import { type Task, withOneOff } from "./task";

export interface ServiceInFiles {
  desired: DesiredStack;
  service: ServiceSummary;
  /** The names of the manifest's own volumes and networks. */
  declared: string[];
}

/** It may build or pull the image first. Returns the task's exit code. */
export async function runFromFiles(host: Host, wanted: ServiceInFiles, task: Task): Promise<number | undefined> {
  const { desired, service } = wanted;
  const { project } = desired.summary;
  const source = new ProjectSource(host, desired);
  const [stack, inventory] = await Promise.all([source.render(), host.observeAgain()]);
  await requireDeployed(host, wanted, stack, inventory);
  const containers = inventory.containers.filter((each) => each.project === project);
  const image = await imageFor(host, source, service, containers);
  const document = oneOffDocument(stack.rendering.document, service.name, image, inventory);

  return withOneOff(
    host,
    { project, service: service.name, volumes: service.volumes },
    async ({ name, labels, signal }) => {
      const labelling = Object.entries(labels).map(([label, value]) => `--label=${label}=${value}`);
      const flags = ["--rm", "--no-deps", `--name=${name}`, ...labelling, ...flagsOf(task)];
      const args = ["--progress=quiet", "run", ...flags, "--", service.name, ...task.command];
      return (await runResolved(host.daemon, stack, document, args, { isAttached: true, signal })).exitCode;
    },
  );
}

function flagsOf({ variables, entrypoint, user, workdir, hasTerminal }: Task): string[] {
  // Compose splits an entry point into words.
  const settings = { entrypoint: entrypoint && shellWord(entrypoint), user, workdir };
  return [
    ...(hasTerminal ? [] : ["-T"]),
    ...variables.map((variable) => `--env=${variable}`),
    ...Object.entries(settings).flatMap(([flag, value]) => (value === undefined ? [] : `--${flag}=${value}`)),
  ];
}

/** Docker would make an empty folder of a path that was never uploaded, and Compose an empty volume. */
async function requireDeployed(
  host: Host,
  { desired: { key, summary }, service, declared }: ServiceInFiles,
  { source, rendering }: RenderedStack,
  { volumes, networks }: InventoryWithoutImages,
): Promise<void> {
  const entry = (await host.record()).get("stacks", summary.project);
  const apply = `"${ownCommand("apply", "--stack", key)}"`;
  if (!entry || (service.replicas > 0 && entry.services[service.name]))
    throw new DockformError("other", `${key} has no container of ${service.name} on its host. ${apply} deploys it.`);

  const mounts = rendering.placement?.mounts.filter((mount) => mount.service === service.name) ?? [];
  const missing = [
    ...service.volumes.filter((name) => declared.includes(name) && !volumes.has(name)),
    ...service.networks.filter((name) => declared.includes(name) && !networks.has(name)),
    ...mounts
      .filter(({ onHost }) => !entry.folder?.mounts.includes(onHost))
      .map(({ local }) => fromRoot(source.root, local)),
  ];
  if (missing.length === 0) return;
  throw new DockformError(
    "other",
    `${service.name} needs ${maskName(listOf(missing))}, which no deploy has brought to the host. Run ${apply} first. ` +
      "A service that is only for tasks is deployed if it has 0 replicas, and no profile that is off.",
  );
}

/** Another service may run the same image. After a rollback, their tag leads to the one that failed. */
async function imageFor(
  host: Host,
  source: ProjectSource,
  service: ServiceSummary,
  containers: Container[],
): Promise<string> {
  const { project, services } = source.stack.summary;
  const alike = services.filter(({ listedName }) => listedName === service.listedName);
  const [replica] = alike.flatMap(({ name }) => replicasOf(containers, name));
  if (replica && (await inspectImage(host.daemon.docker, replica.imageId))) return replica.imageId;

  // No deploy builds the image of a service whose profile is off.
  const entry = (await host.record()).get("stacks", project);
  const build = service.built && !alike.some(({ name }) => entry?.services[name]);
  const withOne = services.map((each) => (each === service ? { ...each, replicas: 1 } : each));
  await fetchImages(host, source, withOne, [{ service: service.name, verb: "create", reasons: [], build }]);
  return service.reference;
}
