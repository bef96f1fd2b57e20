/** Carries out a stack's part of the plan, and keeps the host's record of it. */

import { randomBytes } from "node:crypto";
import { awaitHealth } from "../containers/health";
import { reloadContainer } from "../containers/reload";
import { type Container, listProject, replicasOf } from "../docker/inventory";
import { COMPLETED } from "../docker/service-rules";
import { reloadsOf } from "../filesets/owed";
import type { StackEntry } from "../host/entries";
import type { Host } from "../host/host";
import type { LocalBuilds } from "../images/local-build";
import { digestOfFiles, folderEntryOf } from "../mounts/desired";
import { Git } from "../mounts/git";
import { removeDecrypted, syncMounts } from "../mounts/sync";
import { watchedTraitsOf } from "../mounts/watched";
import { keyed, same } from "../system/digest";
import { gather, kindOf, messageOf } from "../system/errors";
import type { SafetyPlace } from "../volumes/snapshots/store";
import { deployed, underWay } from "./entry";
import { fetchImages } from "./fetch-images";
import { handOver } from "./handover";
import { entryOfOnly } from "./narrowing";
import type { StackObservation } from "./observation";
import { observeAgain } from "./observe-again";
import { historyAfter, withFailedImages } from "./old-images";
import type { StackPart } from "./part";
import { planStack } from "./plan";
import { ProjectSource } from "./project-source";
import { removeOldImages } from "./remove-old-images";
import { saveData } from "./rollback/data";
import { keepImages, keepImagesOf, releaseImages } from "./rollback/kept-images";
import { dropRollbackPoint, prepareRollbackPoint } from "./rollback/point";
import { Recovery } from "./rollback/recovery";
import { Rollout } from "./rollout";
import { isReplacement, leavesRunning, type StackPlan, type Step, withinPreview } from "./steps";
import type { ServiceSummary, StackSummary } from "./summary";
import { withWatchedTraits } from "./watched-traits";

export interface DeploymentOptions {
  /** Pulumi protects or retains the stack. */
  guarded?: boolean;
  place: SafetyPlace;
  localBuilds: LocalBuilds;
}

export class Deployment {
  private readonly summary: StackSummary;
  private readonly source: ProjectSource;
  private readonly recovery: Recovery;
  private canRollBack = false;
  /** The volumes that this run has copied, as against an earlier one. */
  private copiedNow: string[] = [];
  /** The IDs of the stack's images by name, once they are built and pulled. */
  private fetched?: ReadonlyMap<string, string>;

  constructor(
    private readonly host: Host,
    private readonly part: StackPart,
    private readonly options: DeploymentOptions,
  ) {
    this.summary = part.desired.summary;
    this.source = new ProjectSource(host, part.desired);
    this.recovery = new Recovery(host, part, options.place);
  }

  /** Returns the project's containers. */
  apply(): Promise<Container[]> {
    const { host, recovery } = this;
    return host
      .exclusively(`stack ${this.summary.project}`, () => recovery.reportingInterrupt(() => this.deploy()))
      .finally(() => recovery.oldFiles.restartOtherStacks());
  }

  private async deploy(): Promise<Container[]> {
    await this.recovery.finishEarlierRun();
    // Before the stack's turn, so that all the stacks that wait share one write.
    await this.noteBeginning();
    let plan: StackPlan;
    try {
      const changed = await this.host.slot(() => this.changeContainers());
      plan = changed.plan;
      await this.awaitServices(plan, ({ verb, startFirst }) => verb !== "reload" && !startFirst);
      await this.reload(plan, changed.seen);
      await this.awaitServices(plan, ({ verb }) => verb === "reload");
    } catch (error) {
      const outcome = await this.recovery.recoverFrom(error);
      if (!this.host.daemon.signal.aborted && kindOf(error) !== "unreachable") {
        await this.noteFailedImages().catch((failure: unknown) => this.host.warn(messageOf(failure)));
        await this.releaseOldImages();
      }
      throw outcome;
    }
    const containers = await this.containers();
    await Promise.all([
      this.noteResult(containers, plan),
      dropRollbackPoint(this.host, this.summary.project, this.options.place, this.copiedNow),
      keepImagesOf(this.host, containers),
    ]);
    await removeOldImages(this.host, this.summary, this.part.oldImages);
    await this.releaseOldImages();
    const { entry } = this.part.seen;
    await removeDecrypted(this.host, entry?.folder, (await this.entry()).folder);
    return containers;
  }

