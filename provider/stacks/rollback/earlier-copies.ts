/** What becomes of the copies of data that an unfinished deploy has left on the host. It is pure. */

import { isActive } from "../../docker/inventory";
import { volumesOf } from "./message";
import type { RunningBefore } from "./running-before";

/** A rollback that was cut short is finished, unless a writer has been started again on data that is still whole. */
export function owesOldData({ rollbackPoint, containers }: RunningBefore): boolean {
  const { savedVolumes = [], isRollingBack, isRestoringData } = rollbackPoint ?? {};
  const isInUse = containers.some(
    (each) => isActive(each) && each.writableVolumes.some((name) => savedVolumes.includes(name)),
  );
  return savedVolumes.length > 0 && Boolean(isRestoringData || (isRollingBack && !isInUse));
}

/** The volumes whose earlier copies this run can go back to. */
export function keptCopies(seen: RunningBefore): string[] {
  const { savedVolumes = [], isOver } = seen.rollbackPoint ?? {};
  return isOver || owesOldData(seen) ? [] : savedVolumes;
}

/** The preview's lines for the earlier copies, and for those in `toSave` that this run makes. */
export function describeCopies(toSave: string[], seen: RunningBefore): string[] {
  const { savedVolumes: earlier = [], copiedAt, isOver } = seen.rollbackPoint ?? {};
  const fresh = toSave.filter((name) => !keptCopies(seen).includes(name));
  const lines =
    fresh.length > 0 ? [`copy the data in ${volumesOf(fresh)} first, to put it back if the deploy fails`] : [];
  if (earlier.length === 0) return lines;

  const time = copiedAt ? ` (${new Date(copiedAt).toISOString().slice(0, 16).replace("T", " ")} UTC)` : "";
  const copy = `the copy of ${volumesOf(earlier)} from before an unfinished deploy${time}`;
  if (owesOldData(seen))
    return [
      `finish a rollback: put back ${copy}, after a safety snapshot. That undoes all that was written since`,
      ...lines,
    ];
  if (isOver) return [`save ${copy} as a snapshot`, ...lines];
  return [
    `keep ${copy}. A failure may put it back, which undoes all that was written since. Otherwise it is saved as a snapshot, and the data stays as that deploy left it`,
    ...lines,
  ];
}
