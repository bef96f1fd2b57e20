import { type Container, describeVolume, replicasOf } from "../docker/inventory";
import type { Host } from "../host/host";
import { commandToFinishRestore, whyNotWhole } from "../host/unfinished";
import { followersOf } from "../plan/across-stacks";
import {
  contextNamed,
  type DesiredHost,
  type StackOutline,
  stacksOf,
  volumesAndFoldersOf,
  withContexts,
} from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import { Deployment } from "../stacks/deploy";
import { describeHandover, type Handover } from "../stacks/handover";
import type { StackPart } from "../stacks/part";
import type { DesiredStack } from "../stacks/summary";
import { listOf } from "../system/changes";
import { DockformError, inputError } from "../system/errors";
import { OLD_SERVER, type SnapshotPlace } from "../system/specs";
import type { Kind, Resource } from "./kind";
import { fillMissingData, forgetVanishedData } from "./missing-data";
import { removeStack } from "./removal";
import type { Run } from "./run";

export interface ServiceOutputs {
  image: string;
  containers: { id: string; name: string }[];
  ports: Container["ports"];
}

type Services = Record<string, ServiceOutputs>;

export interface StackSettings {
  guarded?: boolean;
}

export interface StackOutputs {
  project: string;
  /** Null when a secret has gone into them. They are then in `secretServices`, which the engine encrypts. */
  services: Services | null;
  secretServices?: Services;
  /** Where its removal saves the data that an unfinished deploy has copied. The state of release 0.1 lacks it. */
  snapshots?: SnapshotPlace;
}

const DEFAULT_SNAPSHOTS: SnapshotPlace = { directory: ".dockform/snapshots", explicit: false, perContext: false };

export const stack: Kind<StackSettings, StackOutputs> = {
  noun: "stack",

  async review(resource, old) {
    const { run, planned, host, subject, context, settings } = resource;
    if (await isReplaced(resource, old)) planned.replan(withReplaced(planned.desired, subject));
    // The engine checks a stack's filesets before the stack, unless it leaves them out.
    const filesets = stacksOf(planned.desired).find(({ key }) => key === subject)?.filesets ?? [];
    const leftOut = filesets.filter((key) => planned.plan.filesets.has(key) && !run.wasChecked(host, "fileset", key));
    const part = (leftOut.length > 0 ? planned.planWithout(leftOut) : planned.plan).stacks.get(subject);
    if (!part) return undefined;

    const { desired } = part;
    const { summary, hasSecretOutputs = false } = desired;
    const { snapshots, volumes: declared } = contextNamed(planned.desired, context);
    // A data folder, or a volume that Compose made, has no resource that could bring it from another host.
    const moving = volumesAndFoldersOf(desired)
      .flatMap((name) => (Object.hasOwn(declared, name) ? [] : (planned.plan.volumes.get(`${context}/${name}`) ?? [])))
      .filter(({ verb }) => verb === "move");
    const current = outputsOf(desired, part.seen.containers, snapshots);
    return {
      ...part,
      // The context prints those from a replaced server.
      changes: [
        ...moving.flatMap(({ spec, changes }) => (spec.moveFrom === OLD_SERVER ? [] : changes)),
        ...part.changes,
      ],
      warnings: [
        ...part.warnings,
        ...(leftOut.length > 0 ? [leftOutWarning(leftOut)] : []),
        ...selectionWarnings(run, planned, part),
      ],
      recordIsBehind: part.recordIsBehind || moving.length > 0 || part.seen.entry?.guarded !== settings.guarded,
      current,
      partial: outputsOf(desired, [], snapshots),
      isStale: (stored) =>
        stored.project !== summary.project ||
        (stored.services === null) !== hasSecretOutputs ||
        hasMovedPorts(stored, current),
      async beforeApply() {
        const leaving = part.handovers.flatMap(({ from, container }) => (from ? [] : (container ?? [])));
        await run.refuseProtected(planned, leaving);
        await refuseHandoversFromOutside(run, host, part.handovers);
      },
      async apply() {
        for (const volume of moving) await run.moves.begin(planned, context, volume);
        await forgetVanishedData(planned, part);
        await fillMissingData(planned, part, run);
        await refuseHalfRestored(host, context, volumesAndFoldersOf(desired));
        await run.moves.noteStart(host, subject);
        const options = { ...settings, place: { context, snapshots }, localBuilds: run.localBuilds };
        const containers = await new Deployment(host, part, options).apply();
        await run.moves.noteReady(planned, `stack ${subject}`);
        return outputsOf(desired, containers, snapshots);
      },
    };
  },

  async read(host, { project, services, secretServices = {} }) {
    const own = (await host.observe()).containers.filter((container) => container.project === project);
    const stored = Object.entries(services ?? secretServices);
    const renewed = stored.map(([name, { image }]) => [name, serviceOutputs(image, replicasOf(own, name))]);
    const losses = stored.flatMap(([service, { containers }]) =>
      containers
        .filter(({ name }) => !own.some((container) => container.name === name))
        .map(({ name }) => `the container ${services ? name : `of ${service}`} has gone`),
    );
    return { renewed: { [services ? "services" : "secretServices"]: Object.fromEntries(renewed) }, losses };
  },

  thingOf: ({ project }) => `project ${project}`,

  async remove(run, host, { project, context, snapshots = DEFAULT_SNAPSHOTS }) {
    run.deletions.noteAsked(host, "project", project);
    if (run.declares(host, "project", project)) return;
    await run.moves.refuseRemoval(host, { projects: [project] });
    await removeStack(host, project, { context, snapshots }, (network) => run.declares(host, "network", network));
  },
};

