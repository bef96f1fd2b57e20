/** The kinds of entry in a host's record. Hosts keep them from one release to the next, so fields are only added. */
import type Docker from "dockerode";
import type { Network } from "../docker/inventory";
import type { ServiceRules } from "../docker/service-rules";
import type { Consistency, OnNewHost, Reload, ServiceRef, StackData, VolumePolicy } from "../system/specs";

export interface ServiceEntry {
  /** A keyed digest of each of the service's traits. */
  parts: Record<string, string>;
  image: string;
  /** Compose's hashes on the containers that the last `up` left. */
  hashes: string[];
  /** The IDs of those containers. The first release did not note them, and then the hashes stand for them. */
  containers?: string[];
  /** For the commands that stop and start the service without reading its Compose files. */
  rules?: ServiceRules;
  /** The paths of the configs and secrets that Compose copied into those containers. */
  copiedFiles?: string[];
  /** The last `up` saw it exit 0. */
  finished: boolean;
}

/** Where a stack's mounted paths are on the host. All the paths are absolute. */
export interface FolderEntry {
  /** It stands for the stack's root. */
  path: string;
  /** It holds all the mounted paths, and their index. */
  top: string;
  mounts: string[];
  writable: string[];
  /** The mounted paths that may hold what no checkout has. */
  data: string[];
  /** The plain texts of encrypted configs and secrets. */
  decrypted: string[];
}

/** An image that a deploy of ours has given a service. */
export interface DeployedImage {
  id: string;
  /** The tags that it was deployed under, with secrets masked. */
  names: string[];
  /** It is none of the latest, or its deploy has failed. */
  isOld?: boolean;
}

/** By service, newest first. */
export type ImageHistory = Record<string, DeployedImage[]>;

export interface StackEntry {
  context: string;
  key: string;
  discovered: boolean;
  /** Pulumi protects or retains it, so only the engine may decide to remove it. */
  guarded?: boolean;
  salt: string;
  services: Record<string, ServiceEntry>;
  /** Services that a run touched and did not see come up. */
  unsettled: string[];
  folder?: FolderEntry;
  /** A keyed digest of the files in that folder when a deploy last succeeded. */
  uploaded?: string;
  images?: ImageHistory;
  /** What it writes to. Missing before release 0.3.0. */
  data?: StackData[];
}

export interface VolumeEntry extends VolumePolicy {
  context: string;
  /** The manifest gave a driver or options, so dropping them is a change. */
  customised: boolean;
  /** For the snapshots that are taken without the manifest. Missing for `live`. */
  consistency?: Consistency;
  /** `restore_from` has not filled it to the end. */
  unfilled?: boolean;
}

export interface Attachment {
  container: string;
  aliases: string[];
  links?: string[];
  addresses?: { IPv4Address?: string; IPv6Address?: string };
  driverOptions?: Record<string, string>;
  gatewayPriority?: number;
  macAddress?: string;
  /** The IPv4 address that it had, if it was running. */
  leased?: string;
}

/** What it takes to put a network's containers on its successor, or on a copy of it. */
export interface Rejoin {
  previous: Network;
  attachments: Attachment[];
  /** The IDs of the containers that are being restarted, because addresses have changed. */
  restarting?: string[];
}

export interface NetworkEntry {
  context: string;
  keep: boolean;
  /** The names of the options that the manifest gave. */
  declared: string[];
  /** The names of the options that the daemon added; missing when the docker plugin created the network. */
  filled?: string[];
  /** A recreation is under way. */
  rejoin?: Rejoin;
}

export interface FilesetEntry {
  /** Digests of the `ownership` block and of the source's modes, as last applied. */
  ownership: string;
  modes: string;
  /** The newest change time among the files when their content was last known. */
  watermark: string;
  /** Files whose edits were kept. */
  edited: string[];
  /** Files that an unfinished sync may have written. */
  inFlight: string[];
}

/** What each container, by ID, still needs after a fileset or a mounted path changed. */
export type Owed = Record<string, "recreate" | "restart" | "wait" | { reloads: Reload[] }>;

/** What it takes to make a container again. It is what the daemon itself reports, to whoever may use Docker. */
export interface SavedContainer {
  id: string;
  name: string;
  imageId: string;
  /** Such as `linux/arm64`, where the daemon tells. */
  platform?: string;
  config: Docker.ContainerInspectInfo["Config"];
  hostConfig: Docker.HostConfig;
  networks: Record<string, Attachment>;
  volumes: { name: string; target: string; readOnly: boolean }[];
  /** Each content is in base64. */
  files: { path: string; content: string; mode?: number; uid?: number; gid?: number }[];
}

export interface OldContainer extends SavedContainer {
  /** It ran before the deploy, and so must run after a rollback. */
  ran: boolean;
  /** When it last started with the old files. If it has started since, it restarts. */
  startedAt: string;
  /** How it is told that its old files are back. */
  reloads: Reload[];
  /** It belongs to another stack, which may remove it for good. */
  isOutside: boolean;
}

