/** Replaces a service's containers so that each new one has come up before an old one stops. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Project } from "../compose/project";
import { createFrom, settingsOf } from "../containers/copies";
import { writeFiles } from "../containers/files";
import { awaitHealth } from "../containers/health";
import type { Lifecycle } from "../containers/lifecycle";
import { type Container, isAnonymous, listProject, replicasOf } from "../docker/inventory";
import { NUMBER } from "../docker/labels";
import type { SavedContainer } from "../host/entries";
import type { Host } from "../host/host";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { temporaryName } from "./leftovers";
import type { ServiceSummary } from "./summary";

/** The new container must be seen to come up, even in a stack that does not wait for its services. */
const DEFAULT_WAIT = 300;

export interface UpdateSetting {
  host: Host;
  project: Project;
  projectName: string;
  /** For the old containers and for the new, each with their own hooks. */
  stopping: Lifecycle;
  starting: Lifecycle;
  wait: number;
}

/** One replica of the new version, and the container that it replaces, if the service does not grow by it. */
interface Replica {
  number: number;
  old?: Container;
}

export class StartFirstUpdate {
  constructor(
    private readonly service: ServiceSummary,
    private readonly setting: UpdateSetting,
  ) {}

  /** Returns the service's new containers. */
  async carryOut(): Promise<Container[]> {
    const { parallelism, delay } = this.service.update;
    const old = await this.containers();
    const template = await this.templateFromCompose(old);
    const waiting = this.replicasFor(old);
    for (let isFirst = true; waiting.length > 0; isFirst = false) {
      if (!isFirst) await sleep(delay * 1000, undefined, { signal: this.setting.host.daemon.signal });
      await this.replace(waiting.splice(0, parallelism || waiting.length), template, isFirst);
    }
    return this.containers();
  }

  /**
   * Compose creates one replica too many, whose settings the new containers copy. It cannot serve itself, since its
   * number is in a label that nothing can change, and since it lacks the anonymous volumes of the one that it replaces.
   */
  private async templateFromCompose(old: Container[]): Promise<SavedContainer> {
    const { host, project, projectName } = this.setting;
    await host.exclusively(`project ${projectName}`, () => project.scaleUp(this.service.name, old.length + 1));
    const added = (await this.containers()).find(({ id }) => !old.some((each) => each.id === id));
    if (!added) throw new DockformError("tool", `Compose created no new container for ${this.service.name}`);
    const container = host.daemon.docker.getContainer(added.id);
    const settings = settingsOf(await container.inspect());
    await container.remove({ v: true });
    return settings;
  }

  private replicasFor(old: Container[]): Replica[] {
    const replicas: Replica[] = old.map((each) => ({ number: Number(each.labels[NUMBER]), old: each }));
    const highest = Math.max(...replicas.map(({ number }) => number));
    const added = Array.from({ length: this.service.replicas - old.length }, (_, at) => ({ number: highest + 1 + at }));
    return [...replicas.sort((a, b) => a.number - b.number), ...added];
  }

  private async replace(group: Replica[], template: SavedContainer, isFirst: boolean): Promise<void> {
    const { host, stopping, starting, wait } = this.setting;
    const { daemon } = host;
    const ids: string[] = [];
    await during(`creating a new ${this.service.name} beside the old one`, async () => {
      for (const replica of group) ids.push(await this.create(replica, template));
    });
    // In a message, a temporary name would read as the old container's.
    const created = (await this.containers())
      .filter(({ id }) => ids.includes(id))
      .map((each) => ({ ...each, name: `the new ${nameOf(template, Number(each.labels[NUMBER]))}` }));
    try {
      if (isFirst) await starting.runPreStartOf(created[0] as Container);
      for (const container of created) await starting.startOne(container);
      await awaitHealth(daemon, created, {
        seconds: wait || DEFAULT_WAIT,
        monitor: this.service.update.monitor,
        isUrgent: true,
      });
    } catch (error) {
      // It answers to the service's name for as long as it runs.
      await Promise.allSettled(ids.map((id) => daemon.docker.getContainer(id).stop({ t: 1 })));
      throw error;
    }

    await stopping.remove(group.flatMap(({ old }) => old ?? []));
    for (const [index, { number, old }] of group.entries()) {
      if (old) await daemon.docker.getContainer(ids[index] as string).rename({ name: nameOf(template, number) });
    }
  }

  private async create({ number, old }: Replica, template: SavedContainer): Promise<string> {
    const { docker } = this.setting.host.daemon;
    const name = nameOf(template, number);
    const networks = Object.entries(template.networks).map(([network, attachment]) => {
      const aliases = attachment.aliases.map((alias) => (alias === template.name ? name : alias));
      return [network, { ...attachment, aliases }];
    });
    const inherited = old ? settingsOf(await docker.getContainer(old.id).inspect()).volumes : [];
    const volumes = template.volumes.flatMap((volume) => {
      if (!isAnonymous(volume.name)) return [volume];
      return inherited.filter((each) => each.target === volume.target).map(({ name }) => ({ ...volume, name }));
    });
    const id = await createFrom(docker, {
      ...template,
      name: old ? temporaryName(old.id, name) : name,
      config: { ...template.config, Labels: { ...template.config.Labels, [NUMBER]: String(number) } },
      networks: Object.fromEntries(networks),
      volumes,
    });
    await writeFiles(docker.getContainer(id), this.setting.project.copiedFiles(this.service.name));
    return id;
  }

  private async containers(): Promise<Container[]> {
    const { host, projectName } = this.setting;
    return replicasOf(await listProject(host.daemon.docker, projectName), this.service.name);
  }
}

function nameOf(template: SavedContainer, number: number): string {
  return template.name.replace(/\d+$/, String(number));
}
