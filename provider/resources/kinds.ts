import { getOrCreate } from "../system/maps";
import { backup } from "./backup";
import { context } from "./context";
import { fileset } from "./fileset";
import { ForwardedDeletes } from "./forwarded-deletes";
import type { Kind } from "./kind";
import { ResourceLifecycle } from "./lifecycle";
import { network } from "./network";
import { orphans } from "./orphans";
import { restore } from "./restore";
import type { Run } from "./run";
import { snapshot } from "./snapshot";
import { stack } from "./stack";
import type { KindName } from "./stored";
import { volume } from "./volume";

const KINDS: Record<KindName, Kind<unknown, object>> = {
  context,
  volume,
  network,
  fileset,
  stack,
  backup,
  orphans,
  snapshot,
  restore,
};

/** The lifecycle of each kind of resource, for one run. `enginePort` is given where that engine may start a second provider. */
export function lifecycles(run: Run, enginePort?: string): (kind: KindName) => ResourceLifecycle {
  const made = new Map<KindName, ResourceLifecycle>();
  const deletes = enginePort
    ? new ForwardedDeletes(enginePort, ({ kind, outputs }) => lifecycleOf(kind).deleteHere(outputs))
    : undefined;
  const lifecycleOf = (kind: KindName): ResourceLifecycle =>
    getOrCreate(made, kind, () => new ResourceLifecycle(run, kind, KINDS[kind], deletes));
  return lifecycleOf;
}
