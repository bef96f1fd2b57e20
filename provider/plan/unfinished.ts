/** What a deploy finishes for killed runs, beside what each kind's own part does. It is pure. */

import { type Container, describeVolume } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { describeDamage, heldFor, heldVolumes, whyStaysStopped } from "../host/unfinished";
import { listOf, type Part } from "../system/changes";
import { type DesiredHost, stacksOf } from "./desired";
import type { ObservedHost } from "./observed";

export interface UnfinishedPart extends Part {
  context: string;
  /** The volumes whose held containers come back. */
  releases: string[];
  /** The volumes that were copied to another host, and that a stack here uses again. */
  takenBack: string[];
}

export function planUnfinished(desired: DesiredHost, { inventory, record }: ObservedHost): UnfinishedPart {
  const context = desired.contexts[0]?.name ?? "";
  const isDeclared = ({ project }: Container): boolean => stacksOf(desired).some((stack) => stack.project === project);
  const held = (volume: string): Container[] =>
    inventory.containers.filter(({ id }) => heldFor(record, volume).includes(id));
  const used = stacksOf(desired).flatMap(({ volumes, desired: stack }) =>
    [...volumes, ...(stack?.data ?? [])].map(({ name }) => name),
  );
  const takenBack = record.all("movedAway").flatMap(([volume]) => (used.includes(volume) ? volume : []));
  const free = (volume: string): Container[] =>
    held(volume).filter((each) => !whyStaysStopped(record, volume, each, takenBack));
  // Earlier releases did not note a move on the old host, where its stack has left the manifest.
  const isLeaving = (each: Container): boolean => isOurs(each, desired.identifier) && !isDeclared(each);
  const releases = heldVolumes(record).filter(
    (volume) => held(volume).length === 0 || (free(volume).length > 0 && !held(volume).some(isLeaving)),
  );
  const changes = releases.flatMap((volume) => {
    // A stack's own lines name its containers.
    const others = free(volume).filter((each) => !isDeclared(each) && each.state !== "running");
    const text = `start ${listOf(others.map(({ name }) => name))}, which a killed run held for ${describeVolume(volume)}`;
    return others.length > 0 ? { subject: context, action: "update" as const, text } : [];
  });
  const warnings = describeDamage(record).map(
    (damage) =>
      `${damage}. A deploy saves the copies that a rollback had kept as snapshots, and writes those entries again.`,
  );
  return {
    context,
    releases,
    takenBack,
    changes,
    warnings,
    recordIsBehind: releases.length + takenBack.length + warnings.length > 0,
  };
}
