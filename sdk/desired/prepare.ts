import { availableParallelism } from "node:os";
import pLimit from "p-limit";
import { about, DockformError, kindOf, listOf, messageOf, type ServiceRef } from "../../provider/basics";
import {
  type ComposeDocument,
  type DesiredBackup,
  type DesiredFileset,
  type DesiredStack,
  Git,
  scanFileset,
} from "../../provider/projects";
import {
  type BackupModel,
  type ContextModel,
  contextIn,
  type FilesetModel,
  type Model,
  type StackModel,
} from "../manifest/model";
import { suggestion } from "../manifest/problems";
import { checkBackup, openBackup } from "./backups";
import { orderStacks, type StackOrder } from "./order";
import type { Scope } from "./scope";
import { prepareStack } from "./stack";

/** The desired state of what is selected and known, by key. */
export interface Prepared {
  stacks: Map<string, DesiredStack>;
  documents: Map<string, ComposeDocument>;
  filesets: Map<string, DesiredFileset>;
  /** By name. */
  backups: Map<string, DesiredBackup>;
  order: StackOrder;
  warnings: string[];
}

function nothingPrepared(): Prepared {
  return {
    stacks: new Map(),
    documents: new Map(),
    filesets: new Map(),
    backups: new Map(),
    order: new Map(),
    warnings: [],
  };
}

export const NOTHING_PREPARED: Prepared = nothingPrepared();

/** Renders the stacks and hashes the filesets, in parallel and without contacting a host. Reports all faults at once. */
export async function prepare(model: Model, scope: Scope): Promise<Prepared> {
  const { selection, isPending } = scope;
  const prepared = nothingPrepared();
  const failures: [subject: string, error: unknown][] = [];
  const attempt = (subject: string, work: Promise<void>): Promise<void> =>
    work.catch((error: unknown) => void failures.push([subject, error]));
  // More would take the cores from the provider, which starts meanwhile.
  const limit = pLimit(availableParallelism() + 1);

  const git = new Git();
  const addStack = async (context: ContextModel, stack: StackModel): Promise<void> => {
    const { desired, document, warnings } = await prepareStack(stack, context, { model, scope, git });
    if (desired) prepared.stacks.set(stack.key, desired);
    if (document) prepared.documents.set(stack.key, document);
    prepared.warnings.push(...warnings.map((warning) => `${stack.key}: ${warning}`));
  };
  const renderings = model.contexts.flatMap((context) =>
    context.stacks
      .filter(({ key }) => selection.hasStack(key) && !isPending(["sops"]))
      .map((stack) => attempt(stack.key, limit(addStack, context, stack))),
  );
  const filesets = model.contexts.flatMap((context) =>
    context.filesets
      .filter((fileset) => !scope.namesOnly && selection.hasFileset(fileset))
      .filter(({ at }) => !isPending(at, scope.pendingInPreview && "content"))
      .map((fileset) => ({ context, fileset })),
  );
  const addFileset = async ({ spec, at }: FilesetModel): Promise<void> => {
    const unknownFiles = scope.pendingInPreview?.([...at, "content"]).map(([path]) => path as string) ?? [];
    const files = (await scanFileset(spec)).filter(({ path }) => !unknownFiles.includes(path));
    prepared.filesets.set(spec.key, { spec, files, unknownFiles, restart: "attached" });
  };
  const scans = filesets.map(({ fileset }) => attempt(fileset.spec.key, addFileset(fileset)));
  const prepareBackup = async (backup: BackupModel): Promise<void> => {
    const { name, context } = backup.settings;
    const warn = (text: string): unknown => prepared.warnings.push(`backup ${name}: ${text}`);
    const [desired] = await Promise.all([openBackup(backup, model, warn, scope.commands), ...renderings]);
    checkBackup(desired.spec, contextIn(model, context), prepared.stacks).forEach(warn);
    prepared.backups.set(name, desired);
  };
  const backups = (scope.namesOnly || isPending(["sops"]) ? [] : model.backups)
    .filter((backup) => selection.needsKeysOf(backup, model) && !isPending(backup.at))
    .map((backup) => attempt(`backup ${backup.settings.name}`, prepareBackup(backup)));
  await Promise.all([...renderings, ...scans, ...backups]);
  if (failures.length > 0) throw reportOf(failures);

  for (const { context, fileset } of filesets) {
    const desired = prepared.filesets.get(fileset.spec.key) as DesiredFileset;
    prepared.warnings.push(...unmounted(fileset, context, prepared));
    desired.subpaths = subpathsInto(fileset, context, prepared);
    if (fileset.restart !== "attached")
      desired.restart = fileset.restart.flatMap((service) => targetsOf(service, fileset, context, prepared));
  }
  prepared.order = orderStacks(model, prepared.stacks);
  prepared.warnings.sort();
  return prepared;
}