/** What a stack ran before a deploy that has not succeeded yet. */
export interface RollbackPoint {
  /** In milliseconds, by the clock of the machine that deployed. */
  savedAt: number;
  /** Any other container of these services is a new one. */
  services: string[];
  containers: OldContainer[];
  entry?: StackEntry;
  /** The networks that the deploy removes, and the names of those that it adds. */
  networks: Rejoin[];
  addedNetworks: string[];
  /** The volumes of which a whole copy is kept. */
  savedVolumes: string[];
  /** When the first of those copies was made. */
  copiedAt?: number;
  /**
   * It is `rolling back` until the old containers are there again. During `restoring data`, the volumes hold only part of
   * their copies. Once it is `over` there is no going back, and it stays only until the copies are saved as snapshots.
   */
  phase: "deploying" | "rolling back" | "restoring data" | "over";
}

/** Which services must learn of a change to files, and how. Each field is missing before release 0.3.0. */
export interface FilesetUsers {
  restart?: "attached" | ServiceRef[];
  reload?: Reload;
  /** These mount a changed file by itself. Such a mount keeps the old file, so only a restart shows them the new one. */
  mountingAlone?: ServiceRef[];
}

/** What a fileset's volume held before a sync whose stacks have not come up yet. The files are in a volume of their own. */
export interface FilesetUndo extends FilesetUsers {
  savedAt: number;
  /** The projects that may still need it. */
  projects: string[];
  /** The IDs of their containers that were up before the sync, which may stop them or make them fail. */
  running: string[];
  saved: string[];
  added: string[];
  addedFolders: string[];
  /** Of the paths that the sync sets or removes without saving them. */
  permissions: Record<string, { uid: number; gid: number; mode: number }>;
  entry?: FilesetEntry;
  /** For a stack's mounted paths, the folder of the host that stands in the volume's place. */
  folder?: string;
}

/** A snapshot's path, or a volume in one of a backup's runs. */
export type Origin = { path: string } | { backup: string; id: string; volume: string };

export interface RestoreEntry {
  done: string[];
  /** `safety` is the path of the snapshot with the old data. `isUncertain` stands for a damaged entry. */
  unfinished?: { safety?: string; from?: Origin; isUncertain?: boolean };
}

export interface SnapshotEntry {
  triggers: string;
  path: string;
}

/** Times are in milliseconds, by the clock of the machine that ran the backup. */
export interface BackupEntry {
  last: { startedAt: number; endedAt: number; error?: string };
  lastSuccess?: { startedAt: number; endedAt: number };
  /** Where that one went. Missing before release 0.3.0. */
  repository?: { digest: string; shown: string };
  /** The volumes that it found not to be those of the earlier backups, and the code that gives those up. */
  newData?: { volumes: { name: string; label: string }[]; code: string };
}

/** What is known of where a volume's data has come from. */
export interface HistoryEntry {
  /** A restore or a move has filled it, so it may go on from any backups of its name. */
  wasFilled?: boolean;
  /** The backups that it continues, each as its repository's ID and its name. */
  continues?: string[];
  /** A volume that the daemon has created at another time is another one. */
  createdAt?: string;
}

export interface ScheduleEntry {
  /** The schedule and its time zone, and since when they hold. No run before that time is owed. */
  text: string;
  since: number;
}

/** It is kept on the host that the volume moves to. */
export interface MoveEntry {
  /** `copied` lasts until the stacks that use the volume have come up. */
  state: "copying" | "copied" | "done";
  /** Digests of the change times on both hosts, when the copy was made. */
  copy?: { source: string; target: string };
}

/** An ID that the record's daemon has had, with its location at the time. */
export interface DaemonEntry {
  id: string;
  location: string;
}

/** A Pulumi stack, and what it has deployed. */
export interface OwnerEntry {
  /** `organization/project/stack`, as of its last `up`. */
  name: string;
  deployment?: string;
  /** Such as `project web`, `volume data`, `network edge` and `backup nightly`. */
  things: string[];
  /** Its state is from a release that noted no owner, so some outputs there lack the ID. */
  predatesOwners?: boolean;
}

export interface Entries {
  daemons: DaemonEntry;
  /** By the ID in the Pulumi stack's state. */
  owners: OwnerEntry;
  /** By context: it has left another server for this one, and its stacks have yet to come up here. */
  newHosts: { onNewHost: OnNewHost };
  stacks: StackEntry;
  /** By project, as is the one below. */
  restarts: Owed;
  rollbacks: RollbackPoint;
  volumes: VolumeEntry;
  networks: NetworkEntry;
  /** By volume or data folder, as are the seven below. */
  histories: HistoryEntry;
  filesets: FilesetEntry;
  undo: FilesetUndo;
  moves: MoveEntry;
  restores: RestoreEntry;
  /** It is kept on the host that the volume leaves, from when its services may start on the other one. */
  movedAway: { to: string };
  /** The IDs of the containers that are stopped for some work on the volume. */
  stopped: string[];
  /** The same for those that are paused. */
  paused: string[];
  snapshots: SnapshotEntry;
  /** By backup. Deploys write the schedules, and backups their own entries, without a common lock. */
  backups: BackupEntry;
  schedules: ScheduleEntry;
  /** The tag by which a backup knows this host's own snapshots. */
  writers: string;
  /** A digest of what the last deploy said that its stacks cover. */
  coverage: string;
  /** By `kind/name`, the entries of which neither file can be read. This kind is never stored. */
  damaged: true;
}
