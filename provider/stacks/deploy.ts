/** Carries out a stack's part of the plan, and keeps the host's record of it. */
import { randomBytes } from "node:crypto";
import { awaitHealth } from "../containers/health";
import { withJoins } from "../containers/joins";
import { COMPLETED } from "../containers/rules";
import { inspectImage } from "../docker/images";
import { type Container, listNetworks, listProject, replicasOf } from "../docker/inventory";
import { gather, kindOf, messageOf } from "../errors";
import type { Host } from "../host/host";
import type { StackEntry } from "../host/record";
import { deployed, underWay } from "./entry";
import { fetchImages } from "./fetch-images";
import { handOver } from "./handover";
import type { StackPart } from "./part";
import { planStack, type StackObservation } from "./plan";
import { ProjectSource } from "./project-source";
import { Rollout } from "./rollout";
import { type StackPlan, withinPreview } from "./steps";
import type { StackSummary } from "./summary";

export class Deployment {
  private readonly summary: StackSummary;
  private readonly source: ProjectSource;

  constructor(
    private readonly host: Host,
    private readonly part: StackPart,
    private readonly guarded?: boolean,
  ) {
    this.summary = part.desired.summary;
    this.source = new ProjectSource(host, part.desired);
  }

  /** Returns the project's containers. */
  async apply(): Promise<Container[]> {
    // Before the stack's turn, so that all the stacks that wait share one write.
    await this.noteBeginning();
    const plan = await this.host.slot(() => this.changeContainers());
    return this.awaitServices(plan);
  }

  private async changeContainers(): Promise<StackPlan> {
    const { host, summary, source } = this;
    const { seen, plan: previewed, handovers } = this.part;
    await fetchImages(host.daemon.docker, () => source.open(seen.inventory), summary.services, previewed.steps);

    const now = await this.observeAgain();
    const plan = withinPreview(planStack(summary, now), previewed);
    const rollout = new Rollout(host, summary, plan, () => source.open(now.inventory, plan.networks), seen.entry);
    await rollout.carryOut(now.containers, () => handOver(host, handovers));
    return plan;
  }

  /** Filesets, builds, pulls and other stacks have changed the host since the preview. Only this stack's things are asked for. */
  private async observeAgain(): Promise<StackObservation> {
    const { daemon } = this.host;
    const { seen } = this.part;
    const { project, services, networks: used } = this.summary;
    const joining = new Set(seen.containers.filter(({ joins }) => joins?.length).map(({ id }) => id));
    const names = used.map(({ name }) => name);
    const [containers, networks, images, record] = await Promise.all([
      listProject(daemon.docker, project).then((all) => withJoins(daemon, all, ({ id }) => joining.has(id))),
      names.length > 0 ? listNetworks(daemon.docker, names) : new Map(),
      // An image's ID matters only to a service that has containers.
      this.imageIds(
        services.filter(({ name, replicas }) => replicas === 0 || replicasOf(seen.containers, name).length > 0),
      ),
      this.host.record(),
    ]);
    const inventory = { ...seen.inventory, containers, networks, images };
    const owed = record.get("restarts", project) ?? {};
    return { ...seen, inventory, containers, owed, effects: undefined, imagesAreReady: true };
  }

  private async imageIds(services: StackSummary["services"]): Promise<Map<string, string>> {
    const references = new Map(services.map(({ listedName, reference }) => [listedName, reference]));
    const found = [...references].map(async ([name, reference]) => {
      const image = await inspectImage(this.host.daemon.docker, reference);
      return image ? [[name, image.Id] as const] : [];
    });
    return new Map((await Promise.all(found)).flat());
  }

  private async awaitServices(plan: StackPlan): Promise<Container[]> {
    const { wait } = this.part.desired;
    const containers = await this.containers();
    const touched = plan.steps.map(({ service }) => service);
    if (touched.length === 0 || wait === 0) return this.noteResult(containers, plan);

    const waits = touched.map((name) =>
      awaitHealth(this.host.daemon, replicasOf(containers, name), wait).catch((error: unknown) => {
        if (!this.isOptionalJob(name) || kindOf(error) !== "tool") throw error;
        this.host.warn(`the optional job ${messageOf(error)}`);
      }),
    );
    await gather(waits).catch(async (error: unknown) => {
      await this.noteResult(containers, plan, touched);
      throw error;
    });
    return this.noteResult(await this.containers(), plan);
  }

  /** A job whose failure all its dependents accept does not fail the deploy. */
  private isOptionalJob(name: string): boolean {
    const dependencies = this.summary.services.flatMap(({ rules }) => rules.dependsOn);
    const awaiting = dependencies.filter(({ service, condition }) => service === name && condition === COMPLETED);
    return awaiting.length > 0 && awaiting.every(({ required }) => !required);
  }

  private async noteBeginning(): Promise<void> {
    const { plan, seen } = this.part;
    const changing = this.summary.services.filter(({ name }) => plan.steps.some(({ service }) => service === name));
    if (changing.length === 0) return;
    const record = await this.host.record();
    await record.set("stacks", this.summary.project, underWay(await this.entry(), changing, seen.containers));
  }

  private async noteResult(containers: Container[], plan: StackPlan, unsettled: string[] = []): Promise<Container[]> {
    const { project } = this.summary;
    const record = await this.host.record();
    const finished = new Set([...plan.finished, ...plan.steps.map(({ service }) => service)]);
    const entry = { ...deployed(await this.entry(), this.summary, containers, finished), unsettled };
    await Promise.all([record.set("stacks", project, entry), record.set("restarts", project, undefined)]);
    return containers;
  }

  private async entry(): Promise<StackEntry> {
    const { context, key, discovered } = this.part.desired;
    const old = (await this.host.record()).get("stacks", this.summary.project);
    const empty = { salt: randomBytes(16).toString("hex"), services: {}, unsettled: [] };
    return { ...empty, ...old, context, key, discovered, guarded: this.guarded };
  }

  private containers(): Promise<Container[]> {
    return listProject(this.host.daemon.docker, this.summary.project);
  }
}
