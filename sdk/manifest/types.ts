// Generated from schema.ts by `npm run generate`.
import type * as pulumi from "@pulumi/pulumi";
import type { ComposeDocument } from "../compose-types";

export interface Manifest {
  /**
   * Labels all that the manifest creates, and bounds what it may remove. It cannot be changed once stacks are
   * deployed. It shapes the resource graph, so it cannot be an output.
   */
  identifier: string;
  /** The daemons to deploy to, by name. Each name is also a folder of stacks. */
  contexts: Record<string, ContextSpec>;
  /**
   * By `context/stack`: settings for a discovered stack, or a stack defined by `root` or `compose`. By a name alone:
   * a stack in several `contexts`. One that is dropped is removed.
   */
  stacks?: Record<string, StackSpec>;
  /** How stacks and filesets are found in each context's folder; `false` finds none. */
  discovery?: DiscoverySpec | false;
  /** Named selections of contexts and stacks. */
  deployments?: Record<string, DeploymentSpec>;
  /** The keys that open secrets files. */
  sops?: SopsSpec;
  /** Where volume snapshots are kept. */
  snapshots?: SnapshotsSpec;
  /** Backups to a restic repository, by name. Dropping one leaves its repository as it is. */
  backups?: Record<string, BackupSpec>;
}

export interface ContextSpec {
  /**
   * The daemon: `ssh://user@host`, `tcp://host:port` or `unix:///path`. Default: the Docker context with this name.
   * If it comes to lead to another daemon, `onNewHost` says what happens.
   */
  host?: pulumi.Input<string>;
  /**
   * What a Pulumi program does when `host` leads to another daemon: `move` takes the stacks and their volumes along,
   * and `fresh` starts empty after final snapshots. Default: if `host` is another resource's output and the old
   * server holds data, the run stops; otherwise it deploys afresh, and leaves the old server alone. Changing it
   * restarts nothing. It shapes the resource graph, so it cannot be an output.
   */
  onNewHost?: "move" | "fresh";
  /** How long to keep trying a host that does not answer, such as a server that is booting. Default: one try. */
  connectTimeout?: pulumi.Input<number | string>;
  /**
   * The folder on a remote host that mirrors the manifest's folder. Default: `/var/lib/dockform/<identifier>`.
   * Changing it recreates the services that mount from there, and moves no data. It shapes the resource graph, so it
   * cannot be an output.
   */
  hostDir?: string;
  /**
   * What `~` means in a mount on a remote host, such as `/home/deploy`. Default: none, and such a mount is an error.
   * Changing it recreates the services that mount from there. It shapes the resource graph, so it cannot be an
   * output.
   */
  home?: string;
  /** Variables for all the context's stacks, whose own beat them. Paths are from the manifest's folder. */
  environment?: EnvironmentSpec;
  /**
   * Secrets for all the context's stacks, whose own beat them. Paths are from the manifest's folder, where the
   * commands run too.
   */
  secrets?: SecretsSpec;
  /** Keys for an `ssh://` host, in place of the user's own. */
  ssh?: SshSpec;
  /** Volumes, by name. One that is dropped is removed, after a final snapshot. */
  volumes?: Record<string, VolumeSpec>;
  /** Networks, by name. One that is dropped is removed. */
  networks?: Record<string, NetworkSpec>;
  /** Filesets that belong to no one stack, by name. */
  filesets?: Record<string, FilesetSpec>;
}

export interface EnvironmentSpec {
  /**
   * Env files; later ones win. Default: none. A change recreates the services that it reaches. It shapes the resource
   * graph, so it cannot be an output.
   */
  files?: string[];
  /**
   * Values as `KEY=value` or as a map. They beat env files and the caller's environment. Default: none. A change
   * recreates the services that it reaches.
   */
  inline?: pulumi.Input<string>[] | Record<string, pulumi.Input<string | number>>;
}

