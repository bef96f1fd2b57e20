import { randomBytes } from "node:crypto";
import { Project } from "../compose/project";
import { type Rendering, render } from "../compose/render";
import { awaitHealth, withLogs } from "../containers/health";
import type { StackSource } from "../desired";
import { same } from "../digest";
import { removeContainers, restartContainers } from "../docker/containers";
import type { Host } from "../docker/host";
import { type Container, type Inventory, listContainers } from "../docker/inventory";
import { CONFIG_HASH, PROJECT } from "../docker/labels";
import type { Owed, ServiceEntry, StackEntry } from "../docker/record";
import { DockformError } from "../errors";
import { isReplacement, keyedParts, planStack, replicasOf, type StackPlan, type Step, unrecorded } from "./plan";
import { isOutsideHash, type StackSummary, summarise } from "./summary";

export interface DesiredStack {
  context: string;
  key: string;
  discovered: boolean;
  source: StackSource;
  /** The program's values of the variables that the stack may use. */
  variables: Record<string, string>;
  summary: StackSummary;
  /** Seconds to wait for the services to come up; 0 does not wait. */
  wait: number;
}

/** Plans and deploys one stack on its host. */
export class Deployment {
  private rendering?: Promise<Rendering>;
  private readonly project: string;

  constructor(
    private readonly host: Host,
    private readonly stack: DesiredStack,
    private readonly guarded?: boolean,
  ) {
    this.project = stack.summary.project;
  }

  /** `expected` is what this run's filesets will owe, but have not yet put in the record. */
  async plan(inventory: Inventory, containers: Container[], expected: Owed = {}): Promise<StackPlan> {
    const record = await this.host.record();
    const entry = record.get("stacks", this.project);
    const unknown = unrecorded(this.stack.summary, containers, entry);
    const outdated =
      unknown.length > 0 ? await (await this.open(inventory)).outdated(unknown, containers) : new Set<string>();
    const owed = { ...record.get("restarts", this.project), ...expected };
    const { identifier } = this.host;
    return planStack(this.stack.summary, { identifier, inventory, containers, entry, owed, outdated });
  }

  /** Plans again when its turn comes. `makeRoom` runs before any container is created. */
  async apply(planned: Step[], makeRoom: () => Promise<void>): Promise<Container[]> {
    const { docker } = this.host.daemon;
    const record = await this.host.record();
    const begin = async (steps: Step[]): Promise<void> => {
      if (steps.length > 0)
        await record.set("stacks", this.project, underWay(await this.entry(), this.stack.summary, steps));
    };
    // Before the stack's turn, so that all the stacks that wait share one write.
    await begin(planned);
    const touched = await this.host.slot(async () => {
      const inventory = await this.host.observeAgain(this.project);
      const { steps, dropped, spares } = await this.plan(inventory, inventory.containers);
      const services = steps.map(({ service }) => service);
      const project = steps.some(needsCompose) ? await this.open(inventory) : undefined;
      await begin(steps);
      const builds = steps.filter(({ build }) => build).map(({ service }) => service);
      if (builds.length > 0) await project?.build(builds);
      // Before anything is removed, so that an image that cannot be had costs no running service.
      const pulls = steps.filter(({ pull }) => pull).map(({ service }) => service);
      if (pulls.length > 0) await project?.pull(pulls);
      await removeContainers(docker, [...new Set([...dropped, ...spares])]);
      if (project) {
        await makeRoom();
        await bringUp(project, steps).catch(async (error: unknown) => {
          throw await withLogs(error, docker, () => this.containers());
        });
      }
      const restarts = steps.flatMap((step) => step.containers ?? []);
      const alive = new Set(restarts.length > 0 ? (await this.containers()).map(({ id }) => id) : []);
      await restartContainers(
        docker,
        restarts.filter(({ id }) => alive.has(id)),
      );
      return services;
    });

    let containers = await this.containers();
    if (touched.length > 0 && this.stack.wait > 0) {
      const awaited = touched.flatMap((service) => replicasOf(containers, service));
      await awaitHealth(docker, awaited, this.stack.wait).catch(async (error: unknown) => {
        await this.remember(containers, touched);
        throw error;
      });
      containers = await this.containers();
    }
    await this.remember(containers, [], touched);
    return containers;
  }

