/** What ran before a deploy began, also when a killed run has stopped or removed it since. It is pure. */
import { type Container, isActive } from "../../docker/inventory";
import type { RollbackPoint } from "../../host/entries";
import type { RecordReader } from "../../host/record";

/** What the host has of a stack. */
export interface RunningBefore {
  /** The project's containers. */
  containers: Container[];
  /** What an unfinished run has noted to go back to. */
  rollbackPoint?: RollbackPoint;
  /** The IDs of containers that were up when an unfinished sync, snapshot or change of a network began. */
  ranEarlier?: string[];
}

export function notedByUnfinishedRuns(record: RecordReader, project: string): Omit<RunningBefore, "containers"> {
  const syncs = record.all("undo").filter(([, { projects }]) => projects.includes(project));
  return {
    rollbackPoint: record.get("rollbacks", project),
    ranEarlier: [
      ...syncs.flatMap(([, { running }]) => running),
      ...record.all("stopped").flatMap(([, ids]) => ids),
      ...record.all("networks").flatMap(([, { rejoin }]) => rejoin?.restarting ?? []),
    ],
  };
}

export function hasRun(container: Container, { ranEarlier = [] }: RunningBefore): boolean {
  return isActive(container) || ranEarlier.includes(container.id);
}

/** Only then are a stack's old files and data kept. */
export function mayGoBack(seen: RunningBefore): boolean {
  return seen.rollbackPoint !== undefined || seen.containers.some((container) => hasRun(container, seen));
}
