/** What follows a stack's failure: the rollback if there is a way back, and in any case a message that says what runs. */

import type Docker from "dockerode";
import { Lifecycle } from "../containers/lifecycle";
import { ReloadFailed, reloadContainer } from "../containers/reload";
import { isSteady } from "../containers/steady";
import { listProject, replicasOf } from "../docker/inventory";
import { kindOf, messageOf } from "../errors";
import { reloadsOf } from "../filesets/owed";
import { putOldFilesBack, volumesKeptFor } from "../filesets/undo";
import type { Host } from "../host/host";
import { during } from "../progress";
import type { StackPart } from "../stacks/part";
import { interrupted } from "../system/interrupt";
import { putDataBack } from "./data";
import { owesOldData } from "./earlier-copies";
import { leftAsItIs, leftDown, rolledBack, whereSaved, withState } from "./message";
import { dropContainersAndData, dropRollbackPoint } from "./point";
import { Rollback } from "./roll-back";
import type { SafetyPlace } from "./safety";
import { mayGoBack } from "./what-ran";

export class Recovery {
  private readonly project: string;

  constructor(
    private readonly host: Host,
    private readonly part: StackPart,
    private readonly place: SafetyPlace,
  ) {
    this.project = part.desired.summary.project;
  }

  /** Finishes what an earlier run had begun with its copies of the data. */
  async finishEarlierRun(): Promise<void> {
    const { host, project } = this;
    const point = (await host.record()).get("rollbacks", project);
    if (point && owesOldData(this.part.seen)) await this.finishRollback(point.savedVolumes);
    if (point?.isOver) await dropContainersAndData(host, project, this.place);
  }

  /** Nothing may start on what a failed deploy wrote, or on data that is only half back. */
  private async finishRollback(volumes: string[]): Promise<void> {
    const { host, part } = this;
    // A cold sync of this run may have started one since the preview.
    const containers = await listProject(host.daemon.docker, this.project);
    const writers = containers.filter(({ writableVolumes }) => writableVolumes.some((name) => volumes.includes(name)));
    await (await Lifecycle.recorded(host)).stop(writers);
    const snapshots = await putDataBack(host, this.project, this.place);
    const saved = snapshots.length > 0 ? ` ${whereSaved(snapshots)}` : "";
    host.say(`${part.desired.key}: finished putting the old data back, which an earlier run had begun.${saved}`);
  }

  /** An interrupt leaves no time for it, and a host that is out of reach no means. The next run can still go back. */
  async canRollBack(error: unknown): Promise<boolean> {
    if (this.isCutOff(error) || !this.part.desired.rollback) return false;
    return (await this.host.record()).get("rollbacks", this.project) !== undefined;
  }

  /** Returns the error to report. */
  async recoverFrom(error: unknown): Promise<unknown> {
    const { host, part, project } = this;
    if (this.isCutOff(error)) {
      await this.reportInterrupt();
      return error;
    }
    try {
      const point = (await host.record()).get("rollbacks", project);
      if (!point || !part.desired.rollback) return await this.leave(error);
      const startedFirst = part.plan.steps.filter(({ startFirst }) => startFirst).map(({ service }) => service);
      const rollback = new Rollback(host, part.desired, point, this.place);
      return rolledBack(error, await during("rolling back", () => rollback.carryOut(startedFirst)));
    } catch (failure) {
      if (interrupted.aborted) host.warn(`${part.desired.key} was being rolled back, because ${messageOf(error)}`);
      await this.reportInterrupt();
      return withState(error, [
        `Going back was cut short (${messageOf(failure)}), so services may be DOWN. Run it again.`,
      ]);
    }
  }

  private isCutOff(error: unknown): boolean {
    return this.host.daemon.signal.aborted || kindOf(error) === "unreachable";
  }

  /** An interrupted run prints no errors, so a warning names the services that it leaves down. */
  private async reportInterrupt(): Promise<void> {
    if (!interrupted.aborted || !mayGoBack(this.part.seen)) return;
    const isRunning = ({ State }: Docker.ContainerInspectInfo): boolean => State.Running && !State.Restarting;
    const down = await this.servicesDown(isRunning).catch(() => []);
    if (down.length > 0) this.host.warn(`${this.part.desired.key}: ${leftDown(down)}`);
  }

  private async leave(error: unknown): Promise<unknown> {
    const hasOldFilesBack = error instanceof ReloadFailed && (await this.undoReload());
    await dropRollbackPoint(this.host, this.project, this.place);
    if (hasOldFilesBack) return withState(error, ["The old files are back, and the service has not stopped."]);
    const reason = this.part.desired.rollback ? "There is nothing to go back to" : '"rollback" is false';
    return leftAsItIs(error, reason, await this.servicesDown(isSteady));
  }

  /** A service that has refused its new files would not survive its next restart, so they go even without a rollback. */
  private async undoReload(): Promise<boolean> {
    const { host, project } = this;
    const volumes = await volumesKeptFor(host, project);
    for (const volume of volumes) await host.exclusively(`volume ${volume}`, () => putOldFilesBack(host, volume));
    const record = await host.record();
    const owed = record.get("restarts", project) ?? {};
    const containers = volumes.length > 0 ? await listProject(host.daemon.docker, project) : [];
    await Promise.allSettled(containers.map((each) => reloadContainer(host.daemon, each, reloadsOf(owed[each.id]))));
    return volumes.length > 0;
  }

  private async servicesDown(isUp: (details: Docker.ContainerInspectInfo) => boolean): Promise<string[]> {
    const { docker } = this.host.daemon;
    const containers = await listProject(docker, this.project);
    const down: string[] = [];
    for (const { name, replicas, role } of this.part.desired.summary.services) {
      if (replicas === 0 || role === "job" || !this.part.plan.steps.some(({ service }) => service === name)) continue;
      const all = await Promise.all(replicasOf(containers, name).map(({ id }) => docker.getContainer(id).inspect()));
      const hasFinished =
        role !== "server" && all.some(({ State }) => State.Status === "exited" && State.ExitCode === 0);
      const isStarting = all.some(
        ({ State, RestartCount }) => State.Running && RestartCount === 0 && State.Health?.Status === "starting",
      );
      if (!all.some(isUp) && !hasFinished && !isStarting) down.push(name);
    }
    return down;
  }
}