export interface SecretsSpec {
  /**
   * SOPS-encrypted `.env`, YAML or JSON files. They beat the values of `environment`. Default: none. A change
   * recreates the services that it reaches. It shapes the resource graph, so it cannot be an output.
   */
  sops?: string[];
  /**
   * Programs with their arguments, such as `[op, inject, -i, app.env.tpl]`, that print `KEY=value` lines or a flat
   * JSON object. Each runs without a shell, also in a preview. They beat `sops`. Default: none. A change recreates
   * the services that it reaches.
   */
  commands?: pulumi.Input<string>[][];
}

export interface SshSpec {
  /** The text of a private key without a passphrase. Default: the user's own keys. It needs the built-in back end. */
  privateKey?: pulumi.Input<string>;
  /**
   * The server's public key, such as `ssh-ed25519 AAAA…`. Default: the user's known hosts. It needs the built-in back
   * end.
   */
  hostKey?: pulumi.Input<string>;
}

export interface VolumeSpec {
  /**
   * The volume driver. Default: `local`. Changing it is an error, unless the volume only points at a `device`: then
   * it is recreated, and no data is deleted.
   */
  driver?: pulumi.Input<string>;
  /**
   * The driver's options. Default: none. Changing them is an error, unless the volume only points at a `device`: then
   * it is recreated, and no data is deleted.
   */
  driverOpts?: Record<string, pulumi.Input<string>>;
  /**
   * With `false`, the volume stays on the host after a destroy, or when it leaves the manifest. Default: `true`.
   * Changing it restarts nothing.
   */
  destroy?: pulumi.Input<boolean>;
  /**
   * With `false`, the volume's data is not saved before the volume is removed. Default: `true`. Changing it restarts
   * nothing.
   */
  finalSnapshot?: pulumi.Input<boolean>;
  /**
   * Whether the volume's containers `stop`, `pause` or run on (`live`) while it is saved. A database needs `stop` or
   * `pause`. Default: `live`. Changing it restarts nothing.
   */
  consistency?: pulumi.Input<"stop" | "pause" | "live">;
  /**
   * What fills the volume when it is created: a snapshot, a folder with snapshots, or `{ backup: name }`. Of several,
   * the latest is taken. Default: none. Changing it later does nothing.
   */
  restoreFrom?: RestoreFromSpec | pulumi.Input<string>;
  /**
   * The context that has a volume of this name now. Its data is moved here once, and its users there are stopped for
   * that. Default: none. Changing it later does nothing. It shapes the resource graph, so it cannot be an output.
   */
  moveFrom?: string;
}

export interface RestoreFromSpec {
  /** The name of a backup. It shapes the resource graph, so it cannot be an output. */
  backup: string;
}

export interface NetworkSpec {
  /** The network driver. Default: `bridge`. Changing it recreates the network, and its containers reconnect. */
  driver?: pulumi.Input<string>;
  /** The driver's options. Default: none. Changing it recreates the network, and its containers reconnect. */
  options?: Record<string, pulumi.Input<string>>;
  /**
   * Cuts the network off from the outside. Default: `false`. Changing it recreates the network, and its containers
   * reconnect.
   */
  internal?: pulumi.Input<boolean>;
  /**
   * Lets containers outside a Swarm service attach. Default: `false`. Changing it recreates the network, and its
   * containers reconnect.
   */
  attachable?: pulumi.Input<boolean>;
  /** Enables IPv6. Default: `false`. Changing it recreates the network, and its containers reconnect. */
  ipv6?: pulumi.Input<boolean>;
  /**
   * The subnet, such as `172.20.0.0/16`. Default: the daemon picks one. Changing it recreates the network, and its
   * containers reconnect.
   */
  subnet?: pulumi.Input<string>;
  /**
   * The gateway within `subnet`. Default: the daemon picks one. Changing it recreates the network, and its containers
   * reconnect.
   */
  gateway?: pulumi.Input<string>;
  /**
   * The part of `subnet` that containers get addresses from. Default: all of it. Changing it recreates the network,
   * and its containers reconnect.
   */
  ipRange?: pulumi.Input<string>;
  /**
   * Addresses in `subnet` that no container gets, by name. Default: none. Changing it recreates the network, and its
   * containers reconnect.
   */
  auxAddresses?: Record<string, pulumi.Input<string>>;
  /**
   * With `false`, the network stays on the host after a destroy, or when it leaves the manifest. Default: `true`.
   * Changing it restarts nothing.
   */
  destroy?: pulumi.Input<boolean>;
}

