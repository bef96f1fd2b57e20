/** What a `destroy` removes once the context's other resources are gone. It is pure. */

import type { InventoryWithoutImages } from "../docker/inventory";
import { BACKUP_CONTEXT, isOurs, PROJECT } from "../docker/labels";
import type { RecordReader } from "../host/record";
import type { Part } from "../system/changes";
import type { Policies, SnapshotPlace } from "../system/specs";
import {
  contextNamed,
  type DesiredComponent,
  type DesiredContext,
  type DesiredHost,
  filesetsOf,
  stacksOf,
} from "./desired";
import type { ObservedHost } from "./observed";
import { withOwnersNamed } from "./owners";
import { describeRemoval, planRemoval, type Removal, type Spared } from "./removal";

export type ObjectKind = "project" | "volume" | "network";
export type Names = Record<ObjectKind, string[]>;

/** It is kept in Pulumi's state, since a `destroy` does not run the program. */
export interface Sweep {
  /** Some run applied all of the context. Otherwise other Pulumi stacks may own parts of it, and nothing is swept. */
  whole: boolean;
  /** The targets of `dockform destroy`, in place of everything. */
  only?: Names;
  policies: Policies;
  projects: string[];
  /** Contexts that this Pulumi stack never applied whole. They may be on this daemon too. */
  others: Record<string, Names>;
  snapshots: SnapshotPlace;
}

const RECORD_KINDS = { project: "stacks", volume: "volumes", network: "networks" } as const;

export function sweepOf(component: DesiredComponent, host: DesiredHost, context: string, old?: Sweep): Sweep {
  const own = contextNamed(host, context);
  const others = component.contexts.filter(
    ({ whole, name }) => !whole && name !== context && (!old || name in old.others),
  );
  const stacks = stacksOf(host);
  const targets = {
    project: stacks.filter(({ selected }) => selected).map(({ project }) => project),
    volume: filesetsOf(host).map(({ volume }) => volume),
    network: [],
  };
  const merged = <Key extends keyof Policies>(key: Key): Policies[Key] =>
    Object.assign({}, ...host.contexts.map((each) => each[key]));
  return {
    whole: own.whole || Boolean(old?.whole),
    only: host.destroying && host.partial ? targets : undefined,
    policies: { volumes: merged("volumes"), networks: merged("networks") },
    // A partial run has only guessed the project names of the stacks that it does not select.
    projects: host.partial && old ? old.projects : stacks.map(({ project }) => project),
    others: Object.fromEntries(others.map((each) => [each.name, namesOf(each)])),
    snapshots: own.snapshots,
  };
}

/** All of a context on the server that it has left, where the component's other contexts may stay. */
export function sweepOfLeaving(component: DesiredComponent, context: DesiredContext): Sweep {
  const others = component.contexts.filter(({ name }) => name !== context.name);
  return {
    whole: true,
    policies: context,
    projects: context.stacks.map(({ project }) => project),
    others: Object.fromEntries(others.map((each) => [each.name, namesOf(each)])),
    snapshots: context.snapshots,
  };
}

/** `isHeld` names what the program still declares, or the engine retains. */
export function planSweep(
  inventory: InventoryWithoutImages,
  record: RecordReader,
  identifier: string,
  sweep: Sweep,
  isHeld: (kind: ObjectKind, name: string) => boolean,
): Removal {
  const belongsToOthers = (kind: ObjectKind, name: string): boolean => {
    const owner = record.get(RECORD_KINDS[kind], name)?.context;
    return owner
      ? Object.hasOwn(sweep.others, owner)
      : Object.values(sweep.others).some((names) => names[kind].includes(name));
  };
  const isSpared = (kind: ObjectKind, name = ""): boolean =>
    sweep.only ? !sweep.only[kind].includes(name) : belongsToOthers(kind, name) || isHeld(kind, name);
  const staying = inventory.containers.filter((each) => isOurs(each, identifier) && isSpared("project", each.project));
  const spared: Spared = {
    container: ({ project, labels }) =>
      isSpared("project", project) || Object.hasOwn(sweep.others, labels[BACKUP_CONTEXT] ?? ""),
    network: ({ name, labels }) =>
      isSpared("network", name) ||
      isSpared("project", labels[PROJECT]) ||
      staying.some((each) => name in each.networks),
    volume: (name) => isSpared("volume", name) || staying.some((each) => each.volumes.includes(name)),
  };
  return planRemoval(inventory, record, identifier, spared, sweep.policies);
}

/** What `dockform destroy` removes from a host. */
export function planDestroy(desired: DesiredHost, seen: Pick<ObservedHost, "inventory" | "record">): Removal {
  const sweep = sweepOf(desired, desired, desired.contexts[0]?.name as string);
  return planSweep(seen.inventory, seen.record, desired.identifier, sweep, () => false);
}

/** The part of the host's first context. Even with nothing to remove, the record may have to go. */
export function destroyPart(
  desired: DesiredHost,
  observed: ObservedHost,
): { kind: string; subject: string; part: Part } {
  const subject = desired.contexts[0]?.name as string;
  const { changes, warnings } = describeRemoval(subject, planDestroy(desired, observed), observed);
  return {
    kind: "context",
    subject,
    part: { changes: withOwnersNamed(changes, observed), warnings, recordIsBehind: true },
  };
}

function namesOf({ stacks, volumes, networks }: DesiredContext): Names {
  return {
    project: stacks.map(({ project }) => project),
    volume: Object.keys(volumes),
    network: Object.keys(networks),
  };
}
