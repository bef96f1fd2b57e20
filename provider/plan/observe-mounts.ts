/** Looks at what a host has of the stacks' mounted paths. It changes nothing there. */

import { posix } from "node:path";
import type { Host } from "../host/host";
import { withData } from "../mounts/former-folders";
import { lookAtFolders } from "../mounts/look";
import { isSettledIn } from "../mounts/part";
import { hasNothingToDo, planMounts } from "../mounts/plan";
import { type DesiredHost, renderedStacksOf, stacksOf } from "./desired";
import { formerPlacesFor } from "./mounts";
import type { ObservedHost } from "./observed";

type Seen = Pick<ObservedHost, "inventory" | "record" | "folders">;

/** The record and the indexes tell where to look while the stacks still render. */
export async function lookAtRecordedFolders(host: Host, outline: DesiredHost): Promise<ObservedHost["folders"]> {
  const keys = stacksOf(outline).flatMap(({ key, selected }) => (selected && !outline.destroying ? key : []));
  const questions = (await host.record()).all("stacks").flatMap(([project, { key, folder }]) => {
    if (!folder || !keys.includes(key)) return [];
    const mounts = folder.mounts.map((path) => ({ path: posix.relative(folder.top, path) }));
    return { identifier: host.identifier, project, top: folder.top, mounts };
  });
  return lookAtFolders(host.daemon, questions);
}

/** A stack for which that first look shows nothing to do needs no other. */
export async function completeFolders(host: Host, desired: DesiredHost, first: Seen): Promise<ObservedHost["folders"]> {
  const open = renderedStacksOf(desired).flatMap(({ mounts }) => {
    if (!mounts) return [];
    const [seen, entry] = [first.folders.get(mounts.project), first.record.get("stacks", mounts.project)];
    const isKnown = seen && entry?.folder?.top === mounts.top;
    return isKnown && hasNothingToDo(planMounts(mounts, seen, { isSettled: isSettledIn(entry, mounts) })) ? [] : mounts;
  });
  return new Map([...first.folders, ...(await lookAtFolders(host.daemon, open))]);
}

export async function findLeftData(host: Host, desired: DesiredHost, first: Seen): Promise<ObservedHost["leftData"]> {
  const found = renderedStacksOf(desired).map(async (stack) => {
    const { key, mounts } = stack;
    return [key, mounts ? await withData(host.daemon, mounts, formerPlacesFor(stack, desired, first)) : []] as const;
  });
  return new Map(await Promise.all(found));
}
