import type { Inventory } from "../docker/inventory";
import { IDENTIFIER, type Labels } from "../docker/labels";
import type { RecordReader } from "./record";

/** Where a declared volume or network belongs, and what its host held when the run began. */
export interface Place {
  identifier: string;
  context: string;
  /** All the contexts that share the daemon. Several may declare one thing, and the record may name any of them. */
  contexts: string[];
  inventory: Inventory;
  record: RecordReader;
}

/** The warning for a declared thing that exists, and is not ours. */
export function notOurs(noun: string, live: { labels: Labels }): string[] {
  return [`the ${noun} ${whyNotOurs(live)}: it is used as it is, and never removed`];
}

export function whyNotOurs({ labels }: { labels: Labels }): string {
  return labels[IDENTIFIER] ? `belongs to the identifier "${labels[IDENTIFIER]}"` : "exists without our label";
}

interface Policy {
  keep: boolean;
  finalSnapshot?: boolean;
  consistency?: string;
}

export function policyChanges(old: Policy, now: Policy): string {
  const changed = (key: string, from: unknown, to: unknown): string[] =>
    from === to ? [] : [`${key} ${from} -> ${to}`];
  return [
    ...changed("destroy", !old.keep, !now.keep),
    ...changed("final_snapshot", old.finalSnapshot, now.finalSnapshot),
    ...changed("consistency", old.consistency ?? "live", now.consistency ?? "live"),
  ].join(", ");
}
