import type { Inventory } from "../docker/inventory";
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

export function unlabelled(noun: string): string[] {
  return [`the ${noun} exists without our label: it is used as it is, and never removed`];
}

export function policyChanges(
  old: { keep: boolean; finalSnapshot?: boolean },
  now: { keep: boolean; finalSnapshot?: boolean },
): string {
  return [
    ...(old.keep === now.keep ? [] : [`destroy ${!old.keep} -> ${!now.keep}`]),
    ...(old.finalSnapshot === now.finalSnapshot ? [] : [`final_snapshot ${old.finalSnapshot} -> ${now.finalSnapshot}`]),
  ].join(", ");
}
