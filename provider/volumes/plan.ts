import { same } from "../digest";
import type { Volume } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { DockformError } from "../errors";
import type { VolumeEntry } from "../host/entries";
import type { VolumeSpec } from "../specs";

export type VolumePlan = "create" | "refill" | "keep" | "use";

/** A volume is never replaced: what would take that is an error. Option values may be passwords, and are not shown. */
export function planVolume(
  spec: VolumeSpec,
  live: Volume | undefined,
  entry: VolumeEntry | undefined,
  identifier: string,
): VolumePlan {
  if (!live) return "create";
  const ours = isOurs(live, identifier);
  const wasCustomised = ours && entry?.customised;
  const driver = spec.driver ?? (wasCustomised ? "local" : live.driver);
  const options = spec.driverOpts ?? (wasCustomised ? {} : live.options);
  const differences = driver === live.driver ? [] : [`driver ${live.driver} -> ${driver}`];
  if (!same(options, live.options)) {
    const names = Object.keys({ ...options, ...live.options }).filter((name) => options[name] !== live.options[name]);
    differences.push(`driver_opts ${names.join(", ")}`);
  }
  if (differences.length > 0) {
    throw new DockformError(
      "input",
      `volume ${spec.name} exists with other settings (${differences.join("; ")}), and replacing it would delete its ` +
        "data. Put the old settings back, or declare a volume with a new name and restore a snapshot into it.",
    );
  }
  if (!ours) return "use";
  if (!entry?.unfilled) return "keep";
  if (spec.restoreFrom) return "refill";
  throw new DockformError(
    "input",
    `volume ${spec.name} holds only part of a snapshot. Put its "restore_from" back, or remove the volume on the host.`,
  );
}

export function volumeEntry(spec: VolumeSpec, context: string): VolumeEntry {
  const customised = spec.driver !== undefined || spec.driverOpts !== undefined;
  return { context, keep: spec.keep, finalSnapshot: spec.finalSnapshot, consistency: spec.consistency, customised };
}
