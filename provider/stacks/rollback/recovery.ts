/** What follows a stack's failure: the rollback if there is a way back, and in any case a message that says what runs. */

import { addAbortListener } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Lifecycle } from "../../containers/lifecycle";
import { ReloadFailed, reloadContainer } from "../../containers/reload";
import { isSteady } from "../../containers/steady";
import { listProject } from "../../docker/inventory";
import { reloadsOf } from "../../filesets/owed";
import { putOldFilesBack, volumesKeptFor } from "../../filesets/undo";
import type { Host } from "../../host/host";
import { kindOf, messageOf } from "../../system/errors";
import { interrupted } from "../../system/interrupt";
import { during } from "../../system/progress";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import type { StackPart } from "../part";
import { putDataBack } from "./data";
import { isRunning, servicesDown, servicesStopped } from "./down";
import { owesOldData } from "./earlier-copies";
import { finishedRollback, leftAsItIs, leftDown, rolledBack, withState } from "./message";
import { dropContainersAndData, dropRollbackPoint } from "./point";
import { Rollback } from "./roll-back";
import { mayGoBack } from "./running-before";

/** The provider ends 4 s after an interrupt, even while a container is still stopping. So it reports by this time. */
const REPORT_BY = 2000;

export class Recovery {
  private readonly project: string;
  /** The failure for which a rollback has begun. */
  private rollingBackFor?: string;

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
    host.warn(`${part.desired.key}: ${finishedRollback(volumes, snapshots)}`);
  }

  /** An interrupt leaves no time for it, and a host that is out of reach no means. The next run can still go back. */
  async canRollBack(error: unknown): Promise<boolean> {
    if (this.isCutOff(error) || !this.part.desired.rollback) return false;
    return (await this.host.record()).get("rollbacks", this.project) !== undefined;
  }

  /** Returns the error to report. */
  async recoverFrom(error: unknown): Promise<unknown> {
    const { host, part, project } = this;
    if (this.isCutOff(error)) return error;
    try {
      const point = (await host.record()).get("rollbacks", project);
      if (!point || !part.desired.rollback) return await this.leave(error);
      const startedFirst = part.plan.steps.filter(({ startFirst }) => startFirst).map(({ service }) => service);
      this.rollingBackFor = messageOf(error);
      const rollback = new Rollback(host, part.desired, point, this.place);
      return rolledBack(error, await during("rolling back", () => rollback.carryOut(startedFirst)));
    } catch (failure) {
      return withState(error, [
        `Going back was cut short (${messageOf(failure)}), so services may be DOWN. Run it again.`,
      ]);
    }
  }

  private isCutOff(error: unknown): boolean {
    return this.host.daemon.signal.aborted || kindOf(error) === "unreachable";
  }

  /** An interrupted run prints no errors, so warnings say what state `deploy` leaves the stack in. */
  async reportingInterrupt<T>(deploy: () => Promise<T>): Promise<T> {
    const ended = Promise.withResolvers<boolean>();
    let report: Promise<void> | undefined;
    const listener = addAbortListener(interrupted, () => {
      report = this.reportInterrupt(ended.promise);
    });
    try {
      return await deploy();
    } finally {
      listener[Symbol.dispose]();
      ended.resolve(true);
      await report;
    }
  }

  private async reportInterrupt(ended: Promise<boolean>): Promise<void> {
    const { host, part } = this;
    const { key } = part.desired;
    if (this.rollingBackFor) host.warn(`${key} was being rolled back, because ${this.rollingBackFor}`);
    if (!mayGoBack(part.seen)) return;
    const hasEnded = await Promise.race([ended, sleep(REPORT_BY, false, { ref: false })]);
    // A container in a crash loop runs for moments, so one that runs and is not steady may be down too.
    const look = (isUp: typeof isSteady): Promise<string[] | undefined> | undefined =>
      hasEnded ? servicesDown(host, part, isUp).catch(() => undefined) : undefined;
    const [stopped, unsteady] = await Promise.all([look(isRunning), look(isSteady)]);
    const down = stopped && unsteady ? [...stopped, ...unsteady] : servicesStopped(part);
    const isCertain = down.every((name) => stopped?.includes(name));
    if (down.length > 0) host.warn(`${key}: ${leftDown(down, isCertain)}`);
  }

  private async leave(error: unknown): Promise<unknown> {
    const hasOldFilesBack = error instanceof ReloadFailed && (await this.undoReload());
    await dropRollbackPoint(this.host, this.project, this.place);
    if (hasOldFilesBack) return withState(error, ["The old files are back, and the service has not stopped."]);
    const reason = this.part.desired.rollback ? "There is nothing to go back to" : '"rollback" is false';
    return leftAsItIs(error, reason, await servicesDown(this.host, this.part, isSteady));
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
}
