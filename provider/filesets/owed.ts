/** What containers need after a fileset has changed. Their own stacks carry it out, and the record holds it until then. */

import type { Container } from "../docker/inventory";
import type { FilesetUsers, Owed } from "../host/entries";
import type { HostRecord } from "../host/record";
import { same } from "../system/digest";
import type { Reload } from "../system/specs";
import { isAmong } from "./targets";

type Need = Owed[string];

export function needOf(container: Container, { reload, mountingAlone }: FilesetUsers): Need {
  const canReload = container.state === "running" && !isAmong(container, mountingAlone);
  return reload && canReload ? { reloads: [reload] } : "restart";
}

export function reloadsOf(need?: Need): Reload[] {
  return typeof need === "object" ? need.reloads : [];
}

/** A new container covers a restart, and a restart covers any reload. */
export function mergeOwed(...all: (Owed | undefined)[]): Owed {
  const merged: Owed = {};
  for (const [id, need] of all.flatMap((owed) => Object.entries(owed ?? {}))) {
    const known = reloadsOf(merged[id]);
    const reloads = [...known, ...reloadsOf(need).filter((reload) => !known.some((other) => same(other, reload)))];
    const strongest = (["recreate", "restart"] as const).find((each) => need === each || merged[id] === each);
    merged[id] = strongest ?? (reloads.length > 0 ? { reloads } : need);
  }
  return merged;
}

export function owe(record: HostRecord, containers: Container[], need: (each: Container) => Need): Promise<void> {
  return update(record, containers, need, mergeOwed);
}

/** These containers have started with the current files, which settles all that they were owed but `need`. */
export function noteRestarted(record: HostRecord, containers: Container[], need: Need): Promise<void> {
  const replace = (old: Owed | undefined, now: Owed): Owed => ({ ...old, ...now });
  return update(record, containers, () => need, replace);
}

export function settleOwed(record: HostRecord, project: string, containers: Container[]): Promise<void> {
  const left = Object.entries(record.get("restarts", project) ?? {}).filter(
    ([id]) => !containers.some((each) => each.id === id),
  );
  return record.set("restarts", project, left.length > 0 ? Object.fromEntries(left) : undefined);
}

async function update(
  record: HostRecord,
  containers: Container[],
  need: (each: Container) => Need,
  combine: (old: Owed | undefined, now: Owed) => Owed,
): Promise<void> {
  const writes = [...Map.groupBy(containers, ({ project }) => project as string)].map(([project, members]) => {
    const now = Object.fromEntries(members.map((member) => [member.id, need(member)]));
    return record.set("restarts", project, combine(record.get("restarts", project), now));
  });
  await Promise.all(writes);
}