export interface FilesetSpec {
  /**
   * The folder to sync, from the manifest's folder. Default: the discovered one, if any. Only files that differ are
   * sent. It shapes the resource graph, so it cannot be an output.
   */
  source?: string;
  /** Files as a map from path to text, alone or on top of `source`. Default: none. A change is synced like a file's. */
  content?: Record<string, pulumi.Input<string>>;
  /**
   * The volume, which is created if missing. Default: `<stack>_<name>` for a discovered fileset. Changing it removes
   * the old volume, unless the manifest still has it. It shapes the resource graph, so it cannot be an output.
   */
  targetVolume?: string;
  /** Where services mount the volume. It is only noted in the index: files land at the volume's root. Default: `/`. */
  targetPath?: pulumi.Input<string>;
  /** `hot` syncs and then restarts the services; `cold` stops them, syncs and starts them. Default: `hot`. */
  applyMode?: pulumi.Input<"hot" | "cold">;
  /**
   * The services to restart when files change, or `attached` for those that mount the volume. Default: none;
   * `attached` for a discovered fileset.
   */
  restartServices?: pulumi.Input<string>[] | pulumi.Input<"attached">;
  /**
   * A signal such as `SIGHUP`, or a command such as `[nginx, -s, reload]`, for the services in place of their
   * restart. It makes `attached` the default of `restartServices`. Default: none. Changing it restarts nothing.
   */
  reload?: pulumi.Input<string>[] | pulumi.Input<string>;
  /**
   * Glob patterns, matched against the whole relative path. Default: none. A newly excluded file is deleted from the
   * volume.
   */
  exclude?: pulumi.Input<string>[];
  /** Owner and modes of the fileset's own files and folders, and of the volume's root. */
  ownership?: OwnershipSpec;
  /**
   * For a synced file that was edited inside the volume: `keep` it with a warning, `restore` it, or `ignore` it.
   * Default: `keep`.
   */
  onDrift?: pulumi.Input<"keep" | "restore" | "ignore">;
}

export interface OwnershipSpec {
  /**
   * The owner: a number, or a name that the helper image knows. Default: root. Changing it updates the volume and
   * restarts the fileset's services.
   */
  user?: pulumi.Input<string | number>;
  /**
   * The group: a number, or a name that the helper image knows. Default: root. Changing it updates the volume and
   * restarts the fileset's services.
   */
  group?: pulumi.Input<string | number>;
  /**
   * The mode of files, in octal, such as `"0644"`. Default: each source file's own. Changing it updates the volume
   * and restarts the fileset's services.
   */
  fileMode?: pulumi.Input<string>;
  /**
   * The mode of folders, in octal. Default: `"0755"`. Changing it updates the volume and restarts the fileset's
   * services.
   */
  dirMode?: pulumi.Input<string>;
  /** With `true`, only uploaded files and their folders get these settings. Default: `false`. */
  preserveExisting?: pulumi.Input<boolean>;
}

