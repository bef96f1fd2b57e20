/** Plans for a context that now leads to another daemon: what its old server holds, and what of that can move. It is pure. */

import { type InventoryWithoutImages, type Volume, volumeLabel } from "../docker/inventory";
import { BACKUP, IDENTIFIER, PROJECT } from "../docker/labels";
import type { RecordReader } from "../host/record";
import { isAtOrBelow, isSystemPath } from "../system/host-paths";
import type { VolumeSpec } from "../system/specs";
import { pointsElsewhere } from "../volumes/storage";
import { type DesiredContext, type DesiredHost, withContexts } from "./desired";
import { projectFoldersOf } from "./moving-data";
import type { ObservedHost } from "./observed";
import type { Thing } from "./owners";
import type { Removal } from "./removal";

/** Where a context's services keep things on the old server. */
export interface Belongings {
  volumes: Volume[];
  /** Those of the volumes that the new server is to have too. */
  movable: Volume[];
  /** The data folders of its projects. */
  folders: string[];
  /** Other paths of the server, and volumes that only point at storage. Nothing copies them. */
  elsewhere: string[];
}

/** `deployed` is what a destroy of the context would remove there, and `ofOthers` what other Pulumi stacks have. */
export function belongingsOf(
  context: DesiredContext,
  identifier: string,
  deployed: Removal,
  { inventory, record }: { inventory: InventoryWithoutImages; record: RecordReader },
  ofOthers: Thing[],
): Belongings {
  const services = deployed.containers.filter(({ labels }) => !labels[BACKUP]);
  const wanted = volumesInManifest(context);
  const names = new Set([
    ...wanted,
    ...deployed.volumes.map(({ name }) => name),
    ...services.flatMap(({ writableVolumes }) => writableVolumes),
    ...record.all("volumes").flatMap(([name, entry]) => (entry.context === context.name ? [name] : [])),
  ]);
  // Another identifier's volume is that one's to move.
  const own = [...names]
    .sort()
    .flatMap((name) => inventory.volumes.get(name) ?? [])
    .filter(({ labels }) => (labels[IDENTIFIER] ?? identifier) === identifier);
  const volumes = own.filter((volume) => !pointsElsewhere(volume));
  const entries = record
    .all("stacks")
    .flatMap(([project, entry]) =>
      entry.context === context.name && !ofOthers.includes(`project ${project}`) ? entry : [],
    );
  const folders = [...new Set(entries.flatMap(({ data }) => projectFoldersOf(data)).map(({ name }) => name))];
  const paths = [
    ...services.flatMap(({ binds }) => binds),
    ...entries.flatMap(({ folder }) => folder?.data ?? []),
  ].filter((path) => !isSystemPath(path) && !folders.some((folder) => isAtOrBelow(folder, path)));
  return {
    volumes,
    folders,
    movable: volumes.filter(
      ({ name, labels }) =>
        wanted.includes(name) &&
        !ofOthers.includes(`volume ${name}`) &&
        !ofOthers.includes(`project ${labels[PROJECT]}`),
    ),
    elsewhere: [
      ...new Set(paths.sort()),
      ...own.filter(pointsElsewhere).map(({ name }) => `the storage of ${volumeLabel(name)}`),
    ],
  };
}

/** Those that the new server has already, and not from this move. They may come from an old image of the disk. */
export function inTheWay(volumes: Volume[], { inventory, record }: ObservedHost): Volume[] {
  return volumes.filter(({ name }) => inventory.volumes.has(name) && !record.get("moves", name));
}

export function withCopiesKept(desired: DesiredHost, volumes: string[]): DesiredHost {
  const change = (spec: VolumeSpec): VolumeSpec => (volumes.includes(spec.name) ? { ...spec, keepsCopy: true } : spec);
  return withContexts(desired, (each) => ({ ...each, volumeSpecs: each.volumeSpecs.map(change) }));
}

/** Those that the context declares, and those that Compose makes for its stacks. */
export function volumesInManifest({ volumes, stacks }: DesiredContext): string[] {
  const created = stacks.flatMap((stack) => stack.volumes.filter(({ external }) => !external));
  return [...new Set([...Object.keys(volumes), ...created.map(({ name }) => name)])];
}
