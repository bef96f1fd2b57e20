/** The snapshots that keep a rollback with data from losing anything. */

import type { SnapshotPlace } from "../../system/specs";

/** Where a stack's safety snapshots go. */
export interface SafetyPlace {
  context: string;
  snapshots: SnapshotPlace;
}
