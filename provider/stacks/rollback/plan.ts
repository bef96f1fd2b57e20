/**
 * From a rollback point and what the host runs now to the steps that take a stack back to the point. It is pure. The
 * steps may be cut short anywhere: planning again from there leads to the same end.
 */
import { joinedBy, ownConfigOf, withSuccessors } from "../../containers/copies";
import type { Inspected } from "../../containers/steady";
import { type Container, isActive, replicasOf } from "../../docker/inventory";
import { SERVICE } from "../../docker/labels";
import type { OldContainer, RollbackPoint } from "../../host/entries";
import { PROVEN_AFTER } from "../../host/unfinished";
import { entryWithNewIds } from "../entry";
import { temporaryName } from "../leftovers";

export type RollbackStep =
  | { verb: "note the start" | "put data back" | "put networks back" | "note the old version" | "finish" }
  | { verb: "rename"; id: string; name: string }
  /** `discard` does not stop them first. `retire` removes those whose service has come back. */
  | { verb: "stop" | "discard" | "retire"; containers: Container[] }
  | { verb: "put files back"; volume: string }
  | { verb: "remake"; containers: OldContainer[] }
  /** `others` ran beside the stack, and were stopped for its data. */
  | { verb: "start"; containers: OldContainer[]; others: Container[] };

export interface RollbackObservation {
  project: string;
  /** The project's containers, and those of the point that belong to others. */
  containers: Inspected[];
  /** The volumes whose old files are kept for the project. */
  keptFiles: string[];
  /** The services that mount one of those files by itself, and so see it come back only when they restart. */
  mountingAlone?: string[];
  /** The services that were updated start-first. Their new containers serve until the old ones are back. */
  startedFirst: string[];
}

export function planRollback(point: RollbackPoint, seen: RollbackObservation): RollbackStep[] {
  if (point.phase === "over") return [{ verb: "finish" }];
  const own = seen.containers.filter(({ project }) => project === seen.project);
  const now = (old: OldContainer): Inspected | undefined => seen.containers.find(({ id }) => id === old.id);
  const existing = (olds: OldContainer[]): Inspected[] => olds.flatMap((old) => now(old) ?? []);
  const withFollowers = (owners: OldContainer[]): OldContainer[] => {
    const reached = new Set(owners);
    for (const owner of reached)
      for (const each of point.containers) if (now(each) && joins(each, owner)) reached.add(each);
    return [...reached];
  };

  const added = newContainers(point, own);
  const writers = writersOfSavedData(point, own);
  const replaced = ({ name }: Container): OldContainer | undefined => point.containers.find((old) => old.name === name);
  const serving = added.filter(
    (each) =>
      seen.startedFirst.includes(each.service ?? "") && each.isSteady && replaced(each) && !writers.includes(each),
  );
  const remade = withFollowers(point.containers.filter((old) => !now(old) && !old.isOutside));
  const leaving = [...added.filter((each) => !serving.includes(each)), ...existing(remade)];
  const hasStartedSince = (old: OldContainer): boolean =>
    old.ran && existing([old]).some((each) => !isActive(each) || each.startedAt !== old.startedAt);
  const holdsAFile = ({ config, isOutside }: OldContainer): boolean =>
    !isOutside && Boolean(seen.mountingAlone?.includes(config.Labels[SERVICE] ?? ""));
  const outdated = point.containers.filter((old) => hasStartedSince(old) || (old.ran && holdsAFile(old)));
  const restarted = withFollowers(outdated).filter(({ ran }) => ran);
  const ran = point.containers.filter((old) => old.ran);
  const others = writers.filter((each) => isActive(each) && !leaving.includes(each) && !existing(ran).includes(each));
  const renamed = point.containers.filter((old) => !remade.includes(old) && (now(old)?.name ?? old.name) !== old.name);

  return [
    ...(point.phase === "deploying" ? [{ verb: "note the start" as const }] : []),
    ...serving.map((each) => ({
      verb: "rename" as const,
      id: each.id,
      name: temporaryName(replaced(each)?.id ?? "", each.name),
    })),
    // A container that keeps crashing has nothing to finish, and waiting for it would only prolong the outage.
    { verb: "discard", containers: leaving.filter((each) => each.hasCrashed && !each.isSteady) },
    { verb: "stop", containers: [...new Set([...leaving, ...existing(restarted), ...writers])].filter(isActive) },
    { verb: "discard", containers: leaving },
    ...(point.savedVolumes.length > 0 ? [{ verb: "put data back" as const }] : []),
    ...seen.keptFiles.map((volume) => ({ verb: "put files back" as const, volume })),
    { verb: "put networks back" },
    ...renamed.map(({ id, name }) => ({ verb: "rename" as const, id, name })),
    { verb: "remake", containers: remade },
    { verb: "note the old version" },
    { verb: "start", containers: ran, others },
    { verb: "retire", containers: serving },
    { verb: "finish" },
  ];
}

