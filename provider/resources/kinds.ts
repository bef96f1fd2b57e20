import { getOrCreate } from "../maps";
import { context } from "./context";
import { fileset } from "./fileset";
import type { Kind, KindName } from "./kind";
import { type Lifecycle, lifecycleOf } from "./lifecycle";
import { network } from "./network";
import { orphans } from "./orphans";
import { restore } from "./restore";
import type { Run } from "./run";
import { snapshot } from "./snapshot";
import { stack } from "./stack";
import { volume } from "./volume";

const KINDS: Record<KindName, Kind<unknown, unknown, object>> = {
  context,
  volume,
  network,
  fileset,
  stack,
  orphans,
  snapshot,
  restore,
};

/** The lifecycle of each kind of resource, for one run. */
export function lifecycles(run: Run): (kind: KindName) => Lifecycle {
  const made = new Map<KindName, Lifecycle>();
  return (kind) => getOrCreate(made, kind, () => lifecycleOf(run, kind, KINDS[kind]));
}
