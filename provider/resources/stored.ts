/** What the program and the provider agree on: the kinds of resource, and what each keeps in Pulumi's state. */
import type { Connection } from "../system/specs";

/** The version of the inputs and outputs in Pulumi's state. */
export const STATE_FORMAT = 1;

export type KindName =
  "context" | "volume" | "network" | "fileset" | "stack" | "backup" | "orphans" | "snapshot" | "restore";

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
  /** Its Pulumi stack. Null for the `dockform` command, and missing in what releases before 0.3 stored. */
  owner?: { id: string; name: string } | null;
  /** Tells the engine whose row a message belongs in. */
  ownUrn?: string;
}

/** What the program tells `check` alone. It never reaches the state. */
export interface Request {
  /** Where the program serves the component's desired state. */
  address: string;
  selected: boolean;
  isPreview?: boolean;
  /** The arguments of a snapshot or a restore. Missing while they wait for another resource's output. */
  args?: unknown;
}

/** A resource's inputs or outputs, with those of its own kind. */
export type Properties = Stored<unknown> & Record<string, unknown>;

export function subjectOf({ context, name }: Properties): string {
  return name ? `${context}/${name}` : context;
}
