/** The one plan for a host. It is pure: it asks each kind for its own part, then adds what only the whole shows. */

import { labelOf } from "../backups/catalog";
import { type BackupPart, planBackupPart } from "../backups/part";
import { mergeOwed } from "../filesets/owed";
import { type FilesetPart, planFilesetPart } from "../filesets/part";
import { NOTHING } from "../filesets/probe";
import { targetsOf } from "../filesets/targets";
import { type NetworkPart, planNetworkPart } from "../networks/part";
import { planOldImages } from "../stacks/old-images";
import { describeStackPart, type StackPart, surelyRecreated } from "../stacks/part";
import { mayGoBack } from "../stacks/rollback/running-before";
import { describeRestarts, type Part } from "../system/changes";
import { about } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { shownPath } from "../system/text";
import { planVolumePart, type VolumePart } from "../volumes/part";
import { planStacksTogether, strandedFollowers } from "./across-stacks";
import { describeFill, fillsOfStacks, type MissingData, planMissingData, plannedCoverage, withFills } from "./backups";
import { type DesiredHost, type FilesetOutline, filesetsOf, stacksOf } from "./desired";
import { planHandovers } from "./handovers";
import { planAllMounts } from "./mounts";
import { planFolderPart } from "./moving-data";
import type { ObservedHost } from "./observed";
import { findOrphans, type OrphansPart, planOrphans } from "./orphans";
import { type Ownership, planOwnership, withOwnersNamed } from "./owners";
import { findProblems, findStackProblems, missingExternals } from "./problems";
import { planUnfinished, type UnfinishedPart } from "./unfinished";

/** Each map's keys are `context/name`. What waits for another resource's output has no part. */
export interface HostPlan {
  /** What must stop the run before anything changes. */
  problems: string[];
  ownership: Ownership;
  volumes: Map<string, VolumePart>;
  networks: Map<string, NetworkPart>;
  filesets: Map<string, FilesetPart>;
  stacks: Map<string, StackPart>;
  backups: Map<string, BackupPart>;
  /** What `restore: missing` fills. */
  fills: MissingData["fills"];
  /** What has left the manifest. A partial run removes none of it. */
  orphans?: OrphansPart;
  unfinished?: UnfinishedPart;
}

export function planHost(desired: DesiredHost, observed: ObservedHost): HostPlan {
  const prunes = !desired.partial && !desired.destroying;
  const orphans = prunes ? findOrphans(desired, observed.inventory, observed.record) : undefined;
  const ownership = planOwnership(desired, observed, orphans);
  const plan: HostPlan = {
    problems: [...ownership.problems],
    ownership,
    volumes: new Map(),
    networks: new Map(),
    filesets: new Map(),
    stacks: new Map(),
    backups: new Map(),
    fills: new Map(),
  };
  // Whatever else is wrong with a run on another's things only follows from that.
  if (desired.destroying || plan.problems.length > 0) return plan;
  plan.problems.push(...findProblems(desired, observed));
  plan.unfinished = planUnfinished(desired, observed);
  const missing = planMissingData(desired, observed);
  plan.fills = missing.fills;
  addVolumesAndNetworks(plan, withFills(desired, plan.fills), observed);
  const remaining = afterRecreatingVolumes(plan, observed);
  addFilesets(plan, desired, remaining);
  plan.orphans = prunes ? planOrphans(desired, remaining, ownership.spared) : undefined;
  addStacks(plan, desired, remaining);
  addRestartsToLines(plan);
  noteWhoMayGoBack(plan, desired);
  warnOfStacksLeftOut(plan, desired, observed);
  noteWhatAwaitsOthers(plan, desired, observed);
  addBackups(plan, desired, observed);
  addMissingData(plan, desired, missing);
  if (!desired.pulumiStack)
    for (const { part } of partsOf(plan)) part.changes = withOwnersNamed(part.changes, observed);
  return plan;
}

/** Every part, in an order in which they can be carried out, with the kind and the subject of its resource. */
export function partsOf(plan: HostPlan): { kind: string; subject: string; part: Part }[] {
  const kinds = {
    volume: plan.volumes,
    network: plan.networks,
    fileset: plan.filesets,
    stack: plan.stacks,
    backup: plan.backups,
  };
  return [
    ...(plan.unfinished ? [{ kind: "unfinished", subject: plan.unfinished.context, part: plan.unfinished }] : []),
    ...Object.entries(kinds).flatMap(([kind, parts]) => [...parts].map(([subject, part]) => ({ kind, subject, part }))),
    ...(plan.orphans ? [{ kind: "orphans", subject: plan.orphans.context, part: plan.orphans }] : []),
  ];
}

