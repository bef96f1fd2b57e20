/** Plans and deploys one stack on its host, and keeps the host's record of it. */
import { randomBytes } from "node:crypto";
import { Project } from "../compose/project";
import { type Rendering, render } from "../compose/render";
import { awaitHealth } from "../containers/health";
import { COMPLETED } from "../containers/rules";
import { type Container, type Inventory, listContainers, replicasOf } from "../docker/inventory";
import { isOurs, PROJECT } from "../docker/labels";
import { DockformError } from "../errors";
import type { Host } from "../host/host";
import type { Owed, StackEntry } from "../host/record";
import type { StackSource } from "../specs";
import { deployed, underWay } from "./entry";
import { type Evidence, gatherEvidence } from "./evidence";
import { fetchImages } from "./fetch-images";
import { planStack, type StackObservation } from "./plan";
import { Rollout } from "./rollout";
import type { StackPlan, Step } from "./steps";
import { fingerprintOf, type StackSummary } from "./summary";

export interface DesiredStack {
  context: string;
  key: string;
  discovered: boolean;
  source: StackSource;
  /** The program's values of the variables that the stack may use. */
  variables: Record<string, string>;
  summary: StackSummary;
  /** Seconds to wait for the services to come up; 0 does not wait. */
  wait: number;
}

export class Deployment {
  private rendering?: Promise<Rendering>;
  private readonly project: string;

  constructor(
    private readonly host: Host,
    private readonly stack: DesiredStack,
    private readonly guarded?: boolean,
  ) {
    this.project = stack.summary.project;
  }

  /** `expected` is what this run's filesets will owe, but have not yet put in the record. */
  async observe(inventory: Inventory, containers: Container[], expected: Owed = {}): Promise<StackObservation> {
    const { identifier, daemon } = this.host;
    const record = await this.host.record();
    const entry = record.get("stacks", this.project);
    const subject = { docker: daemon.docker, summary: this.stack.summary, containers, entry };
    const evidence = await gatherEvidence(subject, inventory, () => this.open(inventory));
    const owed = { ...record.get("restarts", this.project), ...expected };
    return { identifier, inventory, containers, entry, owed, evidence };
  }

  /** `seen` is what the preview saw. `makeRoom` runs before any container is created. Returns the project's containers. */
  async apply(seen: StackObservation, makeRoom: () => Promise<void>): Promise<Container[]> {
    const { summary, wait } = this.stack;
    const planned = planStack(summary, seen);
    // Before the stack's turn, so that all the stacks that wait share one write.
    await this.begin(planned.steps, seen.containers);
    const plan = await this.host.slot(async () => {
      await fetchImages(this.host.daemon.docker, () => this.open(seen.inventory), summary.services, planned.steps);
      const now = await this.observeAgain(seen.evidence, seen.entry);
      const current = planStack(summary, now);
      const open = (): Promise<Project> => this.open(now.inventory, current.networks);
      await new Rollout(this.host, summary, current, open, seen.entry).carryOut(now.containers, makeRoom);
      return current;
    });

    const containers = await this.containers();
    const touched = plan.steps.map(({ service }) => service);
    if (touched.length === 0 || wait === 0) return this.remember(containers, plan);
    const awaited = touched.filter((name) => !this.isOptionalJob(name)).flatMap((name) => replicasOf(containers, name));
    await awaitHealth(this.host.daemon, awaited, wait).catch(async (error: unknown) => {
      await this.remember(containers, plan, touched);
      throw error;
    });
    return this.remember(await this.containers(), plan);
  }

  /** Filesets, builds and pulls have changed the host since the preview. `entry` is the record from before this run. */
  private async observeAgain(evidence: Evidence, entry?: StackEntry): Promise<StackObservation> {
    const inventory = await this.host.observeAgain(this.project);
    const owed = (await this.host.record()).get("restarts", this.project) ?? {};
    const { identifier } = this.host;
    return { identifier, inventory, containers: inventory.containers, entry, owed, evidence, imagesAreReady: true };
  }

  /** A job whose failure all its dependents accept does not fail the deploy. */
  private isOptionalJob(name: string): boolean {
    const dependencies = this.stack.summary.services.flatMap(({ rules }) => rules.dependsOn);
    const awaiting = dependencies.filter(({ service, condition }) => service === name && condition === COMPLETED);
    return awaiting.length > 0 && awaiting.every(({ required }) => !required);
  }

  private async begin(steps: Step[], containers: Container[]): Promise<void> {
    const changing = this.stack.summary.services.filter(({ name }) => steps.some(({ service }) => service === name));
    if (changing.length === 0) return;
    await (await this.host.record()).set("stacks", this.project, underWay(await this.entry(), changing, containers));
  }

  private async remember(containers: Container[], plan: StackPlan, unsettled: string[] = []): Promise<Container[]> {
    const record = await this.host.record();
    const finished = new Set([...plan.finished, ...plan.steps.map(({ service }) => service)]);
    const entry = { ...deployed(await this.entry(), this.stack.summary, containers, finished), unsettled };
    await Promise.all([record.set("stacks", this.project, entry), record.set("restarts", this.project, undefined)]);
    return containers;
  }

  private async entry(): Promise<StackEntry> {
    const { context, key, discovered } = this.stack;
    const old = (await this.host.record()).get("stacks", this.project);
    const empty = { salt: randomBytes(16).toString("hex"), services: {}, unsettled: [] };
    return { ...empty, ...old, context, key, discovered, guarded: this.guarded };
  }

  private containers(): Promise<Container[]> {
    return listContainers(this.host.daemon.docker, { label: [`${PROJECT}=${this.project}`] });
  }

  /** `renewed` names the networks that are created anew. */
  private async open(inventory: Inventory, renewed: string[] = []): Promise<Project> {
    const { source, variables, summary } = this.stack;
    const { daemon, identifier } = this.host;
    this.rendering ??= render(source, { ...process.env, ...variables });
    const rendering = await this.rendering;
    if (fingerprintOf(rendering) !== summary.fingerprint) {
      throw new DockformError("other", "its files or variables changed while this run was under way. Run it again.");
    }
    const labelsNetwork = (name: string): boolean => {
      const live = inventory.networks.get(name);
      return !live || renewed.includes(name) || isOurs(live, identifier);
    };
    return new Project(daemon, source, rendering, { identifier, labelsNetwork });
  }
}
