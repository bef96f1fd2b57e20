/** Adds what a stack takes along to another host, and what no volume of the manifest stands for. It is pure. */

import type { Volume } from "../docker/inventory";
import type { StackEntry } from "../host/entries";
import { labelOfData } from "../host/stack-data";
import type { DesiredStack } from "../stacks/summary";
import { maskName } from "../system/masking";
import type { StackData, VolumeSpec } from "../system/specs";
import type { FolderStates } from "../volumes/data-folders";
import type { VolumePart } from "../volumes/part";
import { type DesiredContext, type DesiredHost, renderedStacksOf, withContexts } from "./desired";
import type { ObservedHost } from "./observed";

/** An absolute path is the server's own, and may be a disk or a share that is far too large. So it never moves. */
export function projectFoldersOf(data: StackData[] = []): StackData[] {
  return data.filter(({ path, leftOut }) => path?.startsWith(".") && !leftOut);
}

/** What the host that a stack leaves has of it. */
export interface FormerHome {
  /** A context's name, or the words for a replaced server. */
  moveFrom: string;
  entry?: StackEntry;
  folders: FolderStates;
}

/** `inTheWay` are the paths at which the new host has files already. */
export function planFolderMoves(
  { data, mounts }: DesiredStack,
  { moveFrom, entry, folders }: FormerHome,
  { record, dataFolders }: ObservedHost,
): { specs: VolumeSpec[]; inTheWay: string[] } {
  const pairs = projectFoldersOf(data).flatMap(({ name, path }) => {
    const former = projectFoldersOf(entry?.data).find((each) => each.path === path)?.name;
    const isSameCheckout = !mounts && !entry?.folder && former === name;
    const isDone = record.get("moves", name)?.state === "done" && dataFolders.get(name) === "filled";
    return former && folders.get(former) === "filled" && !isSameCheckout && !isDone ? { name, former } : [];
  });
  const isFree = ({ name }: { name: string }): boolean =>
    dataFolders.get(name) === "missing" || dataFolders.get(name) === "empty" || Boolean(record.get("moves", name));
  return {
    specs: pairs
      .filter(isFree)
      .map(({ name, former }) => ({ name, formerPath: former, moveFrom, keep: true, finalSnapshot: true })),
    inTheWay: pairs.filter((pair) => !isFree(pair)).map(({ name }) => maskName(name)),
  };
}

/** It keeps its labels, so one that Compose made stays Compose's. */
export function movingVolume(
  { name, labels, driver, options }: Volume,
  moveFrom: string,
  declared?: VolumeSpec,
): VolumeSpec {
  return { ...(declared ?? { name, keep: false, finalSnapshot: true, driver, driverOpts: options }), labels, moveFrom };
}

export function withMoves(desired: DesiredHost, context: string, moving: VolumeSpec[]): DesiredHost {
  const change = (own: DesiredContext): DesiredContext => {
    const all = new Map([...own.volumeSpecs, ...moving].map((spec) => [spec.name, spec]));
    return { ...own, volumeSpecs: [...all.values()] };
  };
  return withContexts(desired, (each) => (each.name === context ? change(each) : each));
}

/** For the host that they leave. */
export function withLeaving(desired: DesiredHost, moving: VolumeSpec[]): DesiredHost {
  return withContexts(desired, (context) => ({
    ...context,
    movingAway: [
      ...context.movingAway,
      ...moving.flatMap(({ name, moveFrom }) => (moveFrom === context.name ? name : [])),
    ],
  }));
}

export function planFolderPart(spec: VolumeSpec, desired: DesiredHost): VolumePart {
  const [change] = renderedStacksOf(desired).flatMap(({ key, data = [] }) =>
    data
      .filter(({ name }) => name === spec.name)
      .map((folder) => ({ subject: key, text: `move ${maskName(labelOfData(key, folder))} from ${spec.moveFrom}` })),
  );
  return { spec, verb: "move", changes: change ? [{ ...change, action: "create" }] : [], warnings: [] };
}
