/** Finds what carries our label and is no longer in the manifest. It is pure. */

import type { Container, Inventory } from "../docker/inventory";
import { BACKUP, isOurs, PROJECT } from "../docker/labels";
import type { RecordReader } from "../host/record";
import { isWhollyUnknown } from "../stacks/unknown";
import { listNames, type Part } from "../system/changes";
import { type DesiredContext, type DesiredHost, namesWanted, renderedStacksOf, stacksOf } from "./desired";
import type { ObservedHost } from "./observed";
import { splitByThings, type Thing } from "./owners";
import {
  describeRemoval,
  keptUnderCi,
  keptUnmountable,
  NO_POLICIES,
  planRemoval,
  type Removal,
  splitRemoval,
} from "./removal";

export interface OrphansPart extends Part {
  /** The first of the host's contexts, which removes for all of them. */
  context: string;
  /** What this run removes. */
  removal: Removal;
  /** The same, with what a protected component holds back. */
  found: Removal;
}

export function planOrphans(desired: DesiredHost, observed: ObservedHost, spared: Thing[]): OrphansPart {
  const { inventory, record, holdings, onCi } = observed;
  const { name: context, snapshots } = desired.contexts[0] as DesiredContext;
  const [, all] = splitByThings(findOrphans(desired, inventory, record), spared);
  const whyKept = ({ name }: { name: string }): string | undefined => {
    const { unmountable, hasData } = holdings.get(name) ?? {};
    if (unmountable) return keptUnmountable(name, unmountable);
    return onCi && !snapshots.explicit && hasData ? keptUnderCi(name) : undefined;
  };
  const found = { ...all, volumes: all.volumes.filter((volume) => !whyKept(volume)) };

  const [removal, withheld] = splitRemoval(found, () => !desired.guarded);
  const { changes, warnings } = describeRemoval(context, removal, observed);
  warnings.push(
    ...describeRemoval(context, withheld, observed).changes.map(
      ({ subject, text }) => `not done, because the component is protected or retained: ${subject}: ${text}`,
    ),
    ...all.volumes.flatMap((volume) => whyKept(volume) ?? []),
    ...stillUsed(desired, inventory),
    ...leftBehind(found.containers, inventory, desired),
  );
  return { context, changes, warnings, removal, found };
}

export function findOrphans(desired: DesiredHost, inventory: Inventory, record: RecordReader): Removal {
  const stacks = stacksOf(desired);
  // A stack that is not rendered keeps all that it has, under its likely name and under the one that the record knows.
  const unrendered = new Map(stacks.filter((stack) => !stack.desired).map(({ key, project }) => [key, project]));
  const recorded = record.all("stacks").filter(([, entry]) => unrendered.has(entry.key));
  const unknownProjects = new Set([...unrendered.values(), ...recorded.map(([project]) => project)]);
  const projects = new Set([...unknownProjects, ...stacks.map(({ project }) => project)]);
  const mayUseNetworks = renderedStacksOf(desired).flatMap(({ summary }) =>
    summary.services.some(isWhollyUnknown) ? [summary.project] : [],
  );
  const keepsNetworks = new Set([...unknownProjects, ...mayUseNetworks]);
  const [volumes, networks] = [namesWanted(desired, "volumes"), namesWanted(desired, "networks")];
  const scheduled = desired.contexts.flatMap(({ backups }) => backups).filter(({ mayBeScheduled }) => mayBeScheduled);
  return planRemoval(
    inventory,
    record,
    desired.identifier,
    {
      container: ({ project = "", labels }) =>
        projects.has(project) || scheduled.some(({ name }) => name === labels[BACKUP]),
      network: ({ name, labels }) => networks.has(name) || keepsNetworks.has(labels[PROJECT] ?? ""),
      volume: (name) => volumes.has(name),
    },
    NO_POLICIES,
  );
}

function stillUsed(desired: DesiredHost, inventory: Inventory): string[] {
  return (["volumes", "networks"] as const).flatMap((kind) => {
    const declared = new Set(desired.contexts.flatMap((context) => Object.keys(context[kind])));
    const isUndeclared = ({ name }: { name: string }): boolean => {
      const live = inventory[kind].get(name);
      return live !== undefined && !declared.has(name) && isOurs(live, desired.identifier) && !live.labels[PROJECT];
    };
    return stacksOf(desired).flatMap((stack) =>
      stack[kind]
        .filter(isUndeclared)
        .map(
          ({ name }) => `${kind.slice(0, -1)} ${name} is not in the manifest, and is kept because ${stack.key} uses it`,
        ),
    );
  });
}

/** Compose names volumes after the project, so a renamed stack starts with empty ones. */
function leftBehind(containers: Container[], inventory: Inventory, desired: DesiredHost): string[] {
  const used = new Set([
    ...namesWanted(desired, "volumes"),
    ...desired.contexts.flatMap(({ movingAway }) => movingAway),
  ]);
  const gone = new Set(containers.map(({ project }) => project));
  const left = [...inventory.volumes.values()].filter(
    ({ name, labels }) => labels[PROJECT] && gone.has(labels[PROJECT]) && !used.has(name),
  );
  return [...Map.groupBy(left, ({ labels }) => labels[PROJECT])].map(
    ([project, volumes]) =>
      `project ${project} leaves behind its volumes ${listNames(volumes)}. ` +
      `If its stack was renamed, set "project.name: ${project}" to go on using them.`,
  );
}
