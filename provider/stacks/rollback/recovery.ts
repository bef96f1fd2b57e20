/** What follows a stack's failure: the rollback if there is a way back, and in any case a message that says what runs. */

import { addAbortListener } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { ReloadFailed, reloadContainer } from "../../containers/reload";
import { inspectAll, isSteady } from "../../containers/steady";
import { listByIds, listProject } from "../../docker/inventory";
import { OldFiles } from "../../filesets/old-files";
import { reloadsOf } from "../../filesets/owed";
import type { RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import { kindOf, messageOf } from "../../system/errors";
import { interrupted } from "../../system/interrupt";
import { during } from "../../system/progress";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import type { StackPart } from "../part";
import { isRunning, servicesDown, servicesDownAt, servicesStopped } from "./down";
import { finishedRollback, leftAsItIs, leftDown, rolledBack, withState } from "./message";
import { newContainers, planEarlierRun, planRollback } from "./plan";
import { volumesAtRisk } from "./plan-data";
import { dropRollbackPoint } from "./point";
import { Rollback } from "./roll-back";
import { mayGoBack } from "./running-before";

/** The provider ends 4 s after an interrupt, even while a container is still stopping. So it reports by this time. */
const REPORT_BY = 2000;

export class Recovery {
  readonly oldFiles: OldFiles;
  private readonly project: string;
  /** The failure for which a rollback has begun. */
  private rollingBackFor?: string;

  constructor(
    private readonly host: Host,
    private readonly part: StackPart,
    private readonly place: SafetyPlace,
  ) {
    this.project = part.desired.summary.project;
    this.oldFiles = new OldFiles(host, this.project);
  }

  /** Finishes what an earlier run had begun with its copies of the data, as the preview has shown. */
  async finishEarlierRun(): Promise<void> {
    const { host, part } = this;
    const point = (await host.record()).get("rollbacks", this.project);
    if (!point) return;
    const rollback = new Rollback(host, part.desired, point, this.place, this.oldFiles);
    for (const step of planEarlierRun(point, part.seen.containers)) await rollback.carryOut(step);
    const { dataBack, snapshots } = rollback.outcome;
    if (dataBack.length > 0) host.warn(`${part.desired.key}: ${finishedRollback(dataBack, snapshots)}`);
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
      this.rollingBackFor = messageOf(error);
      return await during("rolling back", () => this.rollBack(error, point));
    } catch (failure) {
      return withState(error, [
        `Going back was cut short (${messageOf(failure)}), so services may be DOWN. Run it again.`,
      ]);
    }
  }

  private async rollBack(error: unknown, point: RollbackPoint): Promise<unknown> {
    const { host, project, oldFiles } = this;
    const { docker } = host.daemon;
    const { desired, plan } = this.part;
    const { services } = desired.summary;
    const outsiders = point.containers.flatMap(({ id, isOutside }) => (isOutside ? id : []));
    const [own, outside] = await Promise.all([listProject(docker, project), listByIds(docker, outsiders)]);
    const steps = planRollback(point, {
      project,
      containers: await inspectAll(docker, [...own, ...outside]),
      keptFiles: await oldFiles.volumes(),
      mountingAlone: await oldFiles.servicesMountingAlone(),
      startedFirst: plan.steps.flatMap(({ service, startFirst }) => (startFirst ? service : [])),
    });
    const rollback = new Rollback(host, desired, point, this.place, oldFiles);
    await rollback.attempt(steps);
    const started = newContainers(point, own).flatMap(({ service = "", state }) =>
      state === "created" ? [] : service,
    );
    const [writtenVolumes, downBefore] = [volumesAtRisk(started, services, own), servicesDownAt(point, services)];
    return rolledBack(error, { ...rollback.outcome, writtenVolumes, downBefore });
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
    const volumes = await this.oldFiles.volumes();
    for (const volume of volumes) await this.oldFiles.putBack(volume);
    const record = await host.record();
    const owed = record.get("restarts", project) ?? {};
    const containers = volumes.length > 0 ? await listProject(host.daemon.docker, project) : [];
    await Promise.allSettled(containers.map((each) => reloadContainer(host, each, reloadsOf(owed[each.id]))));
    return volumes.length > 0;
  }
}
