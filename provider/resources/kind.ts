/** What a kind of resource has to provide. `lifecycle.ts` turns each kind into a Pulumi dynamic provider. */

import type { Host } from "../host/host";
import type { DesiredComponent } from "../plan/desired";
import type { Thing } from "../plan/owners";
import type { PlannedHost } from "../plan/plan-component";
import type { Change, Part } from "../system/changes";
import type { Run } from "./run";
import type { Stored } from "./stored";

/** One resource, on a host that this run has planned. */
export interface Resource<Settings> {
  run: Run;
  component: DesiredComponent;
  planned: PlannedHost;
  host: Host;
  /** `context/name`, or the context alone. */
  subject: string;
  context: string;
  name: string;
  settings: Settings;
  urn?: string;
  /** The arguments of a snapshot or a restore, which are no part of the manifest. */
  args?: unknown;
}

/** The one answer to "what would change?": `diff` gives it, preview prints it, and `update` acts on it. */
export interface Review<Result> extends Part {
  /** Changes that are printed here, and that the engine makes elsewhere. */
  notices?: Change[];
  /** The outputs, when the host already has what the resource stands for. */
  current?: Result;
  /** The outputs in state are out of date. */
  isStale?: (outputs: Partial<Result>) => boolean;
  /** Inputs that `check` fills in, which keeps them known during a preview. */
  inputs?: Record<string, unknown>;
  /** Runs before `apply`, and may wait for the engine's other calls. */
  beforeApply?(): Promise<void>;
  apply(): Promise<Result>;
  /** The outputs to store when a creation fails after it may have made something. */
  partial?: Result;
}

export interface Kind<Settings, Result, Filled = unknown> {
  /** What the resource is, for the line that says it is adopted. */
  noun?: string;
  /** The filled-in inputs of a resource that is unselected, or not known yet. */
  carry?(old: Partial<Filled>, component?: DesiredComponent): Partial<Filled>;
  /** Those of them that a saved plan must leave open while the resource is not known. */
  openInputs?(old: Partial<Stored<Settings>>, component: DesiredComponent): string[];
  /** Warnings for such a resource. It may throw. */
  warnUnchecked?(component: DesiredComponent, now: Stored<Settings>, old: Partial<Stored<Settings> & Filled>): string[];
  /** Looks the resource's part up. There is none while the resource waits for another's output. */
  review(resource: Resource<Settings>, old: Partial<Stored<Settings> & Filled>): Promise<Review<Result> | undefined>;
  /** For a refresh. `losses` says what has gone from the host. */
  read?(host: Host, outputs: Stored<Settings> & Result): Promise<{ renewed?: Partial<Result>; losses?: string[] }>;
  /** What its delete would remove, if that can have an owner. */
  thingOf?(outputs: Stored<Settings> & Result): Thing;
  remove?(run: Run, host: Host, outputs: Stored<Settings> & Result): Promise<void>;
}
