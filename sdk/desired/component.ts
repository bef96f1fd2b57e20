/** Puts the manifest's model and its prepared stacks and filesets together as the desired state of its hosts. */
import { relative } from "node:path";
import {
  type Connection,
  type DockformError,
  inputError,
  type NetworkSpec,
  type SnapshotPlace,
  type Use,
} from "../../provider/basics";
import type { DesiredComponent, DesiredContext, RunSettings, StackOutline } from "../../provider/projects";
import type { ContextModel, Model, StackModel } from "../manifest/model";
import type { Path } from "../manifest/problems";
import { likelyProject } from "../manifest/stacks";
import type { Prepared } from "./prepare";
import { prerequisitesOf } from "./prerequisites";
import { isConnectionPending, type Scope } from "./scope";

export interface ComponentScope extends Scope {
  settings: RunSettings;
  isSecret(at: Path): boolean;
  comesFromResource?(at: Path, except?: string): boolean;
  followsSavedPlan?: boolean;
}

/** With nothing prepared, it gives the component's outline. */
export function desiredComponent(model: Model, prepared: Prepared, scope: ComponentScope): DesiredComponent {
  return {
    ...scope.settings,
    identifier: model.identifier,
    partial: scope.selection.partial,
    hasUnknowns: scope.isPending([]),
    backupSources: Object.fromEntries([...prepared.backups].map(([name, { spec }]) => [name, spec])),
    contexts: model.contexts.map((context) => desiredContext(context, model, prepared, scope)),
  };
}

export function snapshotPlace({ snapshots, contexts }: Model): SnapshotPlace {
  return { ...snapshots, directory: relative(process.cwd(), snapshots.directory), perContext: contexts.length > 1 };
}

/** Null while the address waits for another resource's output. */
export function connectionOf(context: ContextModel, scope: ComponentScope): Connection | null {
  if (isConnectionPending(context, scope)) return null;
  return { ...context.connection, secret: scope.isSecret(["contexts", context.name, "host"]) || undefined };
}

function desiredContext(
  context: ContextModel,
  model: Model,
  prepared: Prepared,
  scope: ComponentScope,
): DesiredContext {
  const { selection, isPending, settings } = scope;
  const { name, volumes, networks, missingFolder } = context;
  const connection = connectionOf(context, scope);
  const whole = selection.isWhole(name);
  const prerequisites = prerequisitesOf(context, model, prepared);
  const filesetsBefore = (key: string): string[] =>
    prerequisites(key).flatMap(({ kind, subject }) => (kind === "fileset" ? [subject] : []));
  return {
    name,
    connection: connection ?? { context: name },
    hostIsOutput: scope.comesFromResource?.(["contexts", name, "host"]),
    onNewHost: context.onNewHost,
    contacted: connection !== null && selection.hasContext(name),
    whole,
    missingFolder,
    movingAway: model.contexts
      .flatMap((other) => other.volumes)
      .filter(({ spec }) => spec.moveFrom === name)
      .map(({ spec }) => spec.name),
    volumes: Object.fromEntries(
      volumes.map(({ spec: { name, keep, finalSnapshot } }) => [name, { keep, finalSnapshot }]),
    ),
    networks: Object.fromEntries(networks.map(({ spec: { name, keep } }) => [name, { keep }])),
    volumeSpecs: [...selection.volumesOf(context)].filter(({ at }) => !isPending(at)).map(({ spec }) => spec),
    networkSpecs: networks
      .filter(({ at }) => !selection.services && !isPending(at))
      .map((network) => networkSpecOf(network, scope)),
    filesets: context.filesets
      // Destroying one stack must not take a fileset that all of them share.
      .filter((fileset) => selection.hasFileset(fileset) && (whole || !settings.destroying || fileset.stack))
      .map(({ spec: { key, volume } }) => ({ key, volume, desired: prepared.filesets.get(key) })),
    stacks: context.stacks.map((stack) => outlineOf(stack, prepared, scope, filesetsBefore)),
    backups: model.backups
      .filter(({ settings }) => settings.context === name)
      .map((backup) => ({
        name: backup.settings.name,
        selected: selection.hasBackup(backup),
        mayBeScheduled: backup.settings.schedule !== undefined || isPending([...backup.at, "schedule"]),
        restoresMissing: backup.settings.restoresMissing,
        desired: prepared.backups.get(backup.settings.name),
      })),
    snapshots: snapshotPlace(model),
  };
}

function outlineOf(
  stack: StackModel,
  prepared: Prepared,
  { selection }: Scope,
  filesetsBefore: (key: string) => string[],
): StackOutline {
  const { key } = stack;
  const desired = prepared.stacks.get(key);
  const uses = (all: Use[] = []): Use[] => all.map(({ name, external }) => ({ name, external }));
  return {
    key,
    selected: selection.hasStack(key),
    project: desired?.summary.project ?? likelyProject(stack),
    volumes: uses(desired?.summary.volumes),
    networks: uses(desired?.summary.networks),
    after: [...(prepared.order.get(key)?.keys() ?? [])],
    onHosts: stack.onHosts?.flat(),
    filesets: desired ? filesetsBefore(key) : [],
    desired,
  };
}

function networkSpecOf(
  { spec, at }: ContextModel["networks"][number],
  { isSecret, settings }: ComponentScope,
): NetworkSpec {
  if (!isSecret(at)) return spec;
  if (!settings.usesDockerPlugin) return { ...spec, secret: true };
  throw needsBuiltin(
    `network ${spec.name} has a secret value, which the docker plugin would read back into the state as plain text`,
  );
}

/** The error for something that the docker plugin cannot do. */
export function needsBuiltin(problem: string): DockformError {
  return inputError(`${problem}. Use the built-in back end: backend: "builtin".`);
}