function addVolumesAndNetworks(plan: HostPlan, desired: DesiredHost, observed: ObservedHost): void {
  const { inventory, record, swarm, archives } = observed;
  const { identifier } = desired;
  const contexts = desired.contexts.map(({ name }) => name);
  const sourceOf = (volume: string): string | undefined => {
    const [fill, archive] = [plan.fills.get(volume), archives.get(volume)];
    return fill ? labelOf(fill.backup, fill.stored) : archive && shownPath(archive);
  };
  for (const { name: context, volumeSpecs, networkSpecs } of desired.contexts) {
    const place = { identifier, context, contexts, inventory, record };
    for (const spec of volumeSpecs) {
      attempt(plan, `context ${context}`, () =>
        plan.volumes.set(
          `${context}/${spec.name}`,
          isDataFolder(spec.name) ? planFolderPart(spec, desired) : planVolumePart(spec, place, sourceOf(spec.name)),
        ),
      );
    }
    for (const spec of networkSpecs) {
      attempt(plan, `context ${context}`, () =>
        plan.networks.set(`${context}/${spec.name}`, planNetworkPart(spec, place, swarm)),
      );
    }
  }
}

/** A volume that is recreated takes its stopped containers with it, so their stacks create them anew. */
function afterRecreatingVolumes({ volumes }: HostPlan, observed: ObservedHost): ObservedHost {
  const recreated = [...volumes.values()].filter(({ verb }) => verb === "recreate").map(({ spec }) => spec.name);
  if (recreated.length === 0) return observed;
  const ofOthers = <Value>(map: Map<string, Value>): Map<string, Value> =>
    new Map([...map].filter(([volume]) => !recreated.includes(volume)));
  const containers = observed.inventory.containers.filter(
    (each) => !each.volumes.some((name) => recreated.includes(name)),
  );
  const inventory = { ...observed.inventory, containers };
  return { ...observed, inventory, contents: ofOthers(observed.contents), unmountable: ofOthers(observed.unmountable) };
}

function addFilesets(plan: HostPlan, desired: DesiredHost, observed: ObservedHost): void {
  const { inventory, record, contents, unmountable } = observed;
  for (const { key, volume, desired: fileset } of filesetsOf(desired)) {
    const seen = { identifier: desired.identifier, inventory, record, contents: contents.get(volume) ?? NOTHING };
    if (fileset)
      attempt(plan, key, () => plan.filesets.set(key, planFilesetPart(fileset, seen, unmountable.get(volume))));
  }
}

function addStacks(plan: HostPlan, desired: DesiredHost, observed: ObservedHost): void {
  const expected = mergeOwed(...[...plan.filesets.values()].map(({ owes }) => owes));
  const arriving = [...plan.fills.keys(), ...[...plan.volumes.values()].map(({ spec }) => spec.name)];
  const mounts = planAllMounts(desired, observed, arriving);
  const owed = mergeOwed(expected, ...[...mounts.values()].map(({ owes }) => owes));
  plan.problems.push(...[...mounts.values()].flatMap(({ problems }) => problems));
  const stacks = planStacksTogether(desired, observed, owed, plan.orphans?.removal.containers ?? []);
  const { handovers, problems } = planHandovers(stacks, plan.orphans?.removal, observed);
  plan.problems.push(...problems, ...findStackProblems(stacks, desired, observed.inventory));

  const followerWarnings = strandedFollowers(stacks, observed.inventory.containers);
  for (const stack of stacks) {
    const { key } = stack.desired;
    const extras = {
      expected,
      mounts: mounts.get(key),
      handovers: handovers.get(key) ?? [],
      oldImages: planOldImages(stack, stacks, observed.record),
      warnings: followerWarnings.get(key) ?? [],
    };
    plan.stacks.set(key, describeStackPart(stack, observed.record, extras));
  }
}

function addRestartsToLines(plan: HostPlan): void {
  const recreated = [...plan.stacks.values()].flatMap(surelyRecreated).map(({ id }) => id);
  for (const { changes, restarts } of [...plan.networks.values(), ...plan.filesets.values()]) {
    const [first] = changes;
    const end = restarts && describeRestarts(restarts, recreated);
    if (!first || !end) continue;
    first.text += end;
    if (restarts.words !== "reload") first.risk ??= "stops a service";
  }
}

