/** Carries a stack's steps out on its containers: stops them, has Compose create the new ones, and starts them. */
import type { Project } from "../compose/project";
import { Lifecycle } from "../containers/lifecycle";
import { inOrder, unitsOf } from "../containers/order";
import { type RulesOf, rulesInLabels } from "../containers/rules";
import { type Container, isActive, listProject, replicasOf } from "../docker/inventory";
import { gather, messageOf, tolerating } from "../errors";
import type { Host } from "../host/host";
import type { Rejoin, StackEntry } from "../host/record";
import { putNetworkBack, takeNetworkAway } from "../networks/apply";
import { isReplacement, type StackPlan, type Step } from "./steps";
import type { ServiceSummary, StackSummary } from "./summary";

export class Rollout {
  private readonly services: Map<string, ServiceSummary>;
  /** Old containers stop by the hooks that they were deployed with, and everything starts by the current ones. */
  private readonly oldRules: RulesOf;
  private readonly stopping: Lifecycle;
  private readonly starting: Lifecycle;

  constructor(
    private readonly host: Host,
    private readonly summary: StackSummary,
    private readonly plan: StackPlan,
    private readonly openProject: () => Promise<Project>,
    entry?: StackEntry,
  ) {
    this.services = new Map(summary.services.map((service) => [service.name, service]));
    const newRules: RulesOf = (container) =>
      this.services.get(container.service ?? "")?.rules ?? rulesInLabels(container);
    this.oldRules = (container) => entry?.services[container.service ?? ""]?.rules ?? newRules(container);
    this.stopping = new Lifecycle(host, this.oldRules);
    this.starting = new Lifecycle(host, newRules);
  }

  /** `before` is the project's containers. `handOver` runs before any container is created. */
  async carryOut(before: Container[], handOver: () => Promise<void>): Promise<void> {
    const { steps, dropped, surplus, leftovers } = this.plan;
    const changing = steps.filter(({ verb }) => verb !== "wait for");
    const disturbed = this.replicasOf(
      before,
      changing.filter((step) => step.verb === "recreate" || step.restarts),
    ).filter(isActive);
    await this.starting.checkDependencies(disturbed, new Set(changing.map(({ service }) => service)));
    const create = await this.prepareCreation(before);

    await this.stopping.remove([...new Set([...dropped, ...leftovers, ...surplus])]);
    if (changing.length === 0) return;
    await handOver();
    await this.unpause(this.replicasOf(before, changing));
    const removedNetworks: Rejoin[] = [];
    try {
      await this.stopping.stop(this.withoutThoseComposeStops(disturbed, before));
      for (const name of this.plan.networks) removedNetworks.push(await takeNetworkAway(this.host.daemon, name));
      await create();
      await this.start(changing, before);
    } catch (error) {
      await this.bringBack(before, removedNetworks).catch((failure: unknown) => this.host.warn(messageOf(failure)));
      throw error;
    }
  }

  /** Asks Compose its questions now, while the services still run, and returns what creates the containers. */
  private async prepareCreation(before: Container[]): Promise<() => Promise<void>> {
    const { steps } = this.plan;
    const names = (list: Step[]): string[] => list.map(({ service }) => service);
    const needsOrder = steps.some(
      (step) => isReplacement(step) && this.services.get(step.service)?.joins.some((join) => join.byContainerName),
    );
    const recreates = needsOrder || steps.some(({ verb }) => verb === "recreate");
    const replaced = recreates ? names(steps.filter(isReplacement)) : [];
    const added = names(steps.filter((step) => this.addsContainers(step, before))).filter(
      (name) => !replaced.includes(name),
    );
    if (replaced.length + added.length === 0) return async () => undefined;

    const project = await this.openProject();
    const together = recreates && !needsOrder && (await this.sparesDependencies(project, replaced, before));
    return async () => {
      if (together) await project.recreate(replaced);
      if (added.length > 0) await project.create(added);
      if (recreates && !together) await this.recreateOneByOne(project, replaced);
    };
  }

