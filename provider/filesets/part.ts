/** A fileset's part of the host's plan. It is pure. */

import { withFollowers } from "../containers/order";
import { recordedRules } from "../containers/recorded-rules";
import { type Container, type Inventory, isActive } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import type { Owed } from "../host/entries";
import type { RecordReader } from "../host/record";
import { type Change, describeRestarts, listOf, type Part } from "../system/changes";
import { inputError } from "../system/errors";
import type { FilesetSpec } from "../system/specs";
import { needOf } from "./owed";
import { planFileset } from "./plan";
import type { Contents } from "./probe";
import { type DesiredFileset, isAmong, targetsOf, usersOf } from "./targets";

export interface FilesetPart extends Part {
  desired: DesiredFileset;
  /** What the sync leaves for the containers' stacks to do. */
  owes: Owed;
  /** The projects for whose rollback the old files are kept. Only the plan of the whole host can fill it in. */
  keptFor: string[];
}

export function planFilesetPart(
  desired: DesiredFileset,
  seen: { identifier: string; inventory: Inventory; record: RecordReader; contents: Contents },
  whyUnmountable?: string,
): FilesetPart {
  const { spec, files, unknownFiles = [] } = desired;
  const { identifier, inventory, record, contents } = seen;
  const subject = spec.key;
  if (whyUnmountable) {
    const warning =
      `it is neither checked nor synced, because volume ${spec.volume} cannot be mounted (${whyUnmountable}). ` +
      "Mend the volume's storage, or correct its driver_opts.";
    return { desired, changes: [], warnings: [warning], owes: {}, keptFor: [] };
  }
  const entry = record.get("filesets", spec.volume);
  const owner = inventory.volumes.get(spec.volume)?.labels[IDENTIFIER] ?? identifier;
  if (owner !== identifier && contents.index && !entry) {
    throw inputError(
      `volume ${spec.volume} holds a fileset of the identifier "${owner}". Give this one its own "target_volume".`,
    );
  }

  const plan = planFileset(spec, files, contents, entry, unknownFiles);
  const { actions, disturbs, deletions, warnings } = plan;
  const users = usersOf(desired, plan);
  const mayDisturb = disturbs || unknownFiles.length > 0;
  const reached = mayDisturb ? targetsOf(spec.volume, users, inventory.containers, identifier) : [];
  const unknown = describeUnknown(desired, Boolean(contents.index), reached);
  if (actions.length === 0) {
    const adoption = { subject, action: "adopt" as const, text: "adopt fileset, uploading nothing" };
    return { desired, changes: entry || unknown.length > 0 ? unknown : [adoption], warnings, owes: {}, keptFor: [] };
  }

  const direct = disturbs ? reached : [];
  // A hot sync leaves the restarts to the stacks, which find the followers themselves.
  const targets = spec.cold ? withFollowers(direct, inventory.containers, recordedRules(record)) : direct;
  const cannotReload = spec.reload && !spec.cold ? targets.filter((each) => isAmong(each, users.mountingAlone)) : [];
  const others = targets.filter((each) => !cannotReload.includes(each));
  const text = actions.join(", ") + describeRestarts(restartsOf({ cold: false }, cannotReload));
  const removes = deletions.map((path) => `file ${spec.volume}/${path}`);
  const risk = plan.losesWrites ? "removes data" : cannotReload.length > 0 ? "stops a service" : undefined;
  return {
    desired,
    changes: [{ subject, action: contents.index ? "update" : "create", text, removes, risk }, ...unknown],
    restarts: restartsOf(spec, others),
    replaces: contents.index,
    warnings,
    owes: Object.fromEntries(
      targets.map((each) => [each.id, spec.cold && isActive(each) ? "wait" : needOf(each, users)]),
    ),
    keptFor: [],
  };
}

function describeUnknown(
  { spec, unknownFiles = [] }: DesiredFileset,
  isSynced: boolean,
  targets: Container[],
): Change[] {
  if (unknownFiles.length === 0) return [];
  const text = `${isSynced ? "may change" : "add"} ${listOf(unknownFiles)}${describeRestarts(restartsOf(spec, targets))}: it waits for another resource's output`;
  return [{ subject: spec.key, action: isSynced ? "update" : "create", text }];
}

function restartsOf(
  { cold, reload }: Pick<FilesetSpec, "cold" | "reload">,
  targets: Container[],
): NonNullable<Part["restarts"]> {
  const words = cold ? "stop and start" : reload ? "reload" : "restart";
  return { words, names: targets.map(({ id, service, name }) => [id, service ?? name]) };
}
