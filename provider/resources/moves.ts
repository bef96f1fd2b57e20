/**
 * The moves of one run. A move spans several resources: its volume copies, the new host's stacks come up, and only then
 * may the old host's resources go. A failure anywhere in between undoes all moves, or an app could lose its database.
 */

import { mounting } from "../docker/inventory";
import type { Host } from "../host/host";
import { syncMounts } from "../mounts/sync";
import { contextNamed, volumesAndFoldersOf } from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import { fetchImages } from "../stacks/fetch-images";
import type { StackPart } from "../stacks/part";
import { ProjectSource } from "../stacks/project-source";
import { DockformError } from "../system/errors";
import { getOrCreate } from "../system/maps";
import { OLD_SERVER } from "../system/specs";
import { Move } from "../volumes/move";
import type { VolumePart } from "../volumes/part";

export class Moves {
  /** Each with the stacks that use its volume. */
  private readonly open = new Map<Move, StackPart[]>();
  /** By `identifier subject`, the volumes that this run has copied and the stacks that it has brought up. */
  private readonly ready = new Set<string>();
  private readonly begun = new Map<string, Promise<void>>();
  /** By `identifier context`, the servers that contexts have left. */
  private readonly oldServers = new Map<string, Host>();
  private readonly awaiting = new Map<PlannedHost, (() => Promise<void>)[]>();
  private undoing: Promise<void> = Promise.resolve();

  /** `planned` grows as the run plans its components. */
  constructor(private readonly planned: PlannedHost[]) {}

  noteOldServer({ host }: PlannedHost, context: string, from: Host): void {
    this.oldServers.set(`${host.identifier} ${context}`, from);
  }

  /** A volume moves once, though several stacks may ask for it. */
  begin(target: PlannedHost, context: string, part: VolumePart): Promise<void> {
    return getOrCreate(this.begun, `${target.host.key} ${context}/${part.spec.name}`, () =>
      this.copy(target, context, part),
    );
  }

  /** Runs `work` once the host's volumes have moved and its stacks have come up, and never after a failure. */
  async whenReady(target: PlannedHost, work: () => Promise<void>): Promise<void> {
    getOrCreate(this.awaiting, target, () => []).push(work);
    await this.finishIfReady(target);
  }

  private async copy(target: PlannedHost, context: string, { spec }: VolumePart): Promise<void> {
    const { host, plan, desired } = target;
    const { snapshots } = contextNamed(desired, context);
    const from =
      spec.moveFrom === OLD_SERVER
        ? this.oldServers.get(`${host.identifier} ${context}`)
        : this.sourceOf(target, spec.moveFrom)?.host;
    const move = new Move(from as Host, host, spec, { context, snapshots });
    const stacks = [...plan.stacks.values()].filter((stack) => volumesAndFoldersOf(stack.desired).includes(spec.name));
    for (const {
      desired: stack,
      plan: { steps },
    } of stacks) {
      const source = new ProjectSource(host, stack);
      await host.exclusively(`images ${stack.key}`, () => fetchImages(host, source, stack.summary.services, steps));
    }
    await move.prepare();
    // With the stack's files uploaded first, the old host's version of one counts as changed on the host, and stays.
    for (const { mounts } of spec.formerPath ? stacks : []) if (mounts?.recordIsBehind) await syncMounts(host, mounts);

    this.open.set(move, stacks);
    await move.copy();
    await this.noteReady(target, `volume ${context}/${spec.name}`);
  }

  /** Before the stack starts anything on the volumes that have moved. */
  async noteStart(host: Host, key: string): Promise<void> {
    const moves = [...this.open].filter(
      ([{ to }, stacks]) => to === host && stacks.some(({ desired }) => desired.key === key),
    );
    await Promise.all(moves.map(([move]) => move.noteNewWriters(true)));
  }

  async noteReady(target: PlannedHost, subject: string): Promise<void> {
    this.ready.add(`${target.host.identifier} ${subject}`);
    await this.finishIfReady(target);
  }

  /** The moves to a host are finished by the last of its volumes and stacks to be ready. */
  private async finishIfReady(target: PlannedHost): Promise<void> {
    const { host, plan } = target;
    const awaited = [
      ...[...plan.volumes].filter(([, { verb }]) => verb === "move").map(([key]) => `volume ${key}`),
      ...[...plan.stacks].filter(([, stack]) => stack.plan.steps.length > 0).map(([key]) => `stack ${key}`),
    ];
    if (!awaited.every((each) => this.ready.has(`${host.identifier} ${each}`))) return;
    const moves = [...this.open].filter(([{ to }]) => to === host);
    for (const [move, stacks] of moves) {
      const unawaited = stacks.filter((stack) => stack.desired.wait === 0 || stack.plan.steps.length === 0);
      await move.awaitNewUsers(unawaited.map(({ desired }) => desired.summary.project));
    }
    for (const [move] of moves) this.open.delete(move);
    await Promise.all(moves.map(([move]) => move.finish()));
    for (const work of this.awaiting.get(target)?.splice(0) ?? []) await work();
  }

  /** Volumes that move together share their services, so all the new ones stop before any old one starts. */
  undoAll(): Promise<void> {
    const moves = [...this.open.keys()];
    this.open.clear();
    this.undoing = this.undoing.then(async () => {
      await Promise.all(moves.map((move) => move.stopNewUsers()));
      await Promise.all(moves.map((move) => move.startOldUsers()));
    });
    return this.undoing;
  }

  /** With `--target`, `--exclude` or `--continue-on-error`, the engine may get to the old host before a move is done. */
  async refuseRemoval(
    host: Host,
    { volumes = [], projects = [] }: { volumes?: string[]; projects?: (string | undefined)[] },
  ): Promise<void> {
    for (const target of this.planned) {
      for (const [subject, { verb, spec }] of target.plan.volumes) {
        const source = verb === "move" ? this.sourceOf(target, spec.moveFrom) : undefined;
        if (source?.host !== host || (await target.host.record()).get("moves", spec.name)?.state === "done") continue;
        const users = mounting(spec.formerPath ?? spec.name, source.observed.inventory.containers);
        if (volumes.includes(spec.name) || users.some(({ project }) => projects.includes(project)))
          throw new DockformError("other", `it stays until ${subject} has moved, and the stacks there have come up`);
      }
    }
  }

  private sourceOf({ host }: PlannedHost, context?: string): PlannedHost | undefined {
    return this.planned.find(
      (other) =>
        other.host.identifier === host.identifier && other.desired.contexts.some(({ name }) => name === context),
    );
  }
}
