/** Plans a host's stacks together, since one stack's steps can call for steps in another. It is pure. */

import { type Container, isActive, replicasOf } from "../docker/inventory";
import { mergeOwed } from "../filesets/owed";
import type { Owed } from "../host/entries";
import { noEvidence } from "../stacks/evidence";
import type { OwnerChange, StackObservation } from "../stacks/observation";
import type { PlannedStack } from "../stacks/plan";
import { planStack } from "../stacks/plan";
import { notedByUnfinishedRuns } from "../stacks/rollback/running-before";
import { same } from "../system/digest";
import { type DesiredHost, renderedStacksOf } from "./desired";
import type { ObservedHost } from "./observed";

/** What this run does to containers, by their IDs. */
type Fates = Map<string, OwnerChange["change"]>;

/** `expected` is what this run's filesets will owe to containers. `leaving` are the containers that it removes. */
export function planStacksTogether(
  desired: DesiredHost,
  { inventory, record, evidence }: ObservedHost,
  expected: Owed,
  leaving: Container[],
): PlannedStack[] {
  const byProject = Map.groupBy(inventory.containers, ({ project }) => project);
  // Two stacks that run one tag get the same image, whichever of them pulls it.
  const newerInRegistry = [...new Set([...evidence.values()].flatMap((each) => each.newerInRegistry))];
  let stacks = renderedStacksOf(desired).map((stack): PlannedStack => {
    const { project } = stack.summary;
    const containers = byProject.get(project) ?? [];
    const owedNow = containers.flatMap(({ id }) => (expected[id] ? [[id, expected[id]] as const] : []));
    const seen: StackObservation = {
      identifier: desired.identifier,
      inventory,
      containers,
      entry: record.get("stacks", project),
      owed: mergeOwed(record.get("restarts", project), Object.fromEntries(owedNow)),
      only: stack.only,
      isReplaced: stack.isReplaced,
      savesData: stack.rollback === "with-data",
      ...notedByUnfinishedRuns(record, project),
      evidence: { ...(evidence.get(stack.key) ?? noEvidence()), newerInRegistry },
    };
    return { desired: stack, seen, plan: planStack(stack.summary, seen) };
  });

  // Each round carries the effects one stack further, so there are never more rounds than stacks.
  for (let round = 0; round < stacks.length; round++) {
    const [fates, builders] = [fatesOf(stacks, leaving), buildersOf(stacks)];
    const next = stacks.map((stack) => withEffectsOfOthers(stack, fates, builders));
    if (next.every((stack, index) => stack === stacks[index])) break;
    stacks = next;
  }
  return stacks;
}

/** By stack key, a warning for each container that has joined one of the stack's, and that this run cannot make follow. */
export function strandedFollowers(stacks: PlannedStack[], all: Container[]): Map<string, string[]> {
  const planned = new Set(stacks.map(({ desired }) => desired.summary.project));
  const outsiders = all.filter((each) => each.joins?.length && !planned.has(each.project ?? ""));
  return new Map(
    stacks.map((stack) => {
      const warnings = followersOf(stack, outsiders).map(({ follower, owner, change }) => {
        const remedy = change === "replaced" ? "Recreate" : "Restart";
        return `${follower.name} has joined ${owner}, which is ${change}, but is no part of this run. ${remedy} it afterwards.`;
      });
      return [stack.desired.key, warnings];
    }),
  );
}

/** The running containers that have joined one which this stack replaces or restarts. */
export function followersOf(stack: PlannedStack, containers: Container[]): (OwnerChange & { follower: Container })[] {
  const fates = fatesOf([stack], []);
  const candidates = fates.size > 0 ? containers.filter(isActive) : [];
  return candidates.flatMap((follower) => changesFor(follower, fates).map((change) => ({ ...change, follower })));
}

function withEffectsOfOthers(stack: PlannedStack, fates: Fates, builders: Map<string, string>): PlannedStack {
  const { desired, seen } = stack;
  const own = new Set(seen.containers.map(({ name }) => name));
  const ownerChanges = seen.containers.flatMap((container) => {
    const changes = changesFor(container, fates).filter(({ owner }) => !own.has(owner));
    return changes.length > 0 ? [[container.id, changes] as const] : [];
  });
  const rebuiltElsewhere = desired.summary.services.flatMap(({ listedName, built }) => {
    const builder = builders.get(listedName);
    return builder && builder !== desired.key && !built ? [[listedName, builder] as const] : [];
  });
  const effects = { ownerChanges: Object.fromEntries(ownerChanges), rebuiltBy: Object.fromEntries(rebuiltElsewhere) };
  if (same(effects, seen.effects ?? { ownerChanges: {}, rebuiltBy: {} })) return stack;
  const informed = { ...seen, effects };
  return { desired, seen: informed, plan: planStack(desired.summary, informed) };
}

/** Mounts outlive a restart of the container that they came from, and namespaces do not. */
function changesFor({ joins = [] }: Container, fates: Fates): OwnerChange[] {
  return joins.flatMap(({ ownerId, owner, shares }) => {
    const change = fates.get(ownerId ?? "");
    return change === "replaced" || (change && shares === "namespace") ? [{ owner, change }] : [];
  });
}

function fatesOf(stacks: PlannedStack[], leaving: Container[]): Fates {
  const fates: Fates = new Map(leaving.map(({ id }) => [id, "replaced"]));
  for (const { plan, seen } of stacks) {
    for (const { id } of plan.dropped) fates.set(id, "replaced");
    for (const { service, verb, restarts } of plan.steps) {
      for (const replica of replicasOf(seen.containers, service)) {
        if (verb === "recreate") fates.set(replica.id, "replaced");
        else if (restarts || (verb === "start" && !isActive(replica))) fates.set(replica.id, "restarted");
      }
    }
  }
  return fates;
}

/** The key of the stack that builds each image again. */
function buildersOf(stacks: PlannedStack[]): Map<string, string> {
  return new Map(
    stacks.flatMap(({ desired, plan }) =>
      desired.summary.services
        .filter(({ name }) => plan.steps.some(({ service, build }) => build && service === name))
        .map(({ listedName }) => [listedName, desired.key] as const),
    ),
  );
}