  private addsContainers({ verb, service }: Step, before: Container[]): boolean {
    const { replicas, provided } = this.services.get(service) as ServiceSummary;
    return verb === "create" || provided || (verb === "scale" && replicasOf(before, service).length < replicas);
  }

  /** Compose also recreates a dependency whose hash differs from its own, as after an upgrade. The plan did not show that. */
  private async sparesDependencies(project: Project, replaced: string[], before: Container[]): Promise<boolean> {
    const needed = new Set(replaced);
    for (const name of needed) for (const other of this.dependenciesOf(name)) needed.add(other);
    const others = [...needed].filter((name) => !replaced.includes(name)).flatMap((name) => replicasOf(before, name));
    return others.length === 0 || (await project.wouldRecreate(replaced, others)).length === 0;
  }

  private readonly dependenciesOf = (name: string): string[] =>
    this.services.get(name)?.rules.dependsOn.map(({ service }) => service) ?? [];

  private recreateOneByOne(project: Project, replaced: string[]): Promise<void> {
    return inOrder(replaced, this.dependenciesOf, async (name) => {
      if (!replaced.includes(name)) return;
      const containers = await this.containers();
      const joined = (this.services.get(name)?.joins ?? [])
        .filter(({ shares, byContainerName }) => shares !== "volumes_from" && !byContainerName)
        .map(({ shares, service }) => [shares, `container:${replicasOf(containers, service)[0]?.id}`]);
      // Two runs of Compose at once could both create a network that is missing.
      await this.host.exclusively(`project ${this.summary.project}`, () =>
        project.recreateAlone(name, Object.fromEntries(joined)),
      );
    });
  }

  /**
   * Compose stops a container only once its replacement exists, so a failed creation costs nothing. That is left to it
   * for a container that would be the last to stop anyway, and has no hook to run.
   */
  private withoutThoseComposeStops(containers: Container[], before: Container[]): Container[] {
    if (this.plan.networks.length > 0) return containers;
    const recreated = this.plan.steps.filter(({ verb }) => verb === "recreate").map(({ service }) => service);
    const last = unitsOf(before, this.oldRules).filter((unit) => {
      const needed = new Set(unit.dependsOn.map((dependency) => dependency.unit));
      for (const each of needed) for (const dependency of each.dependsOn) needed.add(dependency.unit);
      const holdsOthersUp = [...needed].some((each) => each.containers.some((member) => containers.includes(member)));
      const { hooks } = this.oldRules(unit.containers[0] as Container);
      return recreated.includes(unit.name) && !hooks.preStop?.length && !holdsOthersUp;
    });
    return containers.filter((container) => !last.some((unit) => unit.containers.includes(container)));
  }

  private async unpause(containers: Container[]): Promise<void> {
    const paused = containers.filter(({ state }) => state === "paused");
    for (const container of paused) container.state = "running";
    await gather(paused.map(({ id }) => tolerating([404], this.host.daemon.docker.getContainer(id).unpause())));
  }

  /** Beside the planned ones, it starts whatever Compose itself has stopped on the way. */
  private async start(steps: Step[], before: Container[]): Promise<void> {
    const now = await this.containers();
    const wasRunning = new Set(before.filter(isActive).map(({ id }) => id));
    const stoppedOnTheWay = now.filter(
      (container) =>
        wasRunning.has(container.id) && !container.oneOff && !isActive(container) && container.exitCode !== 0,
    );
    await this.starting.start([...this.replicasOf(now, steps), ...stoppedOnTheWay], async (service) => {
      return Boolean(this.services.get(service)?.startsThroughCompose) && (await this.openProject()).start(service);
    });
  }

  /** Starts the containers again that ran before and still exist. */
  private async bringBack(before: Container[], removedNetworks: Rejoin[]): Promise<void> {
    for (const network of removedNetworks) await putNetworkBack(this.host.daemon, network);
    await this.stopping.resume(before.filter((container) => isActive(container) && !container.oneOff));
  }

  private replicasOf(containers: Container[], steps: Step[]): Container[] {
    return steps.flatMap(({ service }) => replicasOf(containers, service));
  }

  private containers(): Promise<Container[]> {
    return listProject(this.host.daemon.docker, this.summary.project);
  }
}
