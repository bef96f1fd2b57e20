/**
 * The moves of one run. A move spans several resources: its volume copies, the stacks that use that come up, and only
 * then may the old host's resources go. A failure anywhere in between undoes it.
 */
import { DockformError } from "../errors";
import type { Host } from "../host/host";
import type { DesiredContext } from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import { snapshotFolders } from "../snapshots/store";
import { fetchImages } from "../stacks/fetch-images";
import type { StackPart } from "../stacks/part";
import { ProjectSource } from "../stacks/project-source";
import { Move } from "../volumes/move";
import type { VolumePart } from "../volumes/part";

interface OpenMove {
  stacks: StackPart[];
  /** The keys of those that have yet to come up. */
  awaited: Set<string>;
}

export class Moves {
  private readonly open = new Map<Move, OpenMove>();
  private undoing: Promise<void> = Promise.resolve();

  /** `planned` grows as the run plans its components. */
  constructor(private readonly planned: PlannedHost[]) {}

  async begin(target: PlannedHost, context: string, { spec }: VolumePart): Promise<void> {
    const { host, plan, observed, desired } = target;
    const { snapshots } = desired.contexts.find(({ name }) => name === context) as DesiredContext;
    const place = { context, snapshotFolder: snapshotFolders(snapshots, context, spec.name)[0] };
    const move = new Move((this.sourceOf(target, spec.moveFrom) as PlannedHost).host, host, spec, place);
    const stacks = [...plan.stacks.values()].filter((stack) =>
      stack.desired.summary.volumes.some(({ name }) => name === spec.name),
    );
    for (const {
      desired: stack,
      plan: { steps },
    } of stacks) {
      const open = (): ReturnType<ProjectSource["open"]> => new ProjectSource(host, stack).open(observed.inventory);
      await host.exclusively(`images ${stack.key}`, () =>
        fetchImages(host.daemon.docker, open, stack.summary.services, steps),
      );
    }
    await move.prepare();

    const awaited = new Set(stacks.filter((stack) => stack.plan.steps.length > 0).map((stack) => stack.desired.key));
    this.open.set(move, { stacks, awaited });
    await move.copy();
    await this.finishThoseReady(host);
  }

  async noteStackIsUp(host: Host, key: string): Promise<void> {
    for (const [{ to }, { awaited }] of this.open) if (to === host) awaited.delete(key);
    await this.finishThoseReady(host);
  }

  /** Volumes that move together share their services, so all the new ones stop before any old one starts. */
  undoAll(): Promise<void> {
    const moves = [...this.open.keys()];
    this.open.clear();
    this.undoing = this.undoing.then(async () => {
      const mayGoBack = await Promise.all(moves.map((move) => move.stopNewUsers()));
      if (!mayGoBack.includes(false)) for (const move of moves) await move.startOldUsers();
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
        const users = source.observed.inventory.containers.filter((each) => each.volumes.includes(spec.name));
        if (volumes.includes(spec.name) || users.some(({ project }) => projects.includes(project)))
          throw new DockformError(
            "other",
            `it stays until ${subject} has moved, and the stacks that use it there have come up`,
          );
      }
    }
  }

  private async finishThoseReady(host: Host): Promise<void> {
    for (const [move, { stacks, awaited }] of this.open) {
      if (move.to !== host || awaited.size > 0 || (await host.record()).get("moves", move.volume)?.state !== "copied")
        continue;
      const unawaited = stacks.filter(({ desired, plan }) => desired.wait === 0 || plan.steps.length === 0);
      await move.finish(
        ({ project, oneOff }) => !oneOff && unawaited.some(({ desired }) => desired.summary.project === project),
      );
      this.open.delete(move);
    }
  }

  private sourceOf({ host }: PlannedHost, context?: string): PlannedHost | undefined {
    return this.planned.find(
      (other) =>
        other.host.identifier === host.identifier && other.desired.contexts.some(({ name }) => name === context),
    );
  }
}