export interface StackSpec {
  /**
   * The stack's folder, from the manifest's folder. It defines a stack that discovery does not find. Its name is the
   * default project name. It shapes the resource graph, so it cannot be an output.
   */
  root?: string;
  /**
   * For an entry whose key is a name alone: the contexts that each get the stack, as `context/name`. They are
   * deployed in this order, and a failure keeps a release from the later ones. `root` then defaults to the name.
   * Dropping a context removes the stack there. It shapes the resource graph, so it cannot be an output.
   */
  contexts?: string[];
  /**
   * How many of its `contexts` are deployed at the same time. Default: 1. Changing it restarts nothing. It shapes the
   * resource graph, so it cannot be an output.
   */
  atOnce?: number;
  /**
   * Compose files, from `root`. Default: the first of compose.yaml, compose.yml, docker-compose.yaml and
   * docker-compose.yml. A change recreates the services that it reaches. It shapes the resource graph, so it cannot
   * be an output.
   */
  files?: string[];
  /**
   * A Compose document, alone or on top of the stack's files, in Compose's own spelling. Default: none. A change
   * recreates the services that it reaches.
   */
  compose?: ComposeDocument;
  /** The Compose profiles to enable. Default: none. Services of a profile that is dropped are removed. */
  profiles?: pulumi.Input<string>[];
  /**
   * More env files, from `root`, which beat `environment.files`. Default: none. A change recreates the services that
   * it reaches. It shapes the resource graph, so it cannot be an output.
   */
  envFile?: string[];
  /** Variables for Compose's interpolation and for `environment` entries without a value. Paths are from `root`. */
  environment?: EnvironmentSpec;
  /** Secret variables, used like those of `environment`. Paths are from `root`, where the commands run too. */
  secrets?: SecretsSpec;
  /** The Compose project. */
  project?: ProjectSpec;
  /** Folders or texts to sync into volumes, by name. An entry with a discovered fileset's name changes that one. */
  filesets?: Record<string, FilesetSpec>;
  /**
   * The stack's folder on a remote host, which holds what it mounts from `root`. Default: its place in the context's
   * `hostDir`. Changing it recreates the services that mount from there, and moves no data. It shapes the resource
   * graph, so it cannot be an output.
   */
  hostDir?: string;
  /**
   * By a path from `root`: whether it is the server's `data`, or the checkout's to `upload`. Default: none. Changing
   * it deletes no data.
   */
  mounts?: Record<string, MountSpec | "data" | "upload">;
  /**
   * Stacks that come up first, as `context/stack` or as a name in this context. Default: none. Changing it restarts
   * nothing. It shapes the resource graph, so it cannot be an output.
   */
  dependsOn?: string[];
  /**
   * How long to wait until the services are healthy, run steadily or have exited 0; `false` does not wait. Default: 5
   * minutes. Changing it restarts nothing.
   */
  wait?: pulumi.Input<boolean | number | string>;
  /**
   * The longest wait for one dependency, job or hook, after which the deploy fails; `false` lifts the limit. Default:
   * 1 hour. Changing it restarts nothing.
   */
  stepTimeout?: pulumi.Input<boolean | number | string>;
  /**
   * Whether a failed deploy goes back to what ran before. `with-data` also saves the volumes that it could write to,
   * and puts them back. Default: `true`. Changing it restarts nothing.
   */
  rollback?: pulumi.Input<boolean | "with-data">;
  /**
   * The context that the stack leaves. Its data folders, and the volumes that Compose made for it, move from there,
   * once. Default: it starts without them. It shapes the resource graph, so it cannot be an output.
   */
  moveFrom?: string;
  /**
   * Where its images are built. `local` builds on this machine's Docker, and sends the host the layers that it lacks.
   * Default: `host`. Changing it restarts nothing.
   */
  buildOn?: pulumi.Input<"host" | "local">;
  /**
   * How many of the images that we have deployed for each service stay on the host; `false` removes none. Default: 2,
   * the current and the previous one. Changing it restarts nothing, and a lower number removes images after the next
   * deploy.
   */
  keepImages?: pulumi.Input<false | number>;
}

export interface ProjectSpec {
  /**
   * The Compose project name. Default: as Compose decides. Changing it replaces the containers, and leaves Compose's
   * own volumes behind. It shapes the resource graph, so it cannot be an output.
   */
  name?: string;
}