function addBackups(plan: HostPlan, host: DesiredHost, observed: ObservedHost): void {
  const seen = { ...observed, identifier: host.identifier };
  for (const { selected, desired } of host.contexts.flatMap(({ backups }) => backups)) {
    if (!selected || !desired) continue;
    const { spec } = desired;
    const isKnown = stacksOf(host).every((stack) => stack.desired?.data || !spec.stacks?.keys.includes(stack.key));
    const coverage = isKnown ? plannedCoverage(spec, host, observed) : undefined;
    plan.backups.set(`${spec.context}/${spec.name}`, planBackupPart(desired, seen, coverage));
  }
}

function addMissingData(plan: HostPlan, desired: DesiredHost, { fills, problems, warnings }: MissingData): void {
  plan.problems.push(...problems);
  for (const [subject, texts] of warnings) (plan.backups.get(subject) ?? plan.unfinished)?.warnings.push(...texts);
  const byStack = fillsOfStacks(desired, fills);
  const unasked = desired.contexts
    .flatMap(({ backups }) => backups)
    .find((each) => each.restoresMissing && !each.desired);
  for (const [key, stack] of plan.stacks) {
    stack.fills = byStack.get(key);
    stack.changes.unshift(...(stack.fills ?? []).map((fill) => describeFill(key, fill)));
    if (unasked && desired.hasUnknowns && !stack.seen.entry)
      stack.warnings.push(`its data may be filled from backup ${unasked.name}, whose settings are not known yet.`);
  }
}

/** Old files are kept for each later stack that has work that can fail, and a version to go back to. */
function noteWhoMayGoBack(plan: HostPlan, desired: DesiredHost): void {
  for (const { key, project, filesets } of stacksOf(desired)) {
    const stack = plan.stacks.get(key);
    const hasRisk = stack && stack.plan.steps.length + stack.plan.dropped.length > 0;
    if (!hasRisk || !(mayGoBack(stack.seen) || stack.handovers.length > 0)) continue;
    for (const fileset of filesets.flatMap((each) => plan.filesets.get(each) ?? [])) {
      if (stack.desired.rollback || fileset.desired.spec.reload) fileset.keptFor.push(project);
    }
    if (stack.desired.rollback) for (const { mounts } of plan.stacks.values()) mounts?.mayGoBack.push(project);
  }
}

function warnOfStacksLeftOut({ filesets, stacks }: HostPlan, desired: DesiredHost, { inventory }: ObservedHost): void {
  const uploads = [...stacks.values()].map(({ mounts, warnings }) => ({ owes: mounts?.owes ?? {}, warnings }));
  for (const { key, project } of stacksOf(desired).filter(({ selected }) => !selected)) {
    const text = `this run leaves out ${key}, which uses these files too. Its next deploy restarts it on them, and cannot put the old ones back.`;
    for (const { owes, warnings } of [...filesets.values(), ...uploads])
      if (inventory.containers.some((each) => each.project === project && owes[each.id])) warnings.push(text);
  }
}

/** What a preview cannot settle of a stack, because other resources come first. */
function noteWhatAwaitsOthers(plan: HostPlan, desired: DesiredHost, { inventory }: ObservedHost): void {
  if (!desired.mayAwaitExternals) return;
  for (const { key, kind, name } of missingExternals(desired.contexts, inventory)) {
    const text = `the external ${kind.slice(0, -1)} ${name} does not exist. The run fails unless another resource creates it first.`;
    plan.stacks.get(key)?.warnings.push(text);
  }
  for (const { key, filesets } of stacksOf(desired)) {
    const stack = plan.stacks.get(key);
    const mayRestart = ({ key: own, desired: fileset }: FilesetOutline): boolean =>
      filesets.includes(own) &&
      (!fileset ||
        (Boolean(fileset.unknownFiles?.length) &&
          targetsOf(fileset.spec.volume, fileset, stack?.seen.containers ?? [], desired.identifier).length > 0));
    for (const fileset of filesetsOf(desired).filter(mayRestart))
      stack?.announced?.push({ subject: key, action: "update", text: `may change with the files of ${fileset.key}` });
  }
}

/** A fault in one part must not hide those in the others. */
function attempt(plan: HostPlan, subject: string, work: () => unknown): void {
  try {
    work();
  } catch (error) {
    plan.problems.push(about(subject, error).message);
  }
}
