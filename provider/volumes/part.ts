/** A volume's part of the host's plan. It is pure. */
import type { Change, Part } from "../changes";
import { same } from "../digest";
import { type Place, policyChanges, unlabelled } from "../host/place";
import type { VolumeSpec } from "../specs";
import { shownPath } from "../system/text";
import { planVolume, type VolumePlan, volumeEntry } from "./plan";

export interface VolumePart extends Part {
  spec: VolumeSpec;
  verb: VolumePlan;
}

/** `archive` is the snapshot that fills it, if it needs filling. */
export function planVolumePart(spec: VolumeSpec, place: Place, archive?: string): VolumePart {
  const entry = place.record.get("volumes", spec.name);
  const verb = planVolume(spec, place.inventory.volumes.get(spec.name), entry, place.identifier);
  const unchanged: VolumePart = { spec, verb, changes: [], warnings: [] };
  const change = (action: Change["action"], text: string): VolumePart => ({
    ...unchanged,
    changes: [{ subject: `${place.context}/${spec.name}`, action, text }],
  });
  const source = archive && shownPath(archive);

  if (verb === "create")
    return change("create", source ? `create volume, and fill it from ${source}` : "create volume");
  if (verb === "refill") return change("update", `fill volume again from ${source}: the last fill was cut short`);
  if (verb === "use") return { ...unchanged, warnings: unlabelled("volume") };
  if (!entry) return change("adopt", "adopt volume");
  const differences = policyChanges(entry, spec);
  if (differences) return change("update", differences);
  const owner = place.contexts.includes(entry.context) ? entry.context : place.context;
  return { ...unchanged, recordIsBehind: !same(entry, volumeEntry(spec, owner)) };
}
