/** Compares what a host's backups cover with what the host has, to fill what it lacks or to warn of that. It is pure. */

import { backupsOf, labelOf, repositoryEntry } from "../backups/catalog";
import { type Coverage, type Covered, coverageOf, listLabels } from "../backups/coverage";
import type { Fill } from "../backups/restore";
import type { Change } from "../system/changes";
import { isDataFolder } from "../system/host-paths";
import { ownCommand } from "../system/own-command";
import type { BackupSpec } from "../system/specs";
import { startsFilled } from "../volumes/plan";
import { type DesiredHost, renderedStacksOf, withContexts } from "./desired";
import type { ObservedHost } from "./observed";

type Seen = Pick<ObservedHost, "inventory" | "record" | "dataFolders">;

export interface MissingData {
  /** By the name of the volume or the folder. */
  fills: Map<string, Fill>;
  problems: string[];
  /** By `context/name` of the backup. */
  warnings: Map<string, string[]>;
}

/** Those whose keys this run has. */
export function backupsOn({ contexts }: DesiredHost): BackupSpec[] {
  return contexts.flatMap(({ backups }) => backups).flatMap(({ desired }) => desired?.spec ?? []);
}

export function plannedCoverage(backup: BackupSpec, desired: DesiredHost, seen?: Seen): Coverage {
  const stacks = renderedStacksOf(desired);
  return coverageOf(backup, (key) => stacks.find((stack) => stack.key === key)?.data ?? [], seen?.dataFolders);
}

/** What the backup covers, and this run would create empty. An empty folder that a container has is in use. */
export function lackingOf(backup: BackupSpec, desired: DesiredHost, seen: Seen): Covered[] {
  const { inventory, record, dataFolders } = seen;
  const specs = desired.contexts.flatMap(({ volumeSpecs }) => volumeSpecs);
  const ofCompose = renderedStacksOf(desired).flatMap(({ summary }) =>
    summary.volumes.filter(({ external }) => !external),
  );
  return plannedCoverage(backup, desired, seen).covered.filter(({ name }) => {
    if (specs.some((spec) => spec.name === name && (startsFilled(spec) || spec.keepsCopy))) return false;
    if (!isDataFolder(name) && ![...specs, ...ofCompose].some((each) => each.name === name)) return false;
    if (record.get("volumes", name)?.unfilled && !record.get("moves", name)) return true;
    return isDataFolder(name)
      ? dataFolders.get(name) !== "filled" && !isMounted(name, seen)
      : !inventory.volumes.has(name);
  });
}

/** What `restore: missing` passes over, on a host that has yet to write to this repository: it may have started empty. */
export function unconfirmedOf(backup: BackupSpec, desired: DesiredHost, seen: Seen): Covered[] {
  const { inventory, record, dataFolders } = seen;
  const { lastSuccess, repository = repositoryEntry(backup) } = record.get("backups", backup.name) ?? {};
  if (!backup.restoresMissing || (lastSuccess && repository.digest === repositoryEntry(backup).digest)) return [];
  const lacking = lackingOf(backup, desired, seen).map(({ name }) => name);
  return plannedCoverage(backup, desired, seen).covered.filter(({ name }) => {
    const isThere = inventory.volumes.has(name) || (dataFolders.get(name) ?? "missing") !== "missing";
    return isThere && !lacking.includes(name) && !record.get("histories", name)?.wasFilled;
  });
}

function isMounted(folder: string, { inventory }: Seen): boolean {
  return inventory.containers.some(({ boundPaths }) => boundPaths.includes(folder));
}

export function planMissingData(desired: DesiredHost, observed: ObservedHost): MissingData {
  const plan: MissingData = { fills: new Map(), problems: [], warnings: new Map() };
  const findings = backupsOn(desired).map((backup) => {
    const lacking = lackingOf(backup, desired, observed);
    const { backups = [] } = observed.repositories.get(backup.name) ?? {};
    const found = lacking.flatMap((covered): Fill[] =>
      backupsOf(backups, covered.storedAs)
        .slice(-1)
        .map((stored) => ({ covered, backup, stored })),
    );
    return { backup, lacking, found };
  });
  const offers = findings.flatMap(({ backup, found }) => (backup.restoresMissing ? found : []));
  for (const fill of offers.sort((a, b) => Date.parse(a.stored.time) - Date.parse(b.stored.time)))
    plan.fills.set(fill.covered.name, fill);

  for (const { backup, lacking, found } of findings) {
    const { problems, warnings } = judgeRepository(backup, lacking, observed);
    const forgotten = found.filter(({ covered }) => !plan.fills.has(covered.name));
    const subject = `${backup.context}/${backup.name}`;
    plan.problems.push(...problems.map((text) => `${subject}: ${text}`));
    plan.warnings.set(subject, [...warnings, ...startsEmpty(forgotten), ...leftAsFound(backup, desired, observed)]);
  }
  return plan;
}

