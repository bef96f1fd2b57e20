import { type Container, isActive, type Volume } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import type { VolumeEntry } from "../host/entries";
import type { RecordReader } from "../host/record";
import { inputError } from "../system/errors";
import type { VolumeSpec } from "../system/specs";
import { pointsElsewhere } from "./storage";

export type VolumePlan = "create" | "move" | "recreate" | "refill" | "keep" | "use";

/** A volume that may hold data is never replaced: what would take that is an error. */
export function planVolume(
  spec: VolumeSpec,
  live: Volume | undefined,
  record: RecordReader,
  identifier: string,
): VolumePlan {
  const entry = record.get("volumes", spec.name);
  const move = record.get("moves", spec.name);
  const isMoving = Boolean(spec.moveFrom) && move?.state !== "done";
  if (!live) return isMoving ? "move" : "create";
  const ours = isOurs(live, identifier);
  const differences = differencesOf(spec, live, ours && entry?.customised);
  if (differences.length > 0 && ours && pointsElsewhere(live)) return "recreate";
  if (differences.length > 0) {
    throw inputError(
      `volume ${spec.name} exists with other settings (${differences.join("; ")}), and replacing it would delete its ` +
        "data. Put the old settings back, or declare a volume with a new name and restore a snapshot into it.",
    );
  }
  if (isMoving && move && (ours || spec.labels)) return "move";
  if (!ours) return "use";
  if (!entry?.unfilled || spec.keepsCopy) return "keep";
  if (spec.restoreFrom || spec.restoreFromBackup) return "refill";
  const remedy = record.get("newHosts", entry.context)
    ? 'Finish its move with "pulumi up"'
    : `Put its "${move ? "move_from" : "restore_from"}" back`;
  throw inputError(`volume ${spec.name} holds only part of its data. ${remedy}, or remove the volume on the host.`);
}

/** Option values may be passwords, and are not shown. */
export function differencesOf(spec: VolumeSpec, live: Volume, wasCustomised?: boolean): string[] {
  const driver = spec.driver ?? (wasCustomised ? "local" : live.driver);
  const options = spec.driverOpts ?? (wasCustomised ? {} : live.options);
  const names = Object.keys({ ...options, ...live.options }).filter((name) => options[name] !== live.options[name]);
  return [
    ...(driver === live.driver ? [] : [`driver ${live.driver} -> ${driver}`]),
    ...(names.length > 0 ? [`driver_opts ${names.join(", ")}`] : []),
  ];
}

/** Docker removes no volume that a container has. Ours are created again by their stacks, unless they are running. */
export function refuseUsersInTheWay(volume: string, users: Container[], identifier: string): void {
  const namesOf = (containers: Container[]): string => containers.map(({ name }) => name).join(" ");
  const foreign = namesOf(users.filter((user) => !isOurs(user, identifier)));
  const running = namesOf(users.filter(isActive));
  if (!foreign && !running) return;
  const obstacle = foreign
    ? `containers that this manifest does not manage have it. Remove them first: ${foreign}`
    : `it is in use. Stop its containers first: docker stop ${running}`;
  throw inputError(`volume ${volume} must be recreated with its new settings, but ${obstacle}`);
}

export function volumeEntry(spec: VolumeSpec, context: string): VolumeEntry {
  const customised = spec.driver !== undefined || spec.driverOpts !== undefined;
  return { context, keep: spec.keep, finalSnapshot: spec.finalSnapshot, consistency: spec.consistency, customised };
}

/** Whether the volume gets its first data from a snapshot, a backup or another host. */
export function startsFilled({ restoreFrom, restoreFromBackup, moveFrom }: VolumeSpec): boolean {
  return Boolean(restoreFrom || restoreFromBackup || moveFrom);
}