function subpathsInto({ spec }: FilesetModel, context: ContextModel, prepared: Prepared): DesiredFileset["subpaths"] {
  const stacks = context.stacks.flatMap(({ key }) => prepared.stacks.get(key)?.summary ?? []);
  return stacks.flatMap(({ project, services }) =>
    services.flatMap(({ name: service, subpaths }) =>
      subpaths.filter(({ volume }) => volume === spec.volume).map(({ path }) => ({ project, service, path })),
    ),
  );
}

/** A discovered fileset's volume is named after the stack's folder, so renaming that leaves the stack on the old volume. */
function unmounted({ spec, stack = "" }: FilesetModel, context: ContextModel, prepared: Prepared): string[] {
  const own = prepared.stacks.get(stack)?.summary.volumes.map(({ name }) => name);
  const isMounted = [...prepared.stacks.values()].some(({ summary }) =>
    summary.volumes.some(({ name }) => name === spec.volume),
  );
  if (!own || isMounted) return [];
  const name = spec.key.slice(stack.length + 1);
  const meant = own.find((volume) => volume === name || volume.endsWith(`_${name}`) || volume.endsWith(`-${name}`));
  const problem = `${spec.key}: it syncs into ${spec.volume}, which no stack mounts, so its edits never go live.`;
  if (meant)
    return [
      `${problem} The stack mounts ${meant}. Set "target_volume: ${meant}" under the stack's "filesets.${name}".`,
    ];
  const allAreRendered = context.stacks.every(({ key }) => prepared.stacks.has(key));
  return allAreRendered ? [`${problem} Mount that volume, or set "target_volume" to one that is mounted.`] : [];
}

/**
 * A name means the service of the fileset's own stack; failing that, those of that name that mount the volume; failing
 * that, the only one of that name.
 */
function targetsOf(service: string, fileset: FilesetModel, context: ContextModel, prepared: Prepared): ServiceRef[] {
  const stacks = context.stacks.flatMap(({ key }) => prepared.stacks.get(key) ?? []);
  const all = stacks.flatMap(({ key, summary }) =>
    summary.services.map((each) => ({ ...each, key, project: summary.project })),
  );
  const named = all.filter(({ name }) => name === service);
  const own = named.filter(({ key }) => key === fileset.stack);
  const mounting = named.filter(({ volumes }) => volumes.includes(fileset.spec.volume));
  const complete = stacks.length === context.stacks.length;
  const targets = [own, mounting, named.length === 1 && complete ? named : []].find((each) => each.length > 0) ?? [];
  if (targets.length === 0 && complete) {
    const why =
      named.length > 0
        ? `${named.map(({ key }) => key).join(" and ")} each have one, and none mounts the volume. Move the fileset into its stack.`
        : `there is no such service.${suggestion(service, [...new Set(all.map(({ name }) => name))])}`;
    prepared.warnings.push(`${fileset.spec.key}: "${service}" is not restarted: ${why}`);
  }
  return targets.map(({ project }) => ({ project, service }));
}

/** A fault that many stacks share, such as a missing program, is told once. */
function reportOf(failures: [string, unknown][]): DockformError {
  const sorted = failures.toSorted(([a], [b]) => (a < b ? -1 : 1));
  const lines = [...Map.groupBy(sorted, ([, error]) => messageOf(error)).values()].map(
    (group) => about(listOf(group.map(([subject]) => subject)), group[0]?.[1]).message,
  );
  const text =
    lines.length === 1 ? (lines[0] as string) : `the project has ${lines.length} problems:\n  ${lines.join("\n  ")}`;
  return new DockformError(kindOf(sorted[0]?.[1]), text, sorted[0]?.[1]);
}
