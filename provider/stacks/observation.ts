/** What the plan of a stack is made from. */

import type { Inventory } from "../docker/inventory";
import type { Owed, StackEntry } from "../host/entries";
import type { Evidence } from "./evidence";
import type { RunningBefore } from "./rollback/running-before";

/** What happens to a container that another has joined. */
export interface OwnerChange {
  owner: string;
  change: "replaced" | "restarted";
}

export interface StackObservation extends RunningBefore {
  identifier: string;
  inventory: Inventory;
  entry?: StackEntry;
  owed: Owed;
  /** The only services to deploy. */
  only?: string[];
  isReplaced?: boolean;
  /** The stack has `rollback: with-data`. */
  savesData: boolean;
  evidence: Evidence;
  /** What this run's other stacks will do: to the containers that ours have joined, by our ID, and to our images. */
  effects?: { ownerChanges: Record<string, OwnerChange[]>; rebuiltBy: Record<string, string> };
  /** This run has done its builds and pulls, so the images on the host are the ones to run. */
  imagesAreReady?: boolean;
}
