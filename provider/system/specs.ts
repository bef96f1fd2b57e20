/** The manifest's things, as the provider knows them. Paths are absolute unless they say otherwise. */

export interface Connection {
  context: string;
  host?: string;
  /** Seconds for which a host that does not answer is tried again. */
  connectTimeout?: number;
  ssh?: { privateKey?: string; hostKey?: string };
  /** The host came from a secret, so messages must not show it. */
  secret?: boolean;
}

export type OnNewHost = "move" | "fresh";

export interface VolumePolicy {
  keep: boolean;
  finalSnapshot: boolean;
}

/** What happens to a volume's running containers while it is copied. */
export type Consistency = "stop" | "pause" | "live";

export interface VolumeSpec extends VolumePolicy {
  name: string;
  /** Missing for `live`. */
  consistency?: Consistency;
  driver?: string;
  driverOpts?: Record<string, string>;
  restoreFrom?: string;
  /** The name of the backup that fills it. */
  restoreFromBackup?: string;
  /** The context whose volume of this name fills it. */
  moveFrom?: string;
  /** For a data folder that moves, its path on the host that it leaves. */
  formerPath?: string;
  /** What a move that is given up has copied into it counts as its data. */
  keepsCopy?: boolean;
  /** In place of our label, for a volume that Compose has made and that moves. */
  labels?: Record<string, string | undefined>;
}

/** Stands in a volume's `moveFrom`, where a move between contexts has the other context's name. */
export const OLD_SERVER = "the old server";

/** A named volume or a path of the host that a stack's services can write to. */
export interface StackData {
  /** The volume's name, or the absolute path. */
  name: string;
  /** For a path of the project, how the stack's root leads to it, as in `./db`. For any other, the same as `name`. */
  path?: string;
  /** Why it is never copied. */
  leftOut?: string;
}

/** The stacks that a backup covers as a whole. */
export interface BackupStacks {
  keys: string[];
  exclude: string[];
  consistency: Consistency;
  /** The context's volumes that have a consistency of their own. */
  volumes: BackupSpec["volumes"];
}

export interface DumpSpec {
  file: string;
  /** `context/stack` */
  stack: string;
  service: string;
  command: string[];
  user?: string;
}

/** A backup, with the keys to its repository. */
export interface BackupSpec {
  name: string;
  context: string;
  repository: string;
  keys: Record<string, string>;
  /** The keys that release 0.2.0 read shorter, as it read them. */
  formerKeys?: Record<string, string>;
  volumes: { name: string; consistency: Consistency }[];
  stacks?: BackupStacks;
  dumps: DumpSpec[];
  /** What it covers and the host lacks is filled from it. */
  restoresMissing?: boolean;
  /** The code with which the user has given up earlier backups in favour of new data. */
  startOver?: string;
  /** In seconds; 0 is no limit. Missing for the default. */
  holdTimeout?: number;
  schedule?: string;
  timezone: string;
  /** By restic's word for the period, such as `daily`. */
  keep: Record<string, number>;
  ping?: string;
}

export interface NetworkFields {
  driver?: string;
  options?: Record<string, string>;
  internal?: boolean;
  attachable?: boolean;
  ipv6?: boolean;
  subnet?: string;
  gateway?: string;
  ipRange?: string;
  auxAddresses?: Record<string, string>;
}

export interface NetworkSpec extends NetworkFields {
  name: string;
  keep: boolean;
  /** A field came from a secret, so a plan shows neither old nor new values. */
  secret?: boolean;
}

export interface SopsSettings {
  ageKeyFile?: string;
  ageRecipients: string[];
  pgpKeyring?: string;
  pgpRecipients: string[];
  pgpLoopback: boolean;
}

/** A program that prints secrets. */
export interface SecretsCommand {
  /** The program, and its arguments. */
  words: string[];
  folder: string;
  /** Its place in a list of several, from 1. */
  number?: number;
  /** What it has printed in this run. */
  output?: string;
}

/** The path of a secrets file, or a command. */
export type SecretsSource = string | SecretsCommand;

/** All that it takes to render a stack's Compose document. */
export interface StackSource {
  root: string;
  files: string[];
  /** A document given in the manifest, which goes on top of `files`. */
  compose?: Record<string, unknown>;
  profiles: string[];
  project?: string;
  envFiles: string[];
  inline: Record<string, string>;
  secrets: SecretsSource[];
  sops: SopsSettings;
  /** Without it, the mounts keep this machine's paths. */
  place?: HostPlace;
}

/** Where a stack's files lie on its host. All but `manifestDir` are the host's paths. */
export interface HostPlace {
  identifier: string;
  manifestDir: string;
  /** The daemon cannot see this machine's files. */
  isRemote: boolean;
  /** What stands for the stack's root. */
  folder: string;
  /** What stands for the root in paths that lead out of it, if that is not `folder`. */
  leadsOutFrom?: string;
  /** The stack's own `host_dir` names that folder. */
  isChosen: boolean;
  /** The mirror of the manifest's folder, or the stack's folder if that lies elsewhere. */
  base: string;
  /** No path may lead above this folder. */
  limit?: string;
  home?: string;
}

/** A line of a stack's `mounts`. It holds for the path, and for all below it. */
export interface MountRule {
  path: string;
  type?: "data" | "upload";
  owner?: { uid: number; gid: number };
  mode?: number;
}

export interface Ownership {
  user?: string;
  group?: string;
  fileMode?: number;
  dirMode?: number;
  preserveExisting?: boolean;
}

export type RollbackMode = boolean | "with-data";

/** The name of a signal, or a command. */
export type Reload = string | string[];

export interface FilesetSpec {
  /** `context/stack/name`, or `context/name` for a fileset of the context. */
  key: string;
  volume: string;
  source?: string;
  content: Record<string, string>;
  targetPath: string;
  exclude: string[];
  ownership?: Ownership;
  cold: boolean;
  reload?: Reload;
  onDrift: "keep" | "restore" | "ignore";
}

export interface ServiceRef {
  project: string;
  service: string;
}

/** Where a context's snapshots go. Stored in state, so the path is relative to the program's folder. */
export interface SnapshotPlace {
  directory: string;
  /** The manifest names the directory, so it is taken to outlive a CI runner. */
  explicit: boolean;
  /** The manifest has several contexts, and each has a folder of its own. */
  perContext: boolean;
}

/** A volume or network that a stack's services use, by its name on the daemon. */
export interface Use {
  name: string;
  /** The stack expects to find it; otherwise Compose creates it. */
  external: boolean;
}

/** The manifest's word on removing each volume and network that it has. For the others, the record remembers it. */
export interface Policies {
  volumes: Record<string, VolumePolicy>;
  networks: Record<string, { keep: boolean }>;
}
