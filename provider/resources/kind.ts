import type { Change } from "../changes";
import type { Host } from "../host/host";
import type { Connection } from "../specs";
import type { Run } from "./run";

/** The version of the inputs and outputs in Pulumi's state. */
export const STATE_FORMAT = 1;

export type KindName = "context" | "volume" | "network" | "fileset" | "stack" | "orphans" | "snapshot" | "restore";

/** What every resource has in state, among its inputs and again among its outputs. */
export interface Stored<Settings> {
  format: number;
  identifier: string;
  context: string;
  name: string;
  /** Null at a preview that does not know the address yet. */
  connection: Connection | null;
  /** What `delete` reads. It sees only old outputs, so a change to these is an update. */
  settings: Settings;
  /** Some run has selected it; until then it stands for nothing on any host. */
  applied?: boolean;
  daemon?: string;
}

/** What the program tells `check` alone. It is kept in memory for `create` or `update`, and never reaches the state. */
export interface Request<Desired> {
  selected: boolean;
  partial: boolean;
  /** Missing while it waits for another resource's output. */
  desired?: Desired;
  /** The values of secret outputs, to be masked. */
  secrets: string[];
  /** The removals of a confirmed plan. No others may happen. */
  approved?: string[];
}

export interface Task<Desired, Settings> {
  run: Run;
  host: Host;
  subject: string;
  context: string;
  name: string;
  settings: Settings;
  desired: Desired;
  approved?: ReadonlySet<string>;
}

/** The one answer to "what would change?": `diff` gives it, preview prints it, and `update` acts on it. */
export interface Review<Result> {
  changes: Change[];
  warnings?: string[];
  /** Changes that are printed here, and that the engine makes elsewhere. */
  notices?: Change[];
  /** Changes that another resource's line has printed already. */
  announced?: Change[];
  /** The record on the host is behind. */
  pending?: boolean;
  /** The outputs, when the host already has what the resource stands for. */
  current?: Result;
  /** The outputs in state are out of date. */
  isStale?: (outputs: Partial<Result>) => boolean;
  /** Inputs that `check` fills in, which keeps them known during a preview. */
  inputs?: Record<string, unknown>;
}

export interface Kind<Desired, Settings, Result, Filled = unknown> {
  /** What the resource is, for the line that says it is adopted. */
  noun?: string;
  /** The filled-in inputs of a resource that is unselected, or not known yet. */
  carry?(old: Partial<Filled>, desired: Desired | undefined): Partial<Filled>;
  /** Runs before the resource's own host is opened. */
  prepare?(run: Run, desired: Desired): Promise<unknown>;
  review(task: Task<Desired, Settings>, old: Partial<Stored<Settings> & Filled>): Promise<Review<Result>>;
  apply(task: Task<Desired, Settings>): Promise<Result>;
  /** The outputs to store when `apply` fails after it may have made something. */
  partial?(task: Task<Desired, Settings>): Result;
  read?(host: Host, outputs: Stored<Settings> & Result): Promise<Partial<Result>>;
  remove?(run: Run, host: Host, outputs: Stored<Settings> & Result): Promise<void>;
}