export interface MountSpec {
  /**
   * `data` leaves the path to the server. `upload` sends all that the checkout has there, and overwrites what
   * differs. Default: files and read-only folders are sent, and of a writable folder what git tracks. It shapes the
   * resource graph, so it cannot be an output.
   */
  type?: "data" | "upload";
  /**
   * Who owns what is created or uploaded there, as `2000` or `2000:2000`. Default: the owner of its folder. Changing
   * it changes nothing that exists. It shapes the resource graph, so it cannot be an output.
   */
  owner?: string | number;
  /**
   * The mode of the files that are uploaded there, in octal, such as `"0400"`. Default: 0644, or 0755 for a script.
   * Changing it restarts the services that mount them. It shapes the resource graph, so it cannot be an output.
   */
  mode?: string;
}

export interface DiscoverySpec {
  /**
   * The names of a stack's Compose file; the first that exists is used. Default: compose.yaml, compose.yml,
   * docker-compose.yaml, docker-compose.yml. It shapes the resource graph, so it cannot be an output.
   */
  composeFiles?: string[];
  /**
   * The name of a context's or a stack's secrets file. Default: `secrets.env`. It shapes the resource graph, so it
   * cannot be an output.
   */
  secretsFile?: string;
  /**
   * The name of a stack's env file. Default: `environment.env`. It shapes the resource graph, so it cannot be an
   * output.
   */
  environmentFile?: string;
  /**
   * The name of a stack's folder of filesets. Default: `volumes`. It shapes the resource graph, so it cannot be an
   * output.
   */
  volumesDir?: string;
}

export interface DeploymentSpec {
  /** What it is for. Default: none. It shapes the resource graph, so it cannot be an output. */
  description?: string;
  /** Contexts that it selects whole. Default: none. It shapes the resource graph, so it cannot be an output. */
  contexts?: string[];
  /**
   * Stacks that it selects, as `context/stack`, or by the name of one in several `contexts`. Default: none. It shapes
   * the resource graph, so it cannot be an output.
   */
  stacks?: string[];
}

export interface SopsSpec {
  /** Keys for age. */
  age?: AgeSpec;
  /** Keys for PGP. */
  pgp?: PgpSpec;
  /** The age recipients of the oldest manifests. Use `age.recipients`. */
  recipients?: pulumi.Input<string>[];
}

export interface AgeSpec {
  /** The age key file, from the manifest's folder or `~/`. Default: where sops looks. */
  keyFile?: pulumi.Input<string>;
  /** Public keys that `dockform secrets` encrypts for. Default: those of the key file. */
  recipients?: pulumi.Input<string>[];
}

export interface PgpSpec {
  /** The GnuPG home, from the manifest's folder or `~/`. Default: GnuPG's own. */
  keyringDir?: pulumi.Input<string>;
  /** Keys that `dockform secrets` encrypts for. Default: none. */
  recipients?: pulumi.Input<string>[];
  /** With `true`, the agent asks for passphrases whatever the pinentry mode. Default: `false`. */
  useAgent?: pulumi.Input<boolean>;
  /** How GnuPG asks for a passphrase. Default: `default`. */
  pinentryMode?: pulumi.Input<"default" | "loopback">;
  /** Accepted for older manifests, and never used. */
  passphrase?: pulumi.Input<string>;
}

export interface SnapshotsSpec {
  /**
   * Where snapshots go, from the manifest's folder. Default: `.dockform/snapshots`. Changing it moves no files. It
   * shapes the resource graph, so it cannot be an output.
   */
  directory?: string;
}

