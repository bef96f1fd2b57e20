/**
 * The one place where services' containers are stopped, started and removed: for deploys, filesets, snapshots, restores
 * and removals alike. It keeps to `depends_on` and its conditions, and runs the hooks.
 */

import { discardContainer, stopContainer } from "../docker/containers";
import { isHelper } from "../docker/helper";
import { type Container, isActive, listContainers } from "../docker/inventory";
import { HOOK, PROJECT } from "../docker/labels";
import { COMPLETED, HEALTHY, type RulesOf, stepLimit } from "../docker/service-rules";
import type { Host } from "../host/host";
import { listOf } from "../system/changes";
import { DockformError, gather, kindOf, messageOf, rethrowAbout, tolerating } from "../system/errors";
import { during } from "../system/progress";
import { TimedOut, within } from "../system/time-limit";
import { awaitCondition } from "./health";
import { runBeside, runInside } from "./hooks";
import { withJoins } from "./joins";
import { logTail } from "./logs";
import { downBehind, inOrder, type Unit, unitsOf, withFollowers } from "./order";
import { recordedRules, standsForFinishedJob } from "./recorded-rules";

const UNCHANGED = 304;
/** In seconds. No edit can correct the hooks and dependencies of a deployed container, so they get less time. */
const DEPLOYED_LIMIT = 300;

/** Starts a service's containers in our place, and says whether it did. */
export type Starter = (service: string) => Promise<boolean>;

/** Replaces or restarts a service that has run on until its turn, and returns its containers. */
export type Replacer = () => Promise<Container[]>;

