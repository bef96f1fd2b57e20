/** Plans a host again with the data of each stack that has `move_from`, which takes a look at the host that it leaves. */

import type { Host } from "../host/host";
import type { DesiredStack } from "../stacks/summary";
import { listOf } from "../system/changes";
import type { VolumeSpec } from "../system/specs";
import { lookAtDataFolders } from "../volumes/data-folders";
import { pointsElsewhere } from "../volumes/storage";
import { contextNamed, type DesiredHost, renderedStacksOf, stacksOf } from "./desired";
import { movingVolume, planFolderMoves, projectFoldersOf, withLeaving, withMoves } from "./moving-data";
import type { ObservedHost } from "./observed";
import type { HostPlan } from "./plan-host";

interface Side {
  host: Host;
  desired: DesiredHost;
  observed: ObservedHost;
  plan: HostPlan;
  replan(desired: DesiredHost): void;
}

export async function addStackMoves(hosts: Side[]): Promise<void> {
  const problems: [Side, string][] = [];
  for (const target of hosts) {
    for (const stack of renderedStacksOf(target.desired).filter(({ moveFrom, data }) => moveFrom && data)) {
      const source = hosts.find((other) => other !== target && contextNamed(other.desired, stack.moveFrom as string));
      const { specs, problem } = source ? await planStackMove(stack, source, target) : withoutSource(stack, target);
      if (problem) problems.push([target, `${stack.key}: ${problem}.`]);
      if (!source || specs.length === 0) continue;
      target.replan(withMoves(target.desired, stack.context, specs));
      source.replan(withLeaving(source.desired, specs));
    }
  }
  for (const [{ plan }, problem] of problems) plan.problems.push(problem);
}

function withoutSource(
  { summary, moveFrom }: DesiredStack,
  { observed, desired }: Side,
): { specs: VolumeSpec[]; problem?: string } {
  const hasArrived = observed.record.get("stacks", summary.project)?.unsettled.length === 0;
  if (hasArrived || desired.mayAwaitExternals) return { specs: [] };
  return {
    specs: [],
    problem: `moving it takes the context ${moveFrom} too, which must be selected, and on another daemon`,
  };
}

async function planStackMove(
  stack: DesiredStack,
  source: Side,
  target: Side,
): Promise<{ specs: VolumeSpec[]; problem?: string }> {
  const { project, volumes } = stack.summary;
  const moveFrom = stack.moveFrom as string;
  const entry = source.observed.record.get("stacks", project);
  if (!entry) {
    const isHere = target.observed.record.get("stacks", project);
    return {
      specs: [],
      problem: isHere
        ? undefined
        : `${moveFrom} has no project ${project} to move. To start it empty, remove "move_from"`,
    };
  }
  if (stacksOf(source.desired).some((other) => other.project === project))
    return { specs: [], problem: `the context ${moveFrom} still has the project ${project}. Remove its stack there` };

  const paths = projectFoldersOf(entry.data).map(({ name }) => name);
  const folders = await source.host.daemon.watch(() => lookAtDataFolders(source.host.daemon, paths));
  const { specs, inTheWay } = planFolderMoves(stack, { moveFrom, entry, folders }, target.observed);
  const declared = contextNamed(target.desired, stack.context).volumes;
  const ofCompose = volumes
    .filter(({ name, external }) => !external && !Object.hasOwn(declared, name))
    .filter(({ name }) => target.observed.record.get("moves", name)?.state !== "done")
    .flatMap(({ name }) => source.observed.inventory.volumes.get(name) ?? [])
    .filter((volume) => !pointsElsewhere(volume));
  const advice = 'Remove them there to move the old ones, or remove "move_from" to go on with them';
  return {
    specs: [...ofCompose.map((volume) => movingVolume(volume, moveFrom)), ...specs],
    problem: inTheWay.length > 0 ? `this host has files in ${listOf(inTheWay, 20)} already. ${advice}` : undefined,
  };
}