  /** A first deploy has no old images. */
  private async releaseOldImages(): Promise<void> {
    if (this.part.seen.containers.length > 0) await releaseImages(this.host);
  }

  private async changeContainers(): Promise<{ plan: StackPlan; seen: StackObservation }> {
    const { host, summary, source } = this;
    const { desired, seen, plan: previewed, handovers, mounts } = this.part;
    await fetchImages(host, source, summary.services, previewed.steps, this.options.localBuilds);
    if (mounts?.recordIsBehind) await syncMounts(host, mounts);

    const now = await observeAgain(host, summary, seen);
    this.fetched = now.inventory.images;
    const plan = withinPreview(planStack(summary, now), previewed);
    const rollout = new Rollout(host, summary, plan, {
      openProject: () => source.open(now.inventory, plan.networks),
      entry: seen.entry,
      wait: desired.wait,
      canRollBack: this.canRollBack,
      handOver: () => handOver(host, handovers),
      saveData: async (lifecycle, writers) => {
        this.copiedNow = await saveData(host, summary.project, plan.savedVolumes, {
          lifecycle,
          choose: async () => writers,
        });
      },
    });
    try {
      await rollout.carryOut(now.containers);
      await rollout.awaitJobs();
    } catch (error) {
      if (!(await this.recovery.canRollBack(error)))
        await rollout.bringBack().catch((failure: unknown) => host.warn(messageOf(failure)));
      throw error;
    }
    return { plan, seen: now };
  }

  /** It comes last, since the new files may name a service that this run has created. */
  private async reload({ steps }: StackPlan, { containers, owed }: StackObservation): Promise<void> {
    const runningOn = steps.filter((step) => !isReplacement(step) && !step.restarts);
    const replicas = runningOn.flatMap(({ service }) => replicasOf(containers, service));
    const gone = this.part.plan.surplus.map(({ id }) => id);
    for (const container of replicas.filter(({ id, state }) => state === "running" && !gone.includes(id))) {
      await reloadContainer(this.host, container, reloadsOf(owed[container.id]));
    }
  }

  /** With a version to go back to, the first failure ends the wait for the other services. */
  private async awaitServices(plan: StackPlan, isAwaited: (step: Step) => boolean): Promise<void> {
    const { wait: seconds } = this.part.desired;
    // A job that has finished may be one that a rollback made again, and that never starts.
    const isOver = (step: Step): boolean => leavesRunning(step) && plan.finished.includes(step.service);
    const touched = plan.steps.filter((step) => isAwaited(step) && !isOver(step));
    if (touched.length === 0 || seconds === 0) return;
    const containers = await this.containers();
    const failure = new AbortController();
    const waits = touched.map(async (step) => {
      const { update } = this.summary.services.find(({ name }) => name === step.service) as ServiceSummary;
      const monitor = step.verb === "recreate" ? update.monitor : 0;
      try {
        const options = { seconds, monitor, isUrgent: this.canRollBack, signal: failure.signal };
        await awaitHealth(this.host.daemon, replicasOf(containers, step.service), options);
      } catch (error) {
        if (this.isOptionalJob(step.service) && kindOf(error) === "tool")
          return this.host.warn(`the optional job ${messageOf(error)}`);
        if (this.canRollBack) failure.abort();
        throw error;
      }
    });
    await gather(waits).catch(async (error: unknown) => {
      const unsettled = plan.steps.map(({ service }) => service);
      if (!(await this.recovery.canRollBack(error))) await this.noteResult(containers, plan, unsettled);
      throw error;
    });
  }

