/**
 * The one place where services' containers are stopped, started and removed: for deploys, filesets, snapshots, restores
 * and removals alike. It keeps to `depends_on` and its conditions, and runs the hooks.
 */

import { discardContainer } from "../docker/containers";
import { isHelper } from "../docker/helper";
import { type Container, isActive, listContainers } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import type { Dependency, RulesOf } from "../docker/service-rules";
import type { Host } from "../host/host";
import { about, DockformError, gather, messageOf, tolerating } from "../system/errors";
import { during } from "../system/progress";
import { awaitCondition } from "./health";
import { runBeside, runInside } from "./hooks";
import { withJoins } from "./joins";
import { inOrder, type Unit, unitsOf, withFollowers } from "./order";
import { recordedRules, standsForFinishedJob } from "./recorded-rules";

const UNCHANGED = 304;
const GONE = 404;
/** The hooks of a container that is already deployed cannot be corrected, so one that hangs must not hang the run. */
const HOOK_LIMIT = 300_000;

/** Starts a service's containers in our place, and says whether it did. */
export type Starter = (service: string) => Promise<boolean>;

/** Replaces or restarts a service that has run on until its turn, and returns its containers. */
export type Replacer = () => Promise<Container[]>;

export class Lifecycle {
  constructor(
    private readonly host: Host,
    private readonly rulesOf: RulesOf,
    /** A working version waits to take over if a dependency fails. */
    private readonly isUrgent = false,
  ) {}

  static async recorded(host: Host): Promise<Lifecycle> {
    return new Lifecycle(host, recordedRules(await host.record()));
  }

  /** The given containers, and the running ones that have to restart when those do. */
  async withFollowers(containers: Container[]): Promise<Container[]> {
    if (containers.length === 0) return [];
    const { daemon } = this.host;
    const listed = (await listContainers(daemon.docker, {})).filter((container) => !isHelper(container));
    const all = await withJoins(daemon, listed, isActive);
    const given = all.filter(({ id }) => containers.some((container) => container.id === id));
    return withFollowers(given, all, this.rulesOf);
  }

  /** Stops each container after those that depend on it. */
  async stop(containers: Container[], isForGood = false): Promise<void> {
    const { units, chosen } = await this.select(containers.filter(isActive));
    const dependentsOf = (unit: Unit): Unit[] =>
      units.filter((other) => other.dependsOn.some((dependency) => dependency.unit === unit));
    await inOrder([...chosen.keys()], dependentsOf, async (unit) => {
      const own = chosen.get(unit) ?? [];
      if (own.length > 0)
        await during(`stopping ${unit.name}`, () => gather(own.map((each) => this.stopOne(each, isForGood))));
    });
  }

  /** Stops them gracefully first. Their anonymous volumes stay. */
  async remove(containers: Container[]): Promise<void> {
    await this.stop(containers, true);
    const { docker } = this.host.daemon;
    await gather(containers.map((each) => naming("remove", each, discardContainer(docker, each.id))));
  }

  /** Starts each container once its dependencies meet their conditions. What depends on a failure is not started. */
  async start(containers: Container[], starter?: Starter, replacers?: ReadonlyMap<string, Replacer>): Promise<void> {
    const { chosen } = await this.select(containers);
    await inOrder([...chosen.keys()], dependenciesOf, async (unit) => {
      await this.awaitDependencies(unit, unit.dependsOn);
      this.host.daemon.signal.throwIfAborted();
      const replace = replacers?.get(unit.name);
      if (replace) {
        unit.containers = await replace();
        return;
      }
      const stopped = (chosen.get(unit) ?? []).filter((container) => !isActive(container));
      if (stopped.length === 0) return;
      await during(`starting ${unit.name}`, async () => {
        if (await starter?.(unit.name)) return;
        await this.runPreStart(unit, stopped);
        for (const container of stopped) await this.startOne(container, this.host.daemon.signal);
      });
    });
  }

  /**
   * Starts containers that ran before, in the same order. They must run again whatever else happens, so a dependency
   * or a `pre_start` hook that fails is only a warning.
   */
  async resume(containers: Container[]): Promise<void> {
    // The containers may have come from the record, which does not say what they have joined.
    const { chosen } = await this.select(await withJoins(this.host.daemon, containers, () => true));
    const starts: Promise<void>[] = [];
    await inOrder([...chosen.keys()], dependenciesOf, async (unit) => {
      const stopped = (chosen.get(unit) ?? []).filter((container) => !isActive(container));
      const warn = (error: unknown): void => {
        if (!this.host.daemon.signal.aborted) this.host.warn(`going on all the same: ${messageOf(error)}`);
      };
      await this.awaitDependencies(unit, unit.dependsOn).catch(warn);
      await this.runPreStart(unit, stopped).catch(warn);
      // An interrupt may be why they are resumed, so it does not cut their hooks short.
      const own = stopped.map((container) => this.startOne(container, AbortSignal.timeout(HOOK_LIMIT)));
      starts.push(...own);
      if (own.length > 0) await during(`starting ${unit.name}`, () => Promise.allSettled(own));
    });
    await gather(starts);
  }

