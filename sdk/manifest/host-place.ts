/** Where a stack's folder lies on its host, and what its `mounts` say of the paths in it. */

import { posix, relative, resolve, sep } from "node:path";
import { HOST_ROOT, isAtOrBelow, isWithin, type MountRule } from "../../provider/basics";
import type { StackModel } from "./model";
import type { ContextData, StackData } from "./schema";

/** In the mirror, it holds the folders of the stacks whose roots lie outside the manifest's folder. */
const OUTSIDE = ".outside";

export function placeOf(
  { name, root }: { name: string; root: string },
  stack: StackData,
  context: ContextData,
  { identifier, baseDir }: { identifier: string; baseDir: string },
): StackModel["place"] {
  const mirror = posix.resolve(context.hostDir ?? `${HOST_ROOT}/${identifier}`);
  const common = { identifier, manifestDir: baseDir, home: context.home, isChosen: Boolean(stack.hostDir) };
  if (stack.hostDir) {
    const folder = posix.resolve(stack.hostDir);
    return { ...common, folder, base: isAtOrBelow(mirror, folder) ? mirror : folder };
  }
  if (!isWithin(baseDir, root)) {
    const folder = posix.join(mirror, OUTSIDE, name);
    return { ...common, folder, base: mirror, limit: folder };
  }
  const folder = posix.join(mirror, relative(baseDir, root).split(sep).join("/"));
  return { ...common, folder, base: mirror, limit: context.hostDir ? undefined : mirror };
}

/** Where a discovered stack of this key has its folder. Paths that lead out of the root keep their meaning. */
export function placeOfCopy(key: string, place: StackModel["place"]): StackModel["placeOfCopy"] {
  const folder = posix.join(place.base, key);
  const isInMirror = !place.isChosen && place.limit !== place.folder;
  return isInMirror && folder !== place.folder ? { ...place, folder, leadsOutFrom: place.folder } : undefined;
}

export function mountRulesOf(root: string, { mounts = {} }: StackData): MountRule[] {
  return Object.entries(mounts).map(([path, given]) => {
    const { type, owner, mode } =
      typeof given === "string" ? { type: given, owner: undefined, mode: undefined } : given;
    const [uid = 0, gid = uid] = owner?.split(":").map(Number) ?? [];
    return {
      path: resolve(root, path),
      type,
      owner: owner === undefined ? undefined : { uid, gid },
      mode: mode === undefined ? undefined : Number.parseInt(mode, 8),
    };
  });
}
