import { z } from "zod";
import { backup } from "./backup-schema";
import * as is from "./fields";
import { block, field, plain } from "./fields";
import { environment, REACHES, secrets } from "./values-schema";

/** The one source of the manifest's validation, its TypeScript types and its JSON Schema. */

const destroy = (noun: string): z.ZodOptional<z.ZodBoolean> =>
  field(
    z.boolean(),
    `With \`false\`, the ${noun} stays on the host after a destroy, or when it leaves the manifest. Default: \`true\`. Changing it restarts nothing.`,
  );

const KEEP_ADVICE = "must be a whole number from 1 up, or false";

const IS_AN_ERROR =
  "is an error, unless the volume only points at a `device`: then it is recreated, and no data is deleted.";

export const volume = block("VolumeSpec", {
  driver: field(is.text, `The volume driver. Default: \`local\`. Changing it ${IS_AN_ERROR}`),
  driverOpts: field(is.textMap, `The driver's options. Default: none. Changing them ${IS_AN_ERROR}`),
  destroy: destroy("volume"),
  finalSnapshot: field(
    z.boolean(),
    "With `false`, the volume's data is not saved before the volume is removed. Default: `true`. Changing it restarts nothing.",
  ),
  consistency: field(
    is.consistency,
    "Whether the volume's containers `stop`, `pause` or run on (`live`) while it is saved. A database needs `stop` or `pause`. Default: `live`. Changing it restarts nothing.",
  ),
  restoreFrom: field(
    z.union([is.text, block("RestoreFromSpec", { backup: plain(is.text).describe("The name of a backup.") })], {
      error: 'must be a path, or a map with "backup"',
    }),
    "What fills the volume when it is created: a snapshot, a folder with snapshots, or `{ backup: name }`. Of several, the latest is taken. Default: none. Changing it later does nothing.",
  ),
  moveFrom: field(
    plain(is.text),
    "The context that has a volume of this name now. Its data is moved here once, and its users there are stopped for that. Default: none. Changing it later does nothing.",
  ),
});

const RECREATES = "Changing it recreates the network, and its containers reconnect.";

export const network = block("NetworkSpec", {
  driver: field(is.text, `The network driver. Default: \`bridge\`. ${RECREATES}`),
  options: field(is.textMap, `The driver's options. Default: none. ${RECREATES}`),
  internal: field(z.boolean(), `Cuts the network off from the outside. Default: \`false\`. ${RECREATES}`),
  attachable: field(z.boolean(), `Lets containers outside a Swarm service attach. Default: \`false\`. ${RECREATES}`),
  ipv6: field(z.boolean(), `Enables IPv6. Default: \`false\`. ${RECREATES}`),
  subnet: field(is.subnet, `The subnet, such as \`172.20.0.0/16\`. Default: the daemon picks one. ${RECREATES}`),
  gateway: field(is.address, `The gateway within \`subnet\`. Default: the daemon picks one. ${RECREATES}`),
  ipRange: field(
    is.subnet,
    `The part of \`subnet\` that containers get addresses from. Default: all of it. ${RECREATES}`,
  ),
  auxAddresses: field(
    z.record(z.string(), is.address),
    `Addresses in \`subnet\` that no container gets, by name. Default: none. ${RECREATES}`,
  ),
  destroy: destroy("network"),
});

const SETS = "Changing it updates the volume and restarts the fileset's services.";

const ownership = block("OwnershipSpec", {
  user: field(is.account, `The owner: a number, or a name that the helper image knows. Default: root. ${SETS}`),
  group: field(is.account, `The group: a number, or a name that the helper image knows. Default: root. ${SETS}`),
  fileMode: field(is.mode, `The mode of files, in octal, such as \`"0644"\`. Default: each source file's own. ${SETS}`),
  dirMode: field(is.mode, `The mode of folders, in octal. Default: \`"0755"\`. ${SETS}`),
  preserveExisting: field(
    z.boolean(),
    "With `true`, only uploaded files and their folders get these settings. Default: `false`.",
  ),
});