/** A repository that cannot be asked is never taken for an empty one. Nor is one that has gone since this host used it. */
function judgeRepository(
  backup: BackupSpec,
  lacking: Covered[],
  { repositories, record }: ObservedHost,
): Pick<MissingData, "problems"> & { warnings: string[] } {
  const { failure, isMissing, backups } = repositories.get(backup.name) ?? {};
  const labels = listLabels(lacking);
  const hasGone =
    isMissing && record.get("backups", backup.name)?.repository?.digest === repositoryEntry(backup).digest;
  if (lacking.length === 0) return { problems: [], warnings: [] };
  if (failure && (!isMissing || hasGone)) {
    const text = `cannot tell whether the repository has data for ${labels}: ${failure}`;
    return backup.restoresMissing ? { problems: [text], warnings: [] } : { problems: [], warnings: [text] };
  }
  const unknown = lacking.filter(({ storedAs }) => backupsOf(backups ?? [], storedAs).length === 0);
  if (!backup.restoresMissing || unknown.length === 0) return { problems: [], warnings: [] };
  const cause = isMissing
    ? `there is no repository at ${repositoryEntry(backup).shown} yet`
    : "the repository has no backup of that";
  return {
    problems: [],
    warnings: [
      `${listLabels(unknown)} will start empty, because ${cause}. On a rebuilt server, check the address and the names first.`,
    ],
  };
}

function startsEmpty(forgotten: Fill[]): string[] {
  const [first] = forgotten;
  if (!first) return [];
  const labels = listLabels(forgotten.map(({ covered }) => covered));
  return [
    `${labels} would start EMPTY on this host, but the repository has data for it, in ${labelOf(first.backup, first.stored)}. ` +
      'To bring that back, add "restore: missing" under the backup.',
  ];
}

function leftAsFound(backup: BackupSpec, desired: DesiredHost, observed: ObservedHost): string[] {
  const { backups = [] } = observed.repositories.get(backup.name) ?? {};
  const found = unconfirmedOf(backup, desired, observed).filter(
    ({ storedAs }) => backupsOf(backups, storedAs).length > 0,
  );
  if (found.length === 0) return [];
  return [
    `the repository has data for ${listLabels(found)}, but this host has its own already, which a deploy leaves as it is. ` +
      `To replace that with the backup's, use "${ownCommand("backup", "restore")}".`,
  ];
}

/** A declared volume is filled as if it had `restore_from`. */
export function withFills(desired: DesiredHost, fills: MissingData["fills"]): DesiredHost {
  return withContexts(desired, (context) => ({
    ...context,
    volumeSpecs: context.volumeSpecs.map((spec) => {
      const fill = fills.get(spec.name);
      return fill ? { ...spec, restoreFromBackup: fill.backup.name } : spec;
    }),
  }));
}

/** The others have no resource of their own, so the first stack that has one fills it. By stack key. */
export function fillsOfStacks(desired: DesiredHost, fills: MissingData["fills"]): Map<string, Fill[]> {
  const isDeclared = (name: string): boolean => desired.contexts.some(({ volumes }) => Object.hasOwn(volumes, name));
  const ownerOf = ({ covered: { name } }: Fill): string =>
    renderedStacksOf(desired).find(({ summary, data }) =>
      isDataFolder(name)
        ? data?.some((each) => each.name === name)
        : summary.volumes.some((each) => each.name === name && !each.external),
    )?.key ?? "";
  return Map.groupBy(
    [...fills.values()].filter(({ covered }) => !isDeclared(covered.name)),
    ownerOf,
  );
}

export function describeFill(subject: string, { covered, backup, stored }: Fill): Change {
  return { subject, action: "create", text: `fill ${listLabels([covered])} from ${labelOf(backup, stored)}` };
}
