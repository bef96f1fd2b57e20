/** Adds what shows only when a component's hosts are seen together: what changes hosts, or is on several. It is pure. */

import { isActive, mounting } from "../docker/inventory";
import type { StackPart } from "../stacks/part";
import { listNames, listOf } from "../system/changes";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import { isWithin } from "../system/text";
import type { VolumePart } from "../volumes/part";
import { startsFilled } from "../volumes/plan";
import { type DesiredHost, type StackOutline, stacksOf } from "./desired";
import { projectFoldersOf } from "./moving-data";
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
    for (const stack of target.plan.stacks.values())
      stack.warnings.push(...whatStaysBehind(stack, target, others), ...lastHostUp(stack, target, others));
  }
}

/** A release goes host by host so that the others serve meanwhile. An earlier host is up by then, or has stopped the run. */
function lastHostUp(stack: StackPart, target: Side, others: Side[]): string[] {
  const { key } = stack.desired;
  const { onHosts = [], after = [] } = stacksOf(target.desired).find((each) => each.key === key) ?? {};
  const rest = onHosts.filter((other) => other !== key);
  const isUp = ({ seen: { containers } }: StackPart): boolean =>
    containers.some(({ state }) => state === "running") && containers.every(({ health }) => health !== "unhealthy");
  const staysDown = (other: string): boolean => {
    const part = others.find(({ plan }) => plan.stacks.has(other))?.plan.stacks.get(other);
    return part !== undefined && !isUp(part) && !after.includes(other);
  };
  const isInterrupted = isUp(stack) && stack.changes.some(({ risk }) => risk === "stops a service");
  if (!isInterrupted || rest.length === 0 || !rest.every(staysDown)) return [];
  return [
    'no other of its hosts has it up, so nothing serves while it restarts here. To avoid that, list this host last in "contexts".',
  ];
}

function checkMove(subject: string, part: VolumePart, target: Side, others: Side[]): void {
  const { name, moveFrom, formerPath } = part.spec;
  const source = others.find(({ desired }) => desired.contexts.some((context) => context.name === moveFrom));
  const isThere = formerPath || source?.observed.inventory.volumes.has(name);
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
  const users = mounting(formerPath ?? name, source?.observed.inventory.containers ?? []);
  const usesIt = ({ volumes, project }: StackOutline): boolean =>
    formerPath ? users.some((each) => each.project === project) : volumes.some((volume) => volume.name === name);
  const user = source && stacksOf(source.desired).find(usesIt);
  const problem =
    (!source &&
      !target.desired.mayAwaitExternals &&
      `moving it takes the context ${moveFrom} too, which must be selected, and on another daemon`) ||
    (source &&
      !isThere &&
      `${moveFrom} has no volume ${name} to move. To start with an empty one, remove "move_from"`) ||
    (user && `${user.key} still uses the ${formerPath ? "folder" : "volume"} that is to move. Move that stack too`) ||
    stacksOf(target.desired)
      .filter(({ selected }) => !selected)
      .map(({ key }) => `moving it takes all the host's stacks, and ${key} is not selected`)[0];
  if (problem) target.plan.problems.push(`${part.changes[0]?.subject ?? subject}: ${problem}.`);
  const running = users.filter(isActive);
  for (const change of running.length > 0 ? part.changes : []) {
    change.text += `; stop ${listNames(running)} there first`;
    change.risk = "stops a service";
  }
}

/** A stack that is new here, and whose project leaves another host, has changed its context. */
function whatStaysBehind(stack: StackPart, target: Side, others: Side[]): string[] {
  const { project } = stack.desired.summary;
  const source = others.find((other) => other.plan.orphans?.found.containers.some((each) => each.project === project));
  if (stack.seen.containers.length > 0 || !source) return [];
  return [...emptyVolumes(stack, target, source), ...foldersLeft(stack, target, source)];
}

function foldersLeft(
  { desired: { summary, mounts, moveFrom } }: StackPart,
  { plan }: Side,
  { desired, observed }: Side,
): string[] {
  const own = observed.inventory.containers.filter(({ project }) => project === summary.project);
  // On a local daemon, the data lies in the checkout.
  const inCheckout = own.flatMap(({ binds }) => binds).filter((path) => mounts && isWithin(mounts.root, path));
  const entry = observed.record.get("stacks", summary.project);
  const movable = projectFoldersOf(entry?.data).map(({ name }) => name);
  // On a remote host, such a folder is left out of a move only if it is empty.
  const moved = moveFrom && entry?.folder ? movable : [...plan.volumes.values()].map(({ spec }) => spec.formerPath);
  const data = [...new Set(entry?.folder?.data ?? inCheckout)].filter(
    (path) => !moved.some((each) => each && isAtOrBelow(each, path)),
  );
  if (data.length === 0) return [];
  const context = desired.contexts[0]?.name;
  const advice =
    !moveFrom && data.some((path) => movable.includes(path))
      ? `To take its folders along, add "move_from: ${context}" under the stack.`
      : `Copy what you need of that${mounts ? ` to ${maskName(mounts.folder)}` : ""} here first.`;
  return [`it runs on ${context} now, and its data there is NOT moved: ${maskName(listOf(data, 20))}. ${advice}`];
}

function emptyVolumes({ desired }: StackPart, { plan, observed }: Side, source: Side): string[] {
  const { volumes } = desired.summary;
  const isFilled = (name: string): boolean =>
    plan.fills.has(name) ||
    [...plan.volumes.values()].some(({ spec }) => spec.name === name && startsFilled(spec)) ||
    [...plan.filesets.values()].some((fileset) => fileset.desired.spec.volume === name);
  const empty = volumes
    .map(({ name }) => name)
    .filter(
      (name) => source.observed.inventory.volumes.has(name) && !observed.inventory.volumes.has(name) && !isFilled(name),
    );
  const context = source.desired.contexts[0]?.name;
  if (empty.length === 0) return [];
  const advice = `To take the data along, add "move_from: ${context}" under the stack, and under each volume that the manifest declares.`;
  return [`it runs on ${context} now, and starts here on EMPTY volumes: ${listOf(empty)}. ${advice}`];
}
