import type { Volume } from "../docker/inventory";

/**
 * Whether the volume only points at storage elsewhere, such as a folder of the host or an NFS share. Removing such a
 * volume deletes no data. Of another driver's volume, that cannot be known.
 */
export function pointsElsewhere({ name, driver, options }: Pick<Volume, "name" | "driver" | "options">): boolean {
  if (driver !== "local" || !options.device) return false;
  return !Object.values(options).some((value) => value.includes(`/volumes/${name}/_data`));
}
