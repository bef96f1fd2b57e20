/** A volume's part of the host's plan. It is pure. */

import { isAnonymous, mounting, type Volume, volumeLabel } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { notOurs, type Place, policyChanges } from "../host/place";
import { type Change, listNames, type Part, type Plan } from "../system/changes";
import { same } from "../system/digest";
import { inputError } from "../system/errors";
import type { VolumeSpec } from "../system/specs";
import { differencesOf, planVolume, refuseUsersInTheWay, type VolumePlan, volumeEntry } from "./plan";

export interface VolumePart extends Part {
  spec: VolumeSpec;
  verb: VolumePlan;
}

/** `filling` names the snapshot or the backup that fills it, where the plan has chosen one. */
export function planVolumePart(spec: VolumeSpec, place: Place, filling?: string): VolumePart {
  const entry = place.record.get("volumes", spec.name);
  const live = place.inventory.volumes.get(spec.name);
  if (live) refuseAnothersVolume(live, place);
  const verb = planVolume(spec, live, place.record, place.identifier);
  const unchanged: VolumePart = { spec, verb, changes: [], warnings: [] };
  const change = (action: Change["action"], text: string): VolumePart => ({
    ...unchanged,
    changes: [{ subject: `${place.context}/${spec.name}`, action, text }],
  });
  const source = filling ?? (spec.restoreFromBackup && `the latest backup ${spec.restoreFromBackup}`);

  if (verb === "create")
    return change("create", source ? `create volume, and fill it from ${source}` : "create volume");
  if (verb === "move") return change(live ? "update" : "create", `move volume from ${spec.moveFrom}`);
  if (verb === "recreate") return { ...unchanged, ...planRecreation(spec, place, entry?.customised) };
  if (verb === "refill") return change("update", `fill volume again from ${source}: the last fill was cut short`);
  if (verb === "use" && live) return { ...unchanged, warnings: notOurs("volume", live) };
  if (!entry) return change("adopt", "adopt volume");
  const differences = policyChanges(entry, spec);
  if (differences) return change("update", differences);
  const owner = place.contexts.includes(entry.context) ? entry.context : place.context;
  return { ...unchanged, recordIsBehind: !same(entry, volumeEntry(spec, owner)) };
}

/** A second database would start on the first one's files. A host that runs so already is left running. */
function refuseAnothersVolume({ name, labels }: Volume, { identifier, inventory, record }: Place): void {
  const owner = labels[IDENTIFIER] ?? identifier;
  const isUsedByUs = inventory.containers.some((each) => isOurs(each, identifier) && each.volumes.includes(name));
  if (owner === identifier || isUsedByUs || record.get("filesets", name)) return;
  throw inputError(
    `volume ${name} belongs to the identifier "${owner}", and this is "${identifier}". Give this volume a name of ` +
      "its own. To share the other's data on purpose, do not declare the volume, and mount it as an external one.",
  );
}

function planRecreation(spec: VolumeSpec, { context, identifier, inventory }: Place, wasCustomised?: boolean): Plan {
  const users = mounting(spec.name, inventory.containers);
  refuseUsersInTheWay(spec.name, users, identifier);
  const differences = differencesOf(spec, inventory.volumes.get(spec.name) as Volume, wasCustomised).join("; ");
  const removal = users.length > 0 ? `; remove the stopped ${listNames(users)} first` : "";
  const text = `recreate volume: ${differences}; the storage that it pointed at is left as it is${removal}`;
  const warnings = users.flatMap(({ name, volumes }) =>
    volumes
      .filter(isAnonymous)
      .map((volume) => `${volumeLabel(volume)} of ${name} stays on the host, but its new container gets an empty one`),
  );
  const removes = users.map(({ id }) => `container ${id}`);
  return { changes: [{ subject: `${context}/${spec.name}`, action: "update", text, removes }], warnings };
}