export const fileset = block("FilesetSpec", {
  source: field(
    is.path,
    "The folder to sync, from the manifest's folder. Default: the discovered one, if any. Only files that differ are sent.",
  ),
  content: field(
    is.textMap,
    "Files as a map from path to text, alone or on top of `source`. Default: none. A change is synced like a file's.",
  ),
  targetVolume: field(
    plain(is.text),
    "The volume, which is created if missing. Default: `<stack>_<name>` for a discovered fileset. Changing it removes the old volume, unless the manifest still has it.",
  ),
  targetPath: field(
    is.text.regex(/^\//, 'must start with "/"'),
    "Where services mount the volume. It is only noted in the index: files land at the volume's root. Default: `/`.",
  ),
  applyMode: field(
    z.enum(["hot", "cold"]),
    "`hot` syncs and then restarts the services; `cold` stops them, syncs and starts them. Default: `hot`.",
  ),
  restartServices: field(
    z.union([is.texts, z.literal("attached")], { error: 'must be a list of services, or "attached"' }),
    "The services to restart when files change, or `attached` for those that mount the volume. Default: none; `attached` for a discovered fileset.",
  ),
  reload: field(
    is.reload,
    "A signal such as `SIGHUP`, or a command such as `[nginx, -s, reload]`, for the services in place of their restart. It makes `attached` the default of `restartServices`. Default: none. Changing it restarts nothing.",
  ),
  exclude: field(
    is.texts,
    "Glob patterns, matched against the whole relative path. Default: none. A newly excluded file is deleted from the volume.",
  ),
  ownership: field(ownership, "Owner and modes of the fileset's own files and folders, and of the volume's root."),
  onDrift: field(
    z.enum(["keep", "restore", "ignore"]),
    "For a synced file that was edited inside the volume: `keep` it with a warning, `restore` it, or `ignore` it. Default: `keep`.",
  ),
});

const mountType = plain(z.enum(["data", "upload"]));

const mount = block("MountSpec", {
  type: field(
    mountType,
    "`data` leaves the path to the server. `upload` sends all that the checkout has there, and overwrites what differs. Default: files and read-only folders are sent, and of a writable folder what git tracks.",
  ),
  owner: field(
    is.owner,
    "Who owns what is created or uploaded there, as `2000` or `2000:2000`. Default: the owner of its folder. Changing it changes nothing that exists.",
  ),
  mode: field(
    plain(is.mode),
    'The mode of the files that are uploaded there, in octal, such as `"0400"`. Default: 0644, or 0755 for a script. Changing it restarts the services that mount them.',
  ),
});

export const stack = block("StackSpec", {
  root: field(
    is.path,
    "The stack's folder, from the manifest's folder. It defines a stack that discovery does not find. Its name is the default project name.",
  ),
  contexts: field(
    z.array(plain(is.text)),
    "For an entry whose key is a name alone: the contexts that each get the stack, as `context/name`. They are deployed in this order, and a failure keeps a release from the later ones. `root` then defaults to the name. Dropping a context removes the stack there.",
  ),
  atOnce: field(
    plain(is.amount),
    "How many of its `contexts` are deployed at the same time. Default: 1. Changing it restarts nothing.",
  ),
  files: field(
    is.paths,
    `Compose files, from \`root\`. Default: the first of compose.yaml, compose.yml, docker-compose.yaml and docker-compose.yml. ${REACHES}`,
  ),
  compose: field(
    z.record(z.string(), z.unknown()).meta({ compose: true }),
    `A Compose document, alone or on top of the stack's files, in Compose's own spelling. Default: none. ${REACHES}`,
  ),
  profiles: field(
    is.texts,
    "The Compose profiles to enable. Default: none. Services of a profile that is dropped are removed.",
  ),
  envFile: field(
    is.paths,
    `More env files, from \`root\`, which beat \`environment.files\`. Default: none. ${REACHES}`,
  ),
  environment: field(
    environment,
    "Variables for Compose's interpolation and for `environment` entries without a value. Paths are from `root`.",
  ),
  secrets: field(
    secrets,
    "Secret variables, used like those of `environment`. Paths are from `root`, where the commands run too.",
  ),
  project: field(
    block("ProjectSpec", {
      name: field(
        plain(
          is.text.regex(
            /^[a-z0-9][a-z0-9_-]*$/,
            'takes lower-case letters, digits, "-" and "_", and starts with a letter or digit',
          ),
        ),
        "The Compose project name. Default: as Compose decides. Changing it replaces the containers, and leaves Compose's own volumes behind.",
      ),
    }),
    "The Compose project.",
  ),
  filesets: field(
    z.record(z.string(), fileset),
    "Folders or texts to sync into volumes, by name. An entry with a discovered fileset's name changes that one.",
  ),
  hostDir: field(
    is.hostFolder,
    "The stack's folder on a remote host, which holds what it mounts from `root`. Default: its place in the context's `hostDir`. Changing it recreates the services that mount from there, and moves no data.",
  ),
  mounts: field(
    z.record(
      z.string(),
      z.union([mountType, mount], { error: 'must be "data", "upload", or a map with "type", "owner" or "mode"' }),
    ),
    "By a path from `root`: whether it is the server's `data`, or the checkout's to `upload`. Default: none. Changing it deletes no data.",
  ),
  dependsOn: field(
    z.array(plain(is.text)),
    "Stacks that come up first, as `context/stack` or as a name in this context. Default: none. Changing it restarts nothing.",
  ),
  wait: field(
    is.wait,
    "How long to wait until the services are healthy, run steadily or have exited 0; `false` does not wait. Default: 5 minutes. Changing it restarts nothing.",
  ),
  stepTimeout: field(
    is.wait,
    "The longest wait for one dependency, job or hook, after which the deploy fails; `false` lifts the limit. Default: 1 hour. Changing it restarts nothing.",
  ),
  rollback: field(
    z.union([z.boolean(), z.literal("with-data")], { error: 'must be true, false or "with-data"' }),
    "Whether a failed deploy goes back to what ran before. `with-data` also saves the volumes that it could write to, and puts them back. Default: `true`. Changing it restarts nothing.",
  ),
  moveFrom: field(
    plain(is.text),
    "The context that the stack leaves. Its data folders, and the volumes that Compose made for it, move from there, once. Default: it starts without them.",
  ),
  buildOn: field(
    z.enum(["host", "local"]),
    "Where its images are built. `local` builds on this machine's Docker, and sends the host the layers that it lacks. Default: `host`. Changing it restarts nothing.",
  ),
  keepImages: field(
    z.union([z.literal(false), z.number().int().min(1, KEEP_ADVICE)], { error: KEEP_ADVICE }),
    "How many of the images that we have deployed for each service stay on the host; `false` removes none. Default: 2, the current and the previous one. Changing it restarts nothing, and a lower number removes images after the next deploy.",
  ),
});

const ssh = block("SshSpec", {
  privateKey: field(
    is.text,
    "The text of a private key without a passphrase. Default: the user's own keys. It needs the built-in back end.",
  ),
  hostKey: field(
    is.text,
    "The server's public key, such as `ssh-ed25519 AAAA…`. Default: the user's known hosts. It needs the built-in back end.",
  ),
});

const context = block("ContextSpec", {
  host: field(
    is.host,
    "The daemon: `ssh://user@host`, `tcp://host:port` or `unix:///path`. Default: the Docker context with this name. If it comes to lead to another daemon, `onNewHost` says what happens.",
  ),
  onNewHost: field(
    plain(z.enum(["move", "fresh"])),
    "What a Pulumi program does when `host` leads to another daemon: `move` takes the stacks and their volumes along, and `fresh` starts empty after final snapshots. Default: if `host` is another resource's output and the old server holds data, the run stops; otherwise it deploys afresh, and leaves the old server alone. Changing it restarts nothing.",
  ),
  connectTimeout: field(
    is.duration,
    "How long to keep trying a host that does not answer, such as a server that is booting. Default: one try.",
  ),
  hostDir: field(
    is.hostFolder,
    "The folder on a remote host that mirrors the manifest's folder. Default: `/var/lib/dockform/<identifier>`. Changing it recreates the services that mount from there, and moves no data.",
  ),
  home: field(
    is.hostFolder,
    "What `~` means in a mount on a remote host, such as `/home/deploy`. Default: none, and such a mount is an error. Changing it recreates the services that mount from there.",
  ),
  environment: field(
    environment,
    "Variables for all the context's stacks, whose own beat them. Paths are from the manifest's folder.",
  ),
  secrets: field(
    secrets,
    "Secrets for all the context's stacks, whose own beat them. Paths are from the manifest's folder, where the commands run too.",
  ),
  ssh: field(ssh, "Keys for an `ssh://` host, in place of the user's own."),
  volumes: field(
    z.record(z.string(), volume),
    "Volumes, by name. One that is dropped is removed, after a final snapshot.",
  ),
  networks: field(z.record(z.string(), network), "Networks, by name. One that is dropped is removed."),
  filesets: field(z.record(z.string(), fileset), "Filesets that belong to no one stack, by name."),
});

export const sops = block("SopsSpec", {
  age: field(
    block("AgeSpec", {
      keyFile: field(is.text, "The age key file, from the manifest's folder or `~/`. Default: where sops looks."),
      recipients: field(
        is.ageRecipients,
        "Public keys that `dockform secrets` encrypts for. Default: those of the key file.",
      ),
    }),
    "Keys for age.",
  ),
  pgp: field(
    block("PgpSpec", {
      keyringDir: field(is.text, "The GnuPG home, from the manifest's folder or `~/`. Default: GnuPG's own."),
      recipients: field(is.texts, "Keys that `dockform secrets` encrypts for. Default: none."),
      useAgent: field(
        z.boolean(),
        "With `true`, the agent asks for passphrases whatever the pinentry mode. Default: `false`.",
      ),
      pinentryMode: field(z.enum(["default", "loopback"]), "How GnuPG asks for a passphrase. Default: `default`."),
      passphrase: field(is.text, "Accepted for older manifests, and never used."),
    }),
    "Keys for PGP.",
  ),
  recipients: field(is.ageRecipients, "The age recipients of the oldest manifests. Use `age.recipients`."),
});

const discovery = block("DiscoverySpec", {
  composeFiles: field(
    is.paths,
    "The names of a stack's Compose file; the first that exists is used. Default: compose.yaml, compose.yml, docker-compose.yaml, docker-compose.yml.",
  ),
  secretsFile: field(is.path, "The name of a context's or a stack's secrets file. Default: `secrets.env`."),
  environmentFile: field(is.path, "The name of a stack's env file. Default: `environment.env`."),
  volumesDir: field(is.path, "The name of a stack's folder of filesets. Default: `volumes`."),
});

const deployment = block("DeploymentSpec", {
  description: field(plain(is.text), "What it is for. Default: none."),
  contexts: field(z.array(plain(is.text)), "Contexts that it selects whole. Default: none."),
  stacks: field(
    z.array(plain(is.text)),
    "Stacks that it selects, as `context/stack`, or by the name of one in several `contexts`. Default: none.",
  ),
});

export const snapshots = block("SnapshotsSpec", {
  directory: field(
    is.path,
    "Where snapshots go, from the manifest's folder. Default: `.dockform/snapshots`. Changing it moves no files.",
  ),
});

export const identifier = plain(z.string().regex(/^[A-Za-z0-9-]+$/, 'takes letters, digits and "-" only')).describe(
  "Labels all that the manifest creates, and bounds what it may remove. It cannot be changed once stacks are deployed.",
);

export const manifest = block("Manifest", {
  identifier,
  contexts: z
    .record(z.string(), context)
    .describe("The daemons to deploy to, by name. Each name is also a folder of stacks."),
  stacks: field(
    z.record(z.string(), stack),
    "By `context/stack`: settings for a discovered stack, or a stack defined by `root` or `compose`. By a name alone: a stack in several `contexts`. One that is dropped is removed.",
  ),
  discovery: field(
    z.union([discovery, plain(z.literal(false))], { error: "must be a map, or false" }),
    "How stacks and filesets are found in each context's folder; `false` finds none.",
  ),
  deployments: field(z.record(z.string(), deployment), "Named selections of contexts and stacks."),
  sops: field(sops, "The keys that open secrets files."),
  snapshots: field(snapshots, "Where volume snapshots are kept."),
  backups: field(
    z.record(z.string(), backup),
    "Backups to a restic repository, by name. Dropping one leaves its repository as it is.",
  ),
});

export type ManifestData = z.output<typeof manifest>;
export type ContextData = z.output<typeof context>;
export type StackData = z.output<typeof stack>;
export type FilesetData = z.output<typeof fileset>;
