/** Takes a stack back to its rollback point. A step that fails is noted, and the others still run. */

import { createFrom, joinedBy } from "../../containers/copies";
import { awaitHealth } from "../../containers/health";
import { Lifecycle } from "../../containers/lifecycle";
import { inOrder } from "../../containers/order";
import { recordedRules } from "../../containers/recorded-rules";
import { reloadContainer } from "../../containers/reload";
import { isSteady } from "../../containers/steady";
import { discardContainer } from "../../docker/containers";
import {
  attachedTo,
  type Container,
  isActive,
  listContainers,
  listNetworks,
  listProject,
  replicasOf,
} from "../../docker/inventory";
import { SERVICE } from "../../docker/labels";
import { COMPLETED, type RulesOf, rulesInLabels } from "../../docker/service-rules";
import { putOldFilesBack, volumesKeptFor } from "../../filesets/undo";
import type { OldContainer, RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import { putNetworkBack, takeNetworkAway } from "../../networks/apply";
import { DockformError, gather, messageOf, tolerating } from "../../system/errors";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import { temporaryName } from "../leftovers";
import type { DesiredStack } from "../summary";
import { putDataBack } from "./data";
import { servicesDownAt } from "./down";
import type { Outcome } from "./message";
import { volumesAtRisk } from "./plan-data";
import { dropRollbackPoint } from "./point";
import { noteOldVersion } from "./record";

/** How long the old version gets to come up in a stack that does not wait for its services. */
const DEFAULT_WAIT = 60;

export class Rollback {
  private readonly outcome: Outcome = {
    running: [],
    down: [],
    downBefore: [],
    filesBack: [],
    dataBack: [],
    snapshots: [],
    writtenVolumes: [],
    problems: [],
  };
  private readonly project: string;
  /** The ID of each container that was made again, by its old one. */
  private readonly newIds = new Map<string, string>();

  constructor(
    private readonly host: Host,
    private readonly stack: DesiredStack,
    private readonly point: RollbackPoint,
    private readonly place: SafetyPlace,
  ) {
    this.project = stack.summary.project;
  }

  private async attempt(step: () => Promise<unknown>): Promise<void> {
    this.host.daemon.signal.throwIfAborted();
    await step().catch((error: unknown) => this.outcome.problems.push(messageOf(error)));
  }

  /** Those that have taken an old container's place give up its name, and run on. */
  private async stepAside(containers: Container[]): Promise<Container[]> {
    const serving: Container[] = [];
    for (const container of containers) {
      const handle = this.host.daemon.docker.getContainer(container.id);
      const replaced = this.point.containers.find(({ name }) => name === container.name);
      if (!replaced || !isSteady(await handle.inspect())) continue;
      await handle.rename({ name: temporaryName(replaced.id, container.name) });
      serving.push(container);
    }
    return serving;
  }

  /** An old container is made again if it has gone, or has joined one that has. It restarts if the deploy started it. */
  private async sortOldContainers(): Promise<{
    toRestart: Container[];
    toRemake: { saved: OldContainer[]; existing: Container[] };
  }> {
    const { docker } = this.host.daemon;
    const { containers } = this.point;
    const details = await Promise.all(containers.map(({ id }) => tolerating([404], docker.getContainer(id).inspect())));
    const exists = (old: OldContainer): boolean => details[containers.indexOf(old)] !== undefined;
    const withFollowers = (owners: OldContainer[]): OldContainer[] => {
      const reached = new Set(owners);
      for (const { id, name } of reached) {
        const followers = containers.filter(
          (each) => exists(each) && joinedBy(each).some((owner) => [id, name].includes(owner)),
        );
        for (const follower of followers) reached.add(follower);
      }
      return [...reached];
    };
    const remade = withFollowers(containers.filter((old) => !exists(old) && !old.isOutside));
    const hasStartedSince = (old: OldContainer, at: number): boolean =>
      old.ran &&
      details[at] !== undefined &&
      (!details[at].State.Running || details[at].State.StartedAt !== old.startedAt);
    const restarted = withFollowers(containers.filter(hasStartedSince)).filter(
      (old) => old.ran && !remade.includes(old),
    );
    return {
      toRestart: await this.listed(restarted.map(({ id }) => id)),
      toRemake: { saved: remade, existing: await this.listed(remade.filter(exists).map(({ id }) => id)) },
    };
  }

  private writersOfSavedData(containers: Container[]): Container[] {
    return containers.filter(({ writableVolumes }) =>
      writableVolumes.some((name) => this.point.savedVolumes.includes(name)),
    );
  }

  /** A container that keeps crashing has nothing to finish, and waiting for it would only prolong the outage. */
  private async takeDown(leaving: Container[], stopping: Container[]): Promise<void> {
    const { docker } = this.host.daemon;
    const discards = leaving.filter(isActive).map(async ({ id }) => {
      const details = await tolerating([404], docker.getContainer(id).inspect());
      if (details && details.RestartCount > 0 && !isSteady(details)) await discardContainer(docker, id);
    });
    await gather(discards);
    await this.newLifecycle().stop([...leaving, ...stopping]);
    await gather(leaving.map(({ id }) => discardContainer(docker, id)));
  }

  /** Says false if the volumes hold only part of their old data, on which nothing may start. */
  private async putDataBack(): Promise<boolean> {
    const { savedVolumes } = this.point;
    if (savedVolumes.length === 0) return true;
    await this.attempt(async () => {
      if (this.outcome.problems.length > 0)
        throw new DockformError("other", "the data is not put back, since its writers may still run");
      this.outcome.snapshots = await putDataBack(this.host, this.project, this.place);
      this.outcome.dataBack = savedVolumes;
    });
    return !(await this.host.record()).get("rollbacks", this.project)?.isRestoringData;
  }

  private async putFilesBack(): Promise<void> {
    const { host } = this;
    const restores = (await volumesKeptFor(host, this.project)).map(async (volume) => {
      await host.exclusively(`volume ${volume}`, () => putOldFilesBack(host, volume));
      this.outcome.filesBack.push(volume);
    });
    await gather(restores);
  }

  /** `startedFirst` names the services that were updated start-first. Their new containers serve until the old are back. */
  async carryOut(startedFirst: string[]): Promise<Outcome> {
    const { point, host } = this;
    if (point.savedVolumes.length > 0)
      await (await host.record()).set("rollbacks", this.project, { ...point, isRollingBack: true });
    const current = await listProject(host.daemon.docker, this.project);
    const newContainers = point.services
      .flatMap((name) => replicasOf(current, name))
      .filter(({ id }) => !point.containers.some((old) => old.id === id));
    const serving = await this.stepAside(newContainers.filter(({ service = "" }) => startedFirst.includes(service)));
    const { toRestart, toRemake } = await this.sortOldContainers();
    const leaving = [...newContainers.filter((each) => !serving.includes(each)), ...toRemake.existing];
    const started = newContainers.filter(({ state }) => state !== "created").map(({ service }) => service as string);
    this.outcome.writtenVolumes = volumesAtRisk(started, this.stack.summary.services, current);
    this.outcome.downBefore = servicesDownAt(point, this.stack.summary.services);

    await this.attempt(() => this.takeDown(leaving, [...toRestart, ...this.writersOfSavedData(current)]));
    const dataIsWhole = await this.putDataBack();
    await this.attempt(() => this.putFilesBack());
    await this.attempt(() => this.putNetworksBack());
    await this.attempt(() => this.remake(toRemake.saved));
    await noteOldVersion(host, this.project, point, this.newIds, this.outcome.filesBack.length > 0);
    if (dataIsWhole) await this.startOldContainers();
    else this.outcome.down.push(...this.thatRan().map(labelOf));

    const isBack = ({ service = "" }: Container): boolean => !this.outcome.down.includes(service);
    await this.attempt(() => this.newLifecycle().remove(serving.filter(isBack)));
    if (this.outcome.down.length + this.outcome.problems.length === 0)
      await dropRollbackPoint(host, this.project, this.place);
    return this.outcome;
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

  /** Each is made after those that it joins. Those that gave their names up take them again. */
  private async remake(saved: OldContainer[]): Promise<void> {
    const { docker } = this.host.daemon;
    for (const { id, name } of await this.listed(this.point.containers.map((old) => old.id))) {
      const old = this.point.containers.find((each) => each.id === id) as OldContainer;
      if (old.name !== name) await docker.getContainer(id).rename({ name: old.name });
    }
    const ownersOf = (old: OldContainer): OldContainer[] =>
      saved.filter(({ id, name }) => joinedBy(old).some((owner) => [id, name].includes(owner)));
    await inOrder(
      saved,
      ownersOf,
      async (old) => void this.newIds.set(old.id, await createFrom(docker, old, this.newIds)),
    );
  }

  private async startOldContainers(): Promise<void> {
    const { host, outcome } = this;
    const idOf = ({ id }: OldContainer): string => this.newIds.get(id) ?? id;
    const containers = await this.listed(this.thatRan().map(idOf));
    const rulesOf = recordedRules(await host.record());
    await this.attempt(() => new Lifecycle(host, withoutJobs(rulesOf)).resume(containers));

    const checks = this.thatRan().map(async (old) => {
      const container = containers.find(({ id }) => id === idOf(old));
      if (!container) return old.isOutside ? undefined : outcome.down.push(labelOf(old));
      const hasRunOn = isActive(container);
      if (hasRunOn && outcome.filesBack.length > 0)
        await this.attempt(() => reloadContainer(host.daemon, container, old.reloads));
      try {
        if (!hasRunOn || old.reloads.length > 0)
          await awaitHealth(host.daemon, [container], { seconds: this.stack.wait || DEFAULT_WAIT });
        return outcome.running.push(labelOf(old));
      } catch (error) {
        host.daemon.signal.throwIfAborted();
        outcome.problems.push(messageOf(error));
        return outcome.down.push(labelOf(old));
      }
    });
    await gather(checks);
  }

  private thatRan(): OldContainer[] {
    return this.point.containers.filter(({ ran }) => ran);
  }

  /** New containers stop by the hooks that they were deployed with, and old ones by theirs. */
  private newLifecycle(): Lifecycle {
    return new Lifecycle(this.host, (container) => {
      const { project, service = "", id } = container;
      const isOld = this.point.containers.some((old) => old.id === id);
      const old = isOld ? this.point.entry?.services[service] : undefined;
      const current = isOld ? undefined : this.stack.summary.services.find(({ name }) => name === service);
      return (project === this.project && (old ?? current)?.rules) || rulesInLabels(container);
    });
  }

  private async listed(ids: string[]): Promise<Container[]> {
    return ids.length > 0 ? listContainers(this.host.daemon.docker, { id: ids }) : [];
  }
}

/** The old jobs did their work for the old version, and do not run again. */
function withoutJobs(rulesOf: RulesOf): RulesOf {
  return (container) => {
    const { dependsOn, hooks } = rulesOf(container);
    const inOrderOnly = dependsOn.map((each) =>
      each.condition === COMPLETED ? { ...each, condition: "service_started" } : each,
    );
    return { dependsOn: inOrderOnly, hooks };
  };
}

function labelOf({ name, config, isOutside }: OldContainer): string {
  return isOutside ? name : (config.Labels[SERVICE] ?? name);
}
