/** Carries a stack's steps out on its containers: stops them, has Compose create the new ones, and starts them. */
import type { Project } from "../compose/project";
import { Lifecycle, type Replacer, type Starter } from "../containers/lifecycle";
import { unitsOf } from "../containers/order";
import { type Container, isActive, listProject, replicasOf } from "../docker/inventory";
import { type RulesOf, rulesInLabels } from "../docker/service-rules";
import type { Rejoin, StackEntry } from "../host/entries";
import type { Host } from "../host/host";
import { putNetworkBack, takeNetworkAway } from "../networks/apply";
import { gather, tolerating } from "../system/errors";
import { prepareCreation } from "./creation";
import { withDependencies } from "./service-rules";
import { StartFirstUpdate } from "./start-first";
import { leavesRunning, type StackPlan, type Step } from "./steps";
import type { ServiceSummary, StackSummary } from "./summary";

export interface RolloutOptions {
  openProject(): Promise<Project>;
  /** What the record said of the stack before this run. */
  entry?: StackEntry;
  wait: number;
  /** The stack has a version to go back to. */
  canRollBack: boolean;
  /** Runs before any container is created. */
  handOver(): Promise<void>;
  /** Stops these containers and copies the stack's data, if that is to be done. */
  saveData(lifecycle: Lifecycle, writers: Container[]): Promise<void>;
}

export class Rollout {
  private readonly services: Map<string, ServiceSummary>;
  /** Old containers stop by the hooks that they were deployed with, and everything starts by the current ones. */
  private readonly oldRules: RulesOf;
  private readonly stopping: Lifecycle;
  private readonly starting: Lifecycle;
  private readonly removedNetworks: Rejoin[] = [];
  /** The containers that ran when the first of them was stopped. */
  private running: Container[] = [];

  constructor(
    private readonly host: Host,
    private readonly summary: StackSummary,
    private readonly plan: StackPlan,
    private readonly options: RolloutOptions,
  ) {
    this.services = new Map(summary.services.map((service) => [service.name, service]));
    const newRules: RulesOf = (container) =>
      this.services.get(container.service ?? "")?.rules ?? rulesInLabels(container);
    this.oldRules = (container) => options.entry?.services[container.service ?? ""]?.rules ?? newRules(container);
    this.stopping = new Lifecycle(host, this.oldRules);
    this.starting = new Lifecycle(host, newRules, options.canRollBack);
  }

  /** `before` is the project's containers. */
  async carryOut(before: Container[]): Promise<void> {
    const { steps, dropped, surplus, leftovers } = this.plan;
    const changing = steps.filter((step) => !leavesRunning(step));
    const disturbing = changing.filter((step) => step.verb === "recreate" || step.restarts);
    const disturbed = this.replicasOf(before, disturbing).filter(isActive);
    await this.starting.checkDependencies(disturbed, new Set(changing.map(({ service }) => service)));
    const create = await prepareCreation(this.host, this.summary, this.plan, before, this.options.openProject);

    this.running = before.filter((container) => isActive(container) && !container.oneOff);
    await this.stopping.remove([...new Set([...dropped, ...leftovers, ...surplus])]);
    if (changing.length === 0) return;
    await this.options.handOver();
    await this.unpause(this.replicasOf(before, changing));

    const replacers = this.replacersFor(disturbing);
    const stoppedNow = disturbed.filter(({ service = "" }) => !replacers.has(service));
    await this.options.saveData(this.stopping, stoppedNow);
    await this.stopping.stop(this.withoutThoseComposeStops(stoppedNow, before));
    for (const name of this.plan.networks) this.removedNetworks.push(await takeNetworkAway(this.host.daemon, name));
    await create();
    await this.start(changing, before, replacers);
  }

  async awaitJobs(): Promise<void> {
    const jobs = this.plan.steps.filter(({ service }) => this.services.get(service)?.role === "job");
    if (jobs.length > 0) await this.starting.awaitJobs(this.replicasOf(await this.containers(), jobs));
  }

  /** After a failure without a rollback, starts the containers again that ran before and still exist. */
  async bringBack(): Promise<void> {
    for (const network of this.removedNetworks) await putNetworkBack(this.host.daemon, network);
    await this.stopping.resume(this.running);
  }

  /** A start-first service runs on until its turn. So does one that restarts after it, or it would be down all that time. */
  private replacersFor(steps: Step[]): Map<string, Replacer> {
    const { host, summary, stopping, starting } = this;
    const replacers = new Map<string, Replacer>();
    for (const { service } of steps.filter(({ startFirst }) => startFirst)) {
      replacers.set(service, async () => {
        const project = await this.options.openProject();
        const setting = { host, project, projectName: summary.project, stopping, starting, wait: this.options.wait };
        return new StartFirstUpdate(this.services.get(service) as ServiceSummary, setting).carryOut();
      });
    }
    const startedFirst = [...replacers.keys()];
    for (const { service } of steps.filter(({ verb }) => verb === "restart")) {
      if (![...withDependencies([service], summary.services)].some((name) => startedFirst.includes(name))) continue;
      replacers.set(service, async () => {
        const replicas = replicasOf(await this.containers(), service);
        await stopping.stop(replicas);
        await starting.start(replicas, { starter: this.startThroughCompose });
        return replicas;
      });
    }
    return replacers;
  }

  /**
   * Compose stops a container only once its replacement exists, so a failed creation costs nothing. That is left to it
   * for a container that would be the last to stop anyway, and has no hook to run.
   */
  private withoutThoseComposeStops(containers: Container[], before: Container[]): Container[] {
    if (this.plan.networks.length + this.plan.savedVolumes.length > 0) return containers;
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

  /** Beside the planned ones, it starts whatever Compose itself has stopped or replaced on the way. */
  private async start(steps: Step[], before: Container[], replacers: Map<string, Replacer>): Promise<void> {
    const now = await this.containers();
    const wasRunning = new Set(before.filter(isActive).map(({ id }) => id));
    const stoppedOnTheWay = now.filter(
      (container) =>
        wasRunning.has(container.id) && !container.oneOff && !isActive(container) && container.exitCode !== 0,
    );
    const replacedOnTheWay = now.filter(
      ({ state, service = "", oneOff }) =>
        state === "created" && !oneOff && this.services.has(service) && replicasOf(before, service).some(isActive),
    );
    await this.starting.start([...this.replicasOf(now, steps), ...stoppedOnTheWay, ...replacedOnTheWay], {
      starter: this.startThroughCompose,
      replacers,
      listed: now,
    });
  }

  private readonly startThroughCompose: Starter = async (service) =>
    Boolean(this.services.get(service)?.startsThroughCompose) && (await this.options.openProject()).start(service);

  private replicasOf(containers: Container[], steps: Step[]): Container[] {
    return steps.flatMap(({ service }) => replicasOf(containers, service));
  }

  private containers(): Promise<Container[]> {
    return listProject(this.host.daemon.docker, this.summary.project);
  }
}