interface StartOptions {
  starter?: Starter;
  replacers?: ReadonlyMap<string, Replacer>;
  /** The project's containers, if the caller has just listed them. Services are down while they are listed again. */
  listed?: Container[];
}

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

  /** Those of the given containers that run now, and the running ones that have to restart when those do. */
  async withFollowers(containers: Container[]): Promise<Container[]> {
    if (containers.length === 0) return [];
    const { daemon } = this.host;
    const listed = (await listContainers(daemon.docker, {})).filter((container) => !isHelper(container));
    const all = await withJoins(daemon, listed, isActive);
    const given = all.filter((each) => isActive(each) && containers.some(({ id }) => id === each.id));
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
  async start(containers: Container[], { starter, replacers, listed }: StartOptions = {}): Promise<void> {
    const { chosen } = await this.select(containers, listed);
    await inOrder([...chosen.keys()], dependenciesOf, async (unit) => {
      await this.awaitDependencies(unit, unit.dependsOn, downBehind(unit, [...chosen.keys()]));
      this.host.daemon.signal.throwIfAborted();
      const replace = replacers?.get(unit.name);
      if (replace) {
        unit.containers = await replace();
        return;
      }
      const stopped = (chosen.get(unit) ?? []).filter((container) => !isActive(container));
      if (stopped.length === 0) return;
      await during(`starting ${unit.name}`, async () => {
        if (starter && (await this.startThrough(starter, unit))) return;
        await this.runPreStart(unit, stopped);
        for (const container of stopped) await this.startOne(container);
      });
    });
  }

  /**
   * Starts containers that ran before, in the same order. They must run again whatever else happens, so a dependency
   * or a `pre_start` hook that fails is only a warning, and all the waits for dependencies share one limit.
   */
  async resume(containers: Container[]): Promise<void> {
    // The containers may have come from the record, which does not say what they have joined.
    const { chosen } = await this.select(await withJoins(this.host.daemon, containers, () => true));
    const starts: Promise<void>[] = [];
    const deadline = Date.now() + DEPLOYED_LIMIT * 1000;
    await inOrder([...chosen.keys()], dependenciesOf, async (unit) => {
      const stopped = (chosen.get(unit) ?? []).filter((container) => !isActive(container));
      const warn = (error: unknown): void => {
        if (!this.host.daemon.signal.aborted) this.host.warn(`going on all the same: ${messageOf(error)}`);
      };
      await this.awaitDependencies(unit, unit.dependsOn, downBehind(unit, [...chosen.keys()]), deadline).catch(warn);
      await this.runPreStart(unit, stopped, DEPLOYED_LIMIT).catch(warn);
      const own = stopped.map((container) => this.startOne(container, true));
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
    const { chosen } = await this.select(containers.filter((each) => this.rulesOf(each).dependsOn.length > 0));
    await inOrder([...chosen.keys()], dependenciesOf, (unit) => {
      const settled = unit.dependsOn.filter(({ service, required }) => required && !changing.has(service));
      return this.awaitDependencies(unit, settled);
    });
  }

  /** Waits for these jobs as the services that need them would, also if those run on and are not started. */
  async awaitJobs(jobs: Container[]): Promise<void> {
    const { units, chosen } = await this.select(jobs);
    const isAwaited = ({ unit, condition, required }: Unit["dependsOn"][number]): boolean =>
      chosen.has(unit) && condition === COMPLETED && required;
    await gather(units.map((unit) => this.awaitDependencies(unit, unit.dependsOn.filter(isAwaited))));
  }

  /** Looks at the containers' projects afresh. `chosen` has the given containers that still exist, by their unit. */
  private async select(
    containers: Container[],
    listed?: Container[],
  ): Promise<{ units: Unit[]; chosen: Map<Unit, Container[]> }> {
    const joinsById = new Map(containers.map(({ id, joins }) => [id, joins]));
    const neighbours = (listed ?? (await this.neighboursOf(containers))).map((each) => ({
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

  /**
   * `down` names the services that this wait keeps down. With a `deadline`, the dependent service starts in any case, so
   * a job that is late may run on.
   */
  private async awaitDependencies(
    dependent: Unit,
    dependencies: Unit["dependsOn"],
    down: string[] = [],
    deadline?: number,
  ): Promise<void> {
    const { host, isUrgent } = this;
    const rules = this.rulesOf(dependent.containers[0] as Container);
    const most = deadline && Math.max(Math.ceil((deadline - Date.now()) / 1000), 1);
    const outage = down.length > 0 ? `; ${listOf(down)} ${down.length > 1 ? "are" : "is"} down meanwhile` : "";
    const awaitOne = async ({ unit, condition }: Unit["dependsOn"][number], container: Container): Promise<void> => {
      if ((condition !== HEALTHY && condition !== COMPLETED) || (await this.hasDoneItsWork(container))) return;
      const wait = `waiting for ${unit.name} to ${condition === HEALTHY ? "pass its health check" : "finish"}`;
      const problem = await during(`${wait}, because ${dependent.name} depends on it${outage}`, () =>
        within(stepLimit(rules, wait, most), () => awaitCondition(host.daemon, container, condition, isUrgent)),
      ).catch(async (error: unknown) => {
        if (!(error instanceof TimedOut)) throw error;
        if (condition === COMPLETED && !deadline) await this.stopLateWork(`the job ${unit.name}`, [container]);
        throw new DockformError("tool", error.message + (await logTail(host.daemon.docker.getContainer(container.id))));
      });
      if (!problem) return;
      const text = `${dependent.name} waits for ${unit.name}, but ${unit.name} (${container.name}) failed: it ${problem}`;
      throw new DockformError("tool", text);
    };
    const checks = dependencies.flatMap((dependency) =>
      dependency.unit.containers.map((container) =>
        awaitOne(dependency, container).catch((error: unknown) => {
          if (dependency.required || kindOf(error) !== "tool") throw error;
          host.warn(messageOf(error));
        }),
      ),
    );
    await gather(checks);
  }

  /** Left running, it would go on changing the data under the version that comes back. */
  private async stopLateWork(what: string, containers: Container[]): Promise<void> {
    await during(`stopping ${what}`, () => gather(containers.map((each) => this.stopOne(each, false))));
    this.host.warn(
      `${what} was stopped before it had finished, so the data that it works on may be half changed. A query that it began may still run, and hold locks`,
    );
  }

  /** Compose runs the hooks itself. The container of a `pre_start` hook may outlive a Compose that is ended. */
  private async startThrough(starter: Starter, { name, containers }: Unit): Promise<boolean> {
    const rules = this.rulesOf(containers[0] as Container);
    return within(stepLimit(rules, `starting ${name} with its hooks`), () => starter(name)).catch(
      async (error: unknown) => {
        if (!(error instanceof TimedOut && rules.hooks.preStart?.length)) throw error;
        const running = (await this.neighboursOf(containers)).filter((each) => each.service === name && isActive(each));
        if (running.every(({ labels }) => labels[HOOK]))
          await this.stopLateWork(`the pre_start hook of ${name}`, running);
        throw error;
      },
    );
  }

  private async hasDoneItsWork(container: Container): Promise<boolean> {
    if (container.state !== "created") return false;
    const entry = (await this.host.record()).get("stacks", container.project ?? "");
    if (!standsForFinishedJob(container, entry)) return false;
    // This run may have started it since it was listed.
    return (await this.host.daemon.docker.getContainer(container.id).inspect()).State.Status === "created";
  }

  /** As in Compose, these hooks run once for the service, and only while none of its replicas runs. */
  private async runPreStart(unit: Unit, [first]: Container[], most?: number): Promise<void> {
    if (!first || unit.containers.some(isActive)) return;
    await this.runPreStartOf(first, most);
  }

  async runPreStartOf(container: Container, most?: number): Promise<void> {
    const rules = this.rulesOf(container);
    const what = `the pre_start hook of ${container.name}`;
    for (const hook of rules.hooks.preStart ?? []) {
      await within(stepLimit(rules, what, most), () => runBeside(this.host.daemon, container, hook)).catch(
        async (error: unknown) => {
          // Its container has gone already.
          if (error instanceof TimedOut) await this.stopLateWork(what, []);
          throw error;
        },
      );
    }
  }

  /** Starts a container whatever its dependencies do, and runs its `post_start` hooks. */
  async startOne(container: Container, isResumed = false): Promise<void> {
    const { daemon } = this.host;
    await naming("start", container, tolerating([UNCHANGED], daemon.docker.getContainer(container.id).start()));
    const rules = this.rulesOf(container);
    const limit = stepLimit(rules, `the post_start hook of ${container.name}`, isResumed ? DEPLOYED_LIMIT : undefined);
    for (const hook of rules.hooks.postStart ?? []) {
      // An interrupt may be why it is resumed, and then does not cut its hooks short.
      await within(limit, (late) =>
        runInside(daemon, container, hook, "the post_start hook", isResumed ? late : undefined),
      );
    }
  }

  /** A `pre_stop` hook that fails is a warning: it belongs to the old container, so no edit could correct it. */
  private async stopOne(container: Container, isForGood: boolean): Promise<void> {
    const { daemon } = this.host;
    daemon.signal.throwIfAborted();
    const rules = this.rulesOf(container);
    const hooks = container.state === "running" ? (rules.hooks.preStop ?? []) : [];
    try {
      for (const hook of hooks)
        await within(stepLimit(rules, "it", DEPLOYED_LIMIT), () =>
          runInside(daemon, container, hook, "the pre_stop hook"),
        );
    } catch (error) {
      daemon.signal.throwIfAborted();
      this.host.warn(`stopping ${container.name} although its pre_stop hook failed: ${messageOf(error)}`);
    }
    const stop = (): Promise<unknown> => stopContainer(daemon.docker, container.id);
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
  await call.catch(rethrowAbout(`cannot ${verb} container ${name}`));
}