  private async remember(containers: Container[], unsettled: string[], seen: string[] = []): Promise<void> {
    const record = await this.host.record();
    const entry = await this.entry();
    const services = this.stack.summary.services.map((service): [string, ServiceEntry] => {
      const replicas = replicasOf(containers, service.name);
      const exited = replicas.length > 0 && replicas.every(({ exitCode }) => exitCode === 0);
      return [
        service.name,
        {
          parts: keyedParts(service, entry.salt),
          image: service.image,
          hashes: [...new Set(replicas.map(({ labels }) => labels[CONFIG_HASH] ?? ""))],
          finished: exited && (seen.includes(service.name) || Boolean(entry.services[service.name]?.finished)),
        },
      ];
    });
    await Promise.all([
      record.set("stacks", this.project, { ...entry, services: Object.fromEntries(services), unsettled }),
      record.set("restarts", this.project, undefined),
    ]);
  }

  private async entry(): Promise<StackEntry> {
    const { context, key, discovered } = this.stack;
    const old = (await this.host.record()).get("stacks", this.project);
    return {
      salt: randomBytes(16).toString("hex"),
      services: {},
      unsettled: [],
      ...old,
      context,
      key,
      discovered,
      guarded: this.guarded,
    };
  }

  private containers(): Promise<Container[]> {
    return listContainers(this.host.daemon.docker, { label: [`${PROJECT}=${this.project}`] });
  }

  private async open(inventory: Inventory): Promise<Project> {
    const { source, variables, summary } = this.stack;
    this.rendering ??= render(source, { ...process.env, ...variables });
    const rendering = await this.rendering;
    const digests = ({ project, services }: StackSummary): unknown => [project, services.map(({ parts }) => parts)];
    if (!same(digests(summarise(rendering)), digests(summary))) {
      throw new DockformError("other", "its files or variables changed while this run was under way. Run it again.");
    }
    return new Project(this.host, source.root, rendering, inventory);
  }
}

/**
 * The record while the steps are carried out. If they fail, nothing on the host shows whether a build or a config was
 * replaced, so those parts match no version until a run has gone through.
 */
function underWay(entry: StackEntry, summary: StackSummary, steps: Step[]): StackEntry {
  const services = { ...entry.services };
  for (const service of summary.services) {
    if (!steps.some((step) => step.service === service.name && isReplacement(step))) continue;
    const wanted = keyedParts(service, entry.salt);
    const old = services[service.name];
    const doubtful = Object.keys(wanted).filter((part) => isOutsideHash(part) && old?.parts[part] !== wanted[part]);
    if (doubtful.length === 0) continue;
    const known = old ?? { parts: wanted, image: service.image, hashes: [], finished: false };
    services[service.name] = {
      ...known,
      parts: { ...known.parts, ...Object.fromEntries(doubtful.map((part) => [part, ""])) },
    };
  }
  return { ...entry, services, unsettled: steps.map(({ service }) => service) };
}

function needsCompose({ verb }: Step): boolean {
  return verb !== "restart" && verb !== "wait for";
}

async function bringUp(project: Project, steps: Step[]): Promise<void> {
  const named = (...verbs: Step["verb"][]): string[] =>
    steps.filter(({ verb }) => verbs.includes(verb)).map(({ service }) => service);
  const replaced = named("create", "recreate");
  const kept = named("start", "scale");
  if (kept.length === 0) return project.up(["--force-recreate"], replaced);
  // Both kinds start in one call, so that Compose orders them by their dependencies.
  if (replaced.length > 0) await project.up(["--force-recreate", "--no-start"], replaced);
  await project.up(["--no-recreate"], [...replaced, ...kept]);
}
