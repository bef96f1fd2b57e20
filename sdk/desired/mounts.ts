/** Adds what a stack mounts of the project to its desired state: files to upload, or on a local daemon files to watch. */

import { isAtOrBelow } from "../../provider/basics";
import {
  type Checkout,
  type DesiredStack,
  type Git,
  type Rendering,
  scanMounts,
  watchedMountsOf,
  watchedTraitsOf,
  withDependencies,
  withWatchedTraits,
} from "../../provider/projects";
import type { Model, StackModel } from "../manifest/model";
import { hasStandIn } from "./stand-ins";

export async function withMounts(
  stack: DesiredStack,
  { document, placement }: Rendering,
  { mounts: rules }: StackModel,
  { model: { baseDir }, git, hasStandIns }: { model: Model; git: Git; hasStandIns: boolean },
): Promise<{ desired: DesiredStack; warnings: string[] }> {
  const { source, summary, only, withheld } = stack;
  const { root, place } = source;
  if (!place) return { desired: stack, warnings: [] };
  const settings = { root, rules, withheld };
  const checkout: Checkout = { ...settings, git };
  const desired = { ...stack };

  const watched = place.isRemote ? [] : watchedMountsOf(document, [root, baseDir]);
  if (watched.length > 0) {
    desired.watched = { ...settings, mounts: watched };
    desired.summary = withWatchedTraits(summary, await watchedTraitsOf(watched, checkout));
  }

  if (!placement) return { desired, warnings: [] };
  const deployed = only && withDependencies(only, summary.services);
  const known = placement.mounts.filter(({ local }) => !(hasStandIns && hasStandIn(local)));
  const needed = known.filter(({ service }) => deployed?.has(service) ?? true);
  // A path is writable whichever service mounts it so.
  const paths = known.filter(({ onHost }) =>
    needed.some((mount) => isAtOrBelow(onHost, mount.onHost) || isAtOrBelow(mount.onHost, onHost)),
  );
  const { mounts, warnings } = await scanMounts(summary.project, { ...placement, mounts: paths }, place, checkout);
  return { desired: { ...desired, mounts }, warnings };
}