  /**
   * Fails if these containers could not be started again because of a dependency that stays as it is. It is asked
   * before they are stopped. `changing` names the services that the run has yet to start.
   */
  async checkDependencies(containers: Container[], changing: ReadonlySet<string>): Promise<void> {
    const { chosen } = await this.select(containers);
    await inOrder([...chosen.keys()], dependenciesOf, (unit) => {
      const settled = unit.dependsOn.filter(({ service, required }) => required && !changing.has(service));
      return this.awaitDependencies(unit, settled);
    });
  }

  /** Looks at the containers' projects afresh. `chosen` has the given containers that still exist, by their unit. */
  private async select(containers: Container[]): Promise<{ units: Unit[]; chosen: Map<Unit, Container[]> }> {
    const joinsById = new Map(containers.map(({ id, joins }) => [id, joins]));
    const neighbours = (await this.neighboursOf(containers)).map((each) => ({
      ...each,
      joins: joinsById.get(each.id),
    }));
    const units = unitsOf(neighbours, this.rulesOf);
    const members = units.map((unit) => [unit, unit.containers.filter(({ id }) => joinsById.has(id))] as const);
    return { units, chosen: new Map(members.filter(([, chosen]) => chosen.length > 0)) };
  }

  private async neighboursOf(containers: Container[]): Promise<Container[]> {
    const projects = new Set(containers.map(({ project }) => project));
    if (projects.size === 0) return [];
    const [only] = projects.size === 1 ? projects : [];
    return listContainers(this.host.daemon.docker, only ? { label: [`${PROJECT}=${only}`] } : {});
  }

  private async awaitDependencies(dependent: Unit, dependencies: (Dependency & { unit: Unit })[]): Promise<void> {
    const checks = dependencies.flatMap(({ unit, condition, required }) =>
      unit.containers.map(async (container) => {
        if (await this.hasDoneItsWork(container)) return;
        const problem = await awaitCondition(this.host.daemon, container, condition, {
          dependent: dependent.name,
          isUrgent: this.isUrgent,
        });
        if (!problem) return;
        const text = `${dependent.name} waits for ${unit.name}, but ${unit.name} (${container.name}) failed: it ${problem}`;
        if (required) throw new DockformError("tool", text);
        this.host.warn(text);
      }),
    );
    await gather(checks);
  }

  private async hasDoneItsWork(container: Container): Promise<boolean> {
    if (container.state !== "created") return false;
    const entry = (await this.host.record()).get("stacks", container.project ?? "");
    if (!standsForFinishedJob(container, entry)) return false;
    // This run may have started it since it was listed.
    return (await this.host.daemon.docker.getContainer(container.id).inspect()).State.Status === "created";
  }

  /** As in Compose, these hooks run once for the service, and only while none of its replicas runs. */
  private async runPreStart(unit: Unit, [first]: Container[]): Promise<void> {
    if (!first || unit.containers.some(isActive)) return;
    for (const hook of this.rulesOf(first).hooks.preStart ?? []) await runBeside(this.host.daemon, first, hook);
  }

  /** Starts a container whatever its dependencies do, and runs its `post_start` hooks. */
  async startOne(container: Container, signal: AbortSignal): Promise<void> {
    const { daemon } = this.host;
    await naming("start", container, tolerating([UNCHANGED], daemon.docker.getContainer(container.id).start()));
    for (const hook of this.rulesOf(container).hooks.postStart ?? []) {
      await runInside(daemon, container, hook, "the post_start hook", signal);
    }
  }

  /** A `pre_stop` hook that fails is a warning: it belongs to the old container, so no edit could correct it. */
  private async stopOne(container: Container, isForGood: boolean): Promise<void> {
    const { daemon } = this.host;
    daemon.signal.throwIfAborted();
    const hooks = container.state === "running" ? (this.rulesOf(container).hooks.preStop ?? []) : [];
    try {
      const signal = AbortSignal.any([daemon.signal, AbortSignal.timeout(HOOK_LIMIT)]);
      for (const hook of hooks) await runInside(daemon, container, hook, "the pre_stop hook", signal);
    } catch (error) {
      daemon.signal.throwIfAborted();
      this.host.warn(`stopping ${container.name} although its pre_stop hook failed: ${messageOf(error)}`);
    }
    const stop = (): Promise<unknown> => tolerating([UNCHANGED, GONE], daemon.docker.getContainer(container.id).stop());
    await naming("stop", container, isForGood ? this.host.oneAtATime(stop) : stop());
  }
}

export async function removeContainers(host: Host, containers: Container[]): Promise<void> {
  if (containers.length > 0) await (await Lifecycle.recorded(host)).remove(containers);
}

function dependenciesOf({ dependsOn }: Unit): Unit[] {
  return dependsOn.map(({ unit }) => unit);
}

async function naming(verb: string, { name }: Container, call: Promise<unknown>): Promise<void> {
  await call.catch((error: unknown) => Promise.reject(about(`cannot ${verb} container ${name}`, error)));
}
