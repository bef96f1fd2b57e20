/** Carries out the steps of `plan.ts`. */
import { createFrom } from "../../containers/copies";
import { awaitHealth } from "../../containers/health";
import { Lifecycle } from "../../containers/lifecycle";
import { inOrder } from "../../containers/order";
import { recordedRules } from "../../containers/recorded-rules";
import { reloadContainer } from "../../containers/reload";
import { discardContainer } from "../../docker/containers";
import { attachedTo, type Container, isActive, listByIds, listContainers, listNetworks } from "../../docker/inventory";
import { SERVICE } from "../../docker/labels";
import { COMPLETED, type RulesOf, rulesInLabels } from "../../docker/service-rules";
import type { OldFiles } from "../../filesets/old-files";
import type { OldContainer, RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import { putNetworkBack, takeNetworkAway } from "../../networks/apply";
import { DockformError, gather, messageOf } from "../../system/errors";
import { stallLimit, within } from "../../system/time-limit";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import { entryWithNewIds } from "../entry";
import type { DesiredStack } from "../summary";
import { changePoint, dropCopies, putDataBack } from "./data";
import type { Outcome } from "./message";
import { joins, type RollbackStep, withNewIds } from "./plan";
import { dropRollbackPoint } from "./point";

/** How long the old version gets to come up in a stack that does not wait for its services. */
const DEFAULT_WAIT = 60;

export class Rollback {
  readonly outcome: Outcome = { running: [], down: [], filesBack: [], dataBack: [], snapshots: [], problems: [] };
  private readonly project: string;
  /** The ID of each container that was made again, by its old one. */
  private readonly newIds = new Map<string, string>();
  /** The services whose `post_start` hooks this rollback has run. It knows only those that the record has. */
  private readonly startedWithHooks = new Set<string>();

  constructor(
    private readonly host: Host,
    private readonly stack: DesiredStack,
    private readonly point: RollbackPoint,
    private readonly place: SafetyPlace,
    private readonly oldFiles: OldFiles,
  ) {
    this.project = stack.summary.project;
  }

  /** A step that fails is noted in the outcome, and the others still run. */
  async attempt(steps: RollbackStep[]): Promise<void> {
    for (const step of steps) {
      this.host.daemon.signal.throwIfAborted();
      await this.noting(this.carryOut(step));
    }
  }

  async carryOut(step: RollbackStep): Promise<unknown> {
    const { host, project, outcome } = this;
    const { docker } = host.daemon;
    switch (step.verb) {
      case "note the start":
        return changePoint(host, project, { phase: "rolling back" });
      case "rename":
        return docker.getContainer(step.id).rename({ name: step.name });
      case "stop":
        return this.lifecycle().stop(
          await listByIds(
            docker,
            step.containers.map(({ id }) => id),
          ),
        );
      case "discard":
        return gather(step.containers.map(({ id }) => discardContainer(docker, id)));
      case "put data back":
        if (outcome.problems.length > 0)
          throw new DockformError("other", "the data is not put back, since its writers may still run");
        outcome.snapshots = await within(stallLimit(" on the old data"), () => putDataBack(host, project, this.place));
        return outcome.dataBack.push(...this.point.savedVolumes);
      case "put files back":
        return outcome.filesBack.push(
          await within(stallLimit(" on the old files"), () => this.oldFiles.putBack(step.volume)),
        );
      case "put networks back":
        return this.putNetworksBack();
      case "remake":
        return inOrder(
          step.containers,
          (old) => step.containers.filter((owner) => joins(old, owner)),
          async (old) => void this.newIds.set(old.id, await createFrom(docker, old, this.newIds)),
        );
      case "note the old version":
        return this.noteOldVersion();
      case "start":
        return this.start(step.containers, step.others);
      case "retire":
        return this.lifecycle().remove(step.containers.filter(({ service = "" }) => !outcome.down.includes(service)));
      case "finish":
        if (this.point.phase === "over") return dropCopies(host, project, this.place);
        return outcome.down.length + outcome.problems.length === 0 && this.finish();
    }
  }

  /**
   * An earlier run may have left services unsettled. One that the rollback has seen running no longer is, unless it has
   * `post_start` hooks that the rollback did not run.
   */
  private async finish(): Promise<void> {
    const { host, project, point } = this;
    const record = await host.record();
    const entry = record.get("stacks", project);
    const didNotRun = (name: string): boolean => point.containers.some((old) => !old.ran && labelOf(old) === name);
    const owesHooks = (name: string): boolean =>
      !this.startedWithHooks.has(name) &&
      this.stack.summary.services.some((service) => service.name === name && service.rules.hooks.postStart?.length);
    const isOpen = (name: string): boolean => !point.services.includes(name) || didNotRun(name) || owesHooks(name);
    await Promise.all([
      record.set("stacks", project, entry && { ...entry, unsettled: entry.unsettled.filter(isOpen) }),
      dropRollbackPoint(host, project, this.place),
    ]);
  }

  private async noting(work: Promise<unknown>): Promise<void> {
    await work.catch((error: unknown) => this.outcome.problems.push(messageOf(error)));
  }

  private async putNetworksBack(): Promise<void> {
    const { daemon } = this.host;
    const { networks, addedNetworks } = this.point;
    if (networks.length + addedNetworks.length === 0) return;
    const [live, containers] = await Promise.all([listNetworks(daemon.docker), listContainers(daemon.docker, {})]);
    for (const name of addedNetworks.filter((each) => live.has(each) && attachedTo(each, containers).length === 0)) {
      await daemon.docker.getNetwork(name).remove();
    }
    for (const rejoin of networks) {
      const { name, id } = rejoin.previous;
      if (live.has(name) && live.get(name)?.id !== id) await takeNetworkAway(daemon, name);
      await putNetworkBack(daemon, rejoin);
    }
  }

  /** If the old version does not come up, the point stays, and a later run must not take these containers for new ones. */
  private async noteOldVersion(): Promise<void> {
    const { host, project, newIds } = this;
    const record = await host.record();
    const point = withNewIds(record.get("rollbacks", project) as RollbackPoint, newIds);
    const others = record.all("stacks").filter(([name]) => name !== project);
    await Promise.all([
      record.set("stacks", project, point.entry),
      ...others.map(([name, stack]) => record.set("stacks", name, entryWithNewIds(stack, newIds))),
      // Files that have stayed are still owed their restarts.
      this.outcome.filesBack.length > 0 && record.set("restarts", project, undefined),
      record.set("rollbacks", project, { ...point, phase: point.phase === "rolling back" ? "deploying" : point.phase }),
    ]);
  }

  private async start(ran: OldContainer[], others: Container[]): Promise<void> {
    const { host, outcome } = this;
    const record = await host.record();
    if (record.get("rollbacks", this.project)?.phase === "restoring data")
      return void outcome.down.push(...ran.map(labelOf));
    const idOf = ({ id }: OldContainer): string => this.newIds.get(id) ?? id;
    const containers = await listByIds(host.daemon.docker, ran.map(idOf));
    const rulesOf = recordedRules(record);
    await this.noting(new Lifecycle(host, withoutJobs(rulesOf)).resume([...containers, ...others]));

    const checks = ran.map(async (old) => {
      const container = containers.find(({ id }) => id === idOf(old));
      if (!container) return old.isOutside ? undefined : outcome.down.push(labelOf(old));
      const hasRunOn = isActive(container);
      if (!hasRunOn && rulesOf(container).hooks.postStart?.length) this.startedWithHooks.add(labelOf(old));
      if (hasRunOn && outcome.filesBack.length > 0) await this.noting(reloadContainer(host, container, old.reloads));
      try {
        if (!hasRunOn || old.reloads.length > 0)
          await awaitHealth(host.daemon, [container], { seconds: this.stack.wait || DEFAULT_WAIT });
        return outcome.running.push(labelOf(old));
      } catch (error) {
        outcome.problems.push(messageOf(error));
        return outcome.down.push(labelOf(old));
      }
    });
    await gather(checks);
  }

  /** New containers stop by the hooks that they were deployed with, and old ones by theirs. */
  private lifecycle(): Lifecycle {
    return new Lifecycle(this.host, (container) => {
      const { project, service = "", id } = container;
      const isOld = this.point.containers.some((old) => old.id === id);
      const old = isOld ? this.point.entry?.services[service] : undefined;
      const current = isOld ? undefined : this.stack.summary.services.find(({ name }) => name === service);
      return (project === this.project && (old ?? current)?.rules) || rulesInLabels(container);
    });
  }
}

/** The old jobs did their work for the old version, and do not run again. */
function withoutJobs(rulesOf: RulesOf): RulesOf {
  return (container) => {
    const { dependsOn, ...rest } = rulesOf(container);
    const inOrderOnly = dependsOn.map((each) =>
      each.condition === COMPLETED ? { ...each, condition: "service_started" } : each,
    );
    return { ...rest, dependsOn: inOrderOnly };
  };
}

function labelOf({ name, config, isOutside }: OldContainer): string {
  return isOutside ? name : (config.Labels[SERVICE] ?? name);
}