  /** A job whose failure all its dependents accept does not fail the deploy. */
  private isOptionalJob(name: string): boolean {
    const dependencies = this.summary.services.flatMap(({ rules }) => rules.dependsOn);
    const awaiting = dependencies.filter(({ service, condition }) => service === name && condition === COMPLETED);
    return awaiting.length > 0 && awaiting.every(({ required }) => !required);
  }

  private async noteBeginning(): Promise<void> {
    const { host, part } = this;
    const { project, services } = this.summary;
    const changing = services.filter(({ name }) => part.plan.steps.some(({ service }) => service === name));
    if (changing.length + part.plan.dropped.length === 0) return;
    const point = part.desired.rollback ? await prepareRollbackPoint(host, part, this.options.place) : undefined;
    this.canRollBack = point !== undefined;
    const [record, entry] = await Promise.all([host.record(), this.entry()]);
    await Promise.all([
      point && record.durably(() => record.set("rollbacks", project, point)),
      changing.length > 0 && record.set("stacks", project, underWay(entry, changing, part.seen.containers)),
    ]);
    // These get their tags only now. Before the record named them, another stack's deploy would have removed them.
    const { withoutImage } = part.seen.evidence;
    const madeFromFiles = point?.containers.flatMap(({ id, imageId }) => (withoutImage.includes(id) ? [imageId] : []));
    await keepImages(host, madeFromFiles ?? []);
  }

  private async noteResult(containers: Container[], plan: StackPlan, unsettled: string[] = []): Promise<void> {
    const { project } = this.summary;
    const record = await this.host.record();
    const finished = new Set([...plan.finished, ...plan.steps.map(({ service }) => service)]);
    const { only, mounts, data } = this.part.desired;
    const before = await this.entry();
    const uploaded = mounts && keyed(before.salt, digestOfFiles(mounts));
    const folder = mounts && folderEntryOf(mounts);
    const imageOf = ({ name, listedName }: ServiceSummary): string | undefined =>
      replicasOf(containers, name)[0]?.imageId ?? this.fetched?.get(listedName);
    const whole = {
      ...deployed(before, await this.withWritesAtStart(), containers, finished),
      ...(!only && { folder, uploaded, data }),
      ...(unsettled.length === 0 && { images: historyAfter(this.part, imageOf) }),
      unsettled,
    };
    const entry = only ? entryOfOnly(before, whole, plan.steps) : whole;
    // Reloads come last, so after a failure they are still owed.
    const stillOwed = Object.entries(record.get("restarts", project) ?? {}).filter(([id, need]) =>
      only ? containers.some((each) => each.id === id) : unsettled.length > 0 && reloadsOf(need).length > 0,
    );
    const owed = stillOwed.length > 0 ? Object.fromEntries(stillOwed) : undefined;
    await Promise.all([record.set("stacks", project, entry), record.set("restarts", project, owed)]);
  }

  private async noteFailedImages(): Promise<void> {
    const record = await this.host.record();
    const entry = record.get("stacks", this.summary.project);
    if (!entry || !this.fetched || !this.part.desired.keepImages) return;
    const images = withFailedImages(entry.images ?? {}, this.part, this.fetched);
    if (!same(images, entry.images ?? {})) await record.set("stacks", this.summary.project, { ...entry, images });
  }

  /** What a service writes to a mounted file as it starts is no edit, and must not restart it again. */
  private async withWritesAtStart(): Promise<StackSummary> {
    const { watched } = this.part.desired;
    if (!watched) return this.summary;
    const written = watched.mounts.filter(({ isWritable, isMissing }) => isWritable || isMissing);
    return withWatchedTraits(this.summary, await watchedTraitsOf(written, { ...watched, git: new Git() }));
  }

  private async entry(): Promise<StackEntry> {
    const { context, key, discovered, mounts, data } = this.part.desired;
    const old = (await this.host.record()).get("stacks", this.summary.project);
    const empty = {
      salt: randomBytes(16).toString("hex"),
      services: {},
      unsettled: [],
      folder: mounts && folderEntryOf(mounts),
      data,
    };
    return { ...empty, ...old, context, key, discovered, guarded: this.options.guarded };
  }

  private containers(): Promise<Container[]> {
    return listProject(this.host.daemon.docker, this.summary.project);
  }
}