export interface BackupSpec {
  /**
   * Any restic repository. An absolute path is a folder on the host. The first backup creates it. Changing it
   * recreates the scheduler, and restarts no service.
   */
  repository: pulumi.Input<string>;
  /**
   * `RESTIC_PASSWORD` and the storage's keys: a SOPS file, `commands` and `sops` as for a stack, or a map. Paths are
   * from the manifest's folder, where the commands run too. Changing it recreates the scheduler, and restarts no
   * service.
   */
  secrets: SecretsSpec | Record<string, pulumi.Input<string>> | string;
  /**
   * Volumes as `context/name`, declared or made by Compose, all in one context. Default: none. Changing it recreates
   * the scheduler, and restarts no service. It shapes the resource graph, so it cannot be an output.
   */
  volumes?: string[];
  /**
   * Stacks as `context/stack`. It covers the named volumes and the folders that they can write to, also those added
   * later. Default: none. Changing it recreates the scheduler, and restarts no service. It shapes the resource graph,
   * so it cannot be an output.
   */
  stacks?: string[];
  /**
   * What the stacks write to and the backup leaves out, as the preview names it, such as `shop:./cache`. Default:
   * nothing. Changing it recreates the scheduler, and restarts no service. It shapes the resource graph, so it cannot
   * be an output.
   */
  exclude?: string[];
  /**
   * With `missing`, a deploy fills what the backup covers and the host lacks from the latest backup, before any
   * service starts. Default: `never`. Changing it recreates the scheduler, and restarts no service. It shapes the
   * resource graph, so it cannot be an output.
   */
  restore?: "missing" | "never";
  /**
   * The code from the warning that a volume is not the one which its earlier backups came from. It lets `keep` delete
   * those. Default: none. Changing it recreates the scheduler, and restarts no service.
   */
  startOver?: pulumi.Input<string>;
  /**
   * Commands whose output is stored, by file name. Default: none. Changing it recreates the scheduler, and restarts
   * no service.
   */
  dumps?: Record<string, DumpSpec>;
  /**
   * For the volumes that have no `consistency` of their own, such as those that Compose makes, and for folders.
   * Default: `pause` for what `stacks` covers, and `live` for `volumes`. Changing it recreates the scheduler, and
   * restarts no service.
   */
  consistency?: pulumi.Input<"stop" | "pause" | "live">;
  /**
   * For how long services may be stopped or paused. They then come back, and the backup fails; `false` lifts the
   * limit. Default: 30 minutes. Changing it recreates the scheduler, and restarts no service.
   */
  holdTimeout?: pulumi.Input<boolean | number | string>;
  /**
   * When to run, in cron's five fields, such as `0 3 * * *`. It deploys a container that gets the Docker socket and
   * the repository's keys. Default: only `dockform backup run` does.
   */
  schedule?: pulumi.Input<string>;
  /**
   * The schedule's time zone, such as `Europe/Berlin`. Default: `UTC`. Changing it recreates the scheduler, and
   * restarts no service.
   */
  timezone?: pulumi.Input<string>;
  /** Which backups stay after each successful one. All others are deleted from the repository. Default: all stay. */
  keep?: KeepSpec;
  /**
   * An address that is fetched after each backup, with `/fail` added after a failure. Default: none. Changing it
   * recreates the scheduler, and restarts no service.
   */
  ping?: pulumi.Input<string>;
}

export interface DumpSpec {
  /** The stack, as `context/stack`. It shapes the resource graph, so it cannot be an output. */
  stack: string;
  /** The service, in whose container the command runs. */
  service: pulumi.Input<string>;
  /** A command that prints the dump, such as `[pg_dumpall, -U, postgres]`. */
  command: pulumi.Input<string>[];
  /** The user that runs the command. Default: the container's. */
  user?: pulumi.Input<string>;
}

export interface KeepSpec {
  /** Keeps this many of the newest backups. */
  last?: pulumi.Input<number>;
  /** Keeps the last backup of each of this many hours that have one. */
  hourly?: pulumi.Input<number>;
  /** Keeps the last backup of each of this many days that have one. */
  daily?: pulumi.Input<number>;
  /** Keeps the last backup of each of this many weeks that have one. */
  weekly?: pulumi.Input<number>;
  /** Keeps the last backup of each of this many months that have one. */
  monthly?: pulumi.Input<number>;
  /** Keeps the last backup of each of this many years that have one. */
  yearly?: pulumi.Input<number>;
}