/** The engine checks a replacement as it does a new resource, without old inputs. Only the state tells them apart. */
async function isReplaced({ run, planned, subject, urn }: Resource<unknown>, old: object): Promise<boolean> {
  if (Object.keys(old).length > 0 || !planned.plan.stacks.get(subject)?.seen.containers.length) return false;
  return (await run.stateOf(planned.desired)).some((entry) => entry.urn === urn);
}

function withReplaced(desired: DesiredHost, key: string): DesiredHost {
  const marked = (outline: StackOutline): StackOutline =>
    outline.key === key && outline.desired
      ? { ...outline, desired: { ...outline.desired, isReplaced: true } }
      : outline;
  return withContexts(desired, (each) => ({ ...each, stacks: each.stacks.map(marked) }));
}

function leftOutWarning(filesets: string[]): string {
  const flags = filesets.map((key) => `--target '**Fileset::**/${key}'`).join(" ");
  return `this run leaves out its filesets (${listOf(filesets)}), so their files are not synced. To select them too, add: ${flags}`;
}

/** Which stacks `--target` and `--exclude` leave out shows only as the run goes on, so these say what would follow. */
function selectionWarnings(run: Run, { observed, plan }: PlannedHost, part: StackPart): string[] {
  const others = [...plan.stacks.values()].filter((other) => other.desired.key !== part.desired.key);
  const holders = new Set(part.handovers.map(({ from }) => from));
  const warnings = [...holders].map((from) =>
    from
      ? `it takes a port or a name over from ${from}, and fails if this run leaves that stack out`
      : "it takes something over from a stack that has left the manifest, which fails with --target or --exclude",
  );
  for (const { follower, owner, change } of followersOf(part, observed.inventory.containers)) {
    const stack = others.find(({ desired }) => desired.summary.project === follower.project)?.desired.key;
    if (stack)
      warnings.push(
        `${follower.name} has joined ${owner}, which is ${change}. If this run leaves ${stack} out, that container is cut off until a run includes it.`,
      );
  }
  return warnings.length > 0 && run.options.mayLeaveOut() ? warnings : [];
}

/** With `--target` or `--exclude`, a container is released only if the engine includes the stack that it belongs to. */
async function refuseHandoversFromOutside(run: Run, host: Host, handovers: Handover[]): Promise<void> {
  if (handovers.length === 0 || !run.options.mayLeaveOut()) return;
  for (const handover of handovers) {
    if (handover.from && (await run.includesStack(host, handover.from))) continue;
    const owner = handover.from ?? "a stack that has left the manifest";
    throw inputError(
      `it would have to ${describeHandover(handover)}. That belongs to ${owner}, which this run may leave out. ` +
        "Run it without --target and --exclude.",
    );
  }
}

async function refuseHalfRestored(host: Host, context: string, volumes: string[]): Promise<void> {
  const record = await host.record();
  const unmoved = volumes.find((name) => record.get("moves", name)?.state === "copying");
  if (unmoved)
    throw new DockformError(
      "other",
      `its services do not start, because ${describeVolume(unmoved)} has not moved here`,
    );
  for (const name of volumes) {
    const isRestoring = record.get("restores", name)?.unfinished;
    if (!isRestoring && !record.get("volumes", name)?.unfilled) continue;
    // Taking the volume's turn first lets a restore that is under way end.
    const problem = await host.exclusively(`volume ${name}`, async () => whyNotWhole(record, name));
    if (!problem) continue;
    const advice = isRestoring
      ? `Restore the volume before its services start: ${commandToFinishRestore(record, context, name, host.daemon.address)}`
      : 'Deploy with "restore: missing" under its backup, or remove it on the host.';
    throw new DockformError("other", `${problem} ${advice}`);
  }
}

function outputsOf(
  { summary: { project, services }, hasSecretOutputs }: DesiredStack,
  containers: Container[],
  snapshots: SnapshotPlace,
): StackOutputs {
  const outputs: Services = Object.fromEntries(
    services.map(({ name, reference }) => [name, serviceOutputs(reference, replicasOf(containers, name))]),
  );
  return hasSecretOutputs
    ? { project, services: null, secretServices: outputs, snapshots }
    : { project, services: outputs, secretServices: undefined, snapshots };
}

/** A port that the daemon picks changes when its container restarts, and other resources may point at it. */
function hasMovedPorts(stored: Partial<StackOutputs>, current: StackOutputs): boolean {
  const published = ({ services, secretServices }: Partial<StackOutputs>): string[] =>
    Object.entries(services ?? secretServices ?? {}).flatMap(([name, { ports }]) =>
      ports.map((port) => `${name} ${port.published}:${port.target}/${port.protocol}`),
    );
  const known = new Set(published(stored));
  return published(current).some((port) => !known.has(port));
}

function serviceOutputs(image: string, replicas: Container[]): ServiceOutputs {
  return {
    image,
    containers: replicas.map(({ id, name }) => ({ id, name })),
    ports: replicas.flatMap(({ ports }) => ports),
  };
}
