/** Adds what shows only when a component's hosts are seen together: volumes and stacks that change hosts. It is pure. */

import { isActive, mounting } from "../docker/inventory";
import type { StackPart } from "../stacks/part";
import { listNames, listOf } from "../system/changes";
import type { VolumePart } from "../volumes/part";
import { startsFilled } from "../volumes/plan";
import { type DesiredHost, stacksOf } from "./desired";
import type { ObservedHost } from "./observed";
import type { HostPlan } from "./plan-host";

interface Side {
  desired: DesiredHost;
  observed: ObservedHost;
  plan: HostPlan;
}

export function planAcrossHosts(hosts: Side[]): void {
  for (const target of hosts) {
    const others = hosts.filter((other) => other !== target);
    for (const [subject, part] of target.plan.volumes) if (part.spec.moveFrom) checkMove(subject, part, target, others);
    for (const stack of target.plan.stacks.values()) stack.warnings.push(...emptyVolumes(stack, target, others));
  }
}

function checkMove(subject: string, part: VolumePart, target: Side, others: Side[]): void {
  const { name, moveFrom } = part.spec;
  const source = others.find(({ desired }) => desired.contexts.some((context) => context.name === moveFrom));
  const isThere = source?.observed.inventory.volumes.has(name);
  if (part.verb !== "move") {
    if (!isThere || target.observed.record.get("moves", name)) return;
    const text = `it is not moved from ${moveFrom}, because a volume of that name is here already. To move it, remove that one on its host first`;
    // This run would start on what may be old data, and remove what is in use.
    const { containers = [], volumes = [] } = source?.plan.orphans?.found ?? {};
    const losesSource =
      volumes.some((each) => each.name === name) || containers.some((each) => each.volumes.includes(name));
    if (losesSource)
      target.plan.problems.push(`${subject}: ${text}. To go on with the one that is here, remove "move_from".`);
    else part.warnings.push(`${text}.`);
    return;
  }
  const user = source && stacksOf(source.desired).find(({ volumes }) => volumes.some((volume) => volume.name === name));
  const problem =
    (!source &&
      !target.desired.mayAwaitExternals &&
      `moving it takes the context ${moveFrom} too, which must be selected, and on another daemon`) ||
    (source &&
      !isThere &&
      `${moveFrom} has no volume ${name} to move. To start with an empty one, remove "move_from"`) ||
    (user && `${user.key} still uses the volume that is to move. Move that stack too`) ||
    stacksOf(target.desired)
      .filter(({ selected }) => !selected)
      .map(({ key }) => `moving it takes all the host's stacks, and ${key} is not selected`)[0];
  if (problem) target.plan.problems.push(`${subject}: ${problem}.`);
  const running = mounting(name, source?.observed.inventory.containers ?? []).filter(isActive);
  for (const change of running.length > 0 ? part.changes : [])
    change.text += `; stop ${listNames(running)} there first`;
}

/** A stack that is new here, and that runs on another host with volumes of the same names, has changed its context. */
function emptyVolumes({ desired, seen }: StackPart, { plan, observed }: Side, others: Side[]): string[] {
  if (seen.containers.length > 0) return [];
  const { project, volumes } = desired.summary;
  const source = others.find((other) => other.plan.orphans?.found.containers.some((each) => each.project === project));
  const isFilled = (name: string): boolean =>
    [...plan.volumes.values()].some(({ spec }) => spec.name === name && startsFilled(spec)) ||
    [...plan.filesets.values()].some((fileset) => fileset.desired.spec.volume === name);
  const empty = volumes
    .map(({ name }) => name)
    .filter(
      (name) =>
        source?.observed.inventory.volumes.has(name) && !observed.inventory.volumes.has(name) && !isFilled(name),
    );
  const context = source?.desired.contexts[0]?.name;
  if (empty.length === 0) return [];
  const advice = `To take the data along, declare each here with "move_from: ${context}".`;
  return [`it runs on ${context} now, and starts here on EMPTY volumes: ${listOf(empty)}. ${advice}`];
}