/**
 * What a deploy does first with the point that an unfinished one has left. Nothing may start on data that is half
 * back. Whole data is put back too if its rollback had begun, unless a writer has been started on it again.
 */
export function planEarlierRun(point: RollbackPoint | undefined, containers: Container[]): RollbackStep[] {
  if (point?.phase === "over") return [{ verb: "finish" }];
  if (!point?.savedVolumes.length) return [];
  const writers = writersOfSavedData(point, containers);
  const owesData = point.phase === "restoring data" || (point.phase === "rolling back" && !writers.some(isActive));
  // A cold sync of this run may start a writer before the stack's turn.
  return owesData ? [{ verb: "stop", containers: writers }, { verb: "put data back" }] : [];
}

/** A killed run's point is dropped once all that ran runs steadily: still as it was, or for a while in the new version. */
export function isStillNeeded(point: RollbackPoint, containers: Inspected[], now: number): boolean {
  const hasNewContainers = newContainers(point, containers).length > 0;
  // A job whose files have changed runs again in its old container.
  const hasRunAJob = point.containers.some(
    (old) => !old.ran && containers.some(({ id, startedAt }) => id === old.id && startedAt !== old.startedAt),
  );
  if (now - point.savedAt < PROVEN_AFTER && (hasNewContainers || hasRunAJob)) return true;
  const ran = point.containers.filter((old) => old.ran && !old.isOutside);
  const successorsOf = (old: OldContainer): Inspected[] =>
    containers.filter((each) =>
      hasNewContainers ? !each.oneOff && each.service === old.config.Labels[SERVICE] : each.id === old.id,
    );
  const hasGone = !hasNewContainers && ran.some((old) => successorsOf(old).length === 0);
  const expected = ran.flatMap(successorsOf);
  return hasGone || expected.length === 0 || !expected.every(({ isSteady }) => isSteady);
}

/** The same point, once these containers have been made again. `newIds` has the ID of each by its old one. */
export function withNewIds(point: RollbackPoint, newIds: ReadonlyMap<string, string>): RollbackPoint {
  const renew = (id: string): string => newIds.get(id) ?? id;
  return {
    ...point,
    entry: point.entry && entryWithNewIds(point.entry, newIds),
    containers: point.containers.map((old) => ({
      ...old,
      id: renew(old.id),
      config: ownConfigOf(old) as OldContainer["config"],
      hostConfig: withSuccessors(old.hostConfig, newIds),
    })),
    networks: point.networks.map((rejoin) => ({
      ...rejoin,
      attachments: rejoin.attachments.map((each) => ({ ...each, container: renew(each.container) })),
    })),
  };
}

export function newContainers<Each extends Container>(point: RollbackPoint, own: Each[]): Each[] {
  const replicas = point.services.flatMap((name) => replicasOf(own, name)) as Each[];
  return replicas.filter(({ id }) => !point.containers.some((old) => old.id === id));
}

export function joins(follower: OldContainer, { id, name }: OldContainer): boolean {
  return joinedBy(follower).some((owner) => owner === id || owner === name);
}

function writersOfSavedData<Each extends Container>({ savedVolumes }: RollbackPoint, containers: Each[]): Each[] {
  return containers.filter(({ writableVolumes }) => writableVolumes.some((name) => savedVolumes.includes(name)));
}
