import type { ServiceRules } from "../containers/rules";
import { same } from "../digest";
import type { Daemon } from "../docker/daemon";
import { mountPoint, withHelper } from "../docker/helper";
import type { Network } from "../docker/inventory";
import { RECORD } from "../docker/labels";
import { DockformError, tolerating } from "../errors";
import type { VolumePolicy } from "../specs";
import { packFiles, unpackFiles } from "../system/tar";

const FORMAT = 1;

export interface ServiceEntry {
  /** A keyed digest of each thing that the service is made from. */
  parts: Record<string, string>;
  image: string;
  /** Compose's hashes on the containers that the last `up` left. */
  hashes: string[];
  /** The IDs of those containers. The first release did not note them, and then the hashes stand for them. */
  containers?: string[];
  /** For the commands that stop and start the service without reading its Compose files. */
  rules?: ServiceRules;
  /** The last `up` saw it exit 0. */
  finished: boolean;
}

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
}

export interface VolumeEntry extends VolumePolicy {
  context: string;
  /** The manifest gave a driver or options, so dropping them is a change. */
  customised: boolean;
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

/** What each container, by ID, still needs after a fileset changed. */
export type Owed = Record<string, "restart" | "wait">;

export interface RestoreEntry {
  done: string[];
  unfinished?: { safety?: string };
}

export interface SnapshotEntry {
  triggers: string;
  path: string;
}

export interface Entries {
  stacks: StackEntry;
  /** By project. */
  restarts: Owed;
  volumes: VolumeEntry;
  networks: NetworkEntry;
  /** By volume, as are the two below. */
  filesets: FilesetEntry;
  restores: RestoreEntry;
  /** The IDs of containers that a snapshot or a restore stopped, and has yet to start. */
  stopped: string[];
  snapshots: SnapshotEntry;
}

export interface RecordReader {
  get<Kind extends keyof Entries>(kind: Kind, name: string): Entries[Kind] | undefined;
  all<Kind extends keyof Entries>(kind: Kind): [string, Entries[Kind]][];
}

/**
 * What labels cannot hold, in one small volume for each identifier and daemon. Each entry is a file, written twice:
 * a torn write damages only one of the two, and the first that parses counts.
 */
export class HostRecord implements RecordReader {
  private readonly entries = new Map<string, unknown>();
  private readonly unsaved = new Set<string>();
  private saving: Promise<void> = Promise.resolve();
  private exists = false;
  private readonly volume: string;

  private constructor(
    private readonly daemon: Daemon,
    private readonly identifier: string,
  ) {
    this.volume = `dockform-record-${identifier}`;
  }

  static async read(daemon: Daemon, identifier: string): Promise<HostRecord> {
    const record = new HostRecord(daemon, identifier);
    const { volume } = record;
    record.exists = Boolean(await tolerating([404], daemon.docker.getVolume(volume).inspect()));
    if (!record.exists) return record;
    const files = await withHelper(daemon, [{ volume, readOnly: true }], async (helper) =>
      unpackFiles(await helper.read(`${mountPoint(volume)}/.`)),
    );
    for (const key of new Set([...files.keys()].map((path) => path.replace(/\.(json|copy)$/, "")))) {
      const stored = parse(files.get(`${key}.json`)) ?? parse(files.get(`${key}.copy`));
      if (stored && stored.format > FORMAT) {
        throw new DockformError("other", `a newer release wrote ${volume} on this host. Upgrade pulumi-dockform.`);
      }
      if (stored?.value) record.entries.set(key, stored.value);
    }
    return record;
  }

  get<Kind extends keyof Entries>(kind: Kind, name: string): Entries[Kind] | undefined {
    return this.entries.get(`${kind}/${name}`) as Entries[Kind] | undefined;
  }

  all<Kind extends keyof Entries>(kind: Kind): [string, Entries[Kind]][] {
    return [...this.entries]
      .filter(([key]) => key.startsWith(`${kind}/`))
      .map(([key, value]) => [key.slice(kind.length + 1), value as Entries[Kind]]);
  }

  /** The entries as they are now, which later writes do not change. */
  snapshot(): RecordReader {
    const copy = new HostRecord(this.daemon, this.identifier);
    for (const [key, value] of this.entries) copy.entries.set(key, value);
    return copy;
  }

  /** Resolves when the entry is on the host. Entries that are set while a write is under way share the next one. */
  set<Kind extends keyof Entries>(kind: Kind, name: string, value: Entries[Kind] | undefined): Promise<void> {
    const key = `${kind}/${name}`;
    if (!same(this.entries.get(key), value)) {
      if (value === undefined) this.entries.delete(key);
      else this.entries.set(key, value);
      this.unsaved.add(key);
    }
    return this.queue(() => this.save());
  }

  remove(): Promise<void> {
    return this.queue(async () => {
      await tolerating([404], this.daemon.docker.getVolume(this.volume).remove());
      this.exists = false;
      this.entries.clear();
    });
  }

  private queue(work: () => Promise<void>): Promise<void> {
    this.saving = this.saving.then(work, work);
    return this.saving;
  }

  private async save(): Promise<void> {
    const keys = [...this.unsaved];
    if (keys.length === 0) return;
    this.unsaved.clear();
    const files = keys.flatMap((key) => {
      const text = JSON.stringify({ format: FORMAT, value: this.entries.get(key) ?? null });
      return ["json", "copy"].map((ending): [{ path: string; mode: number }, string] => [
        { path: `${key}.${ending}`, mode: 0o600 },
        text,
      ]);
    });
    const { daemon, volume } = this;
    try {
      if (!this.exists) await daemon.docker.createVolume({ Name: volume, Labels: { [RECORD]: this.identifier } });
      this.exists = true;
      await withHelper(daemon, [{ volume }], (helper) => helper.write(mountPoint(volume), packFiles(files)));
    } catch (error) {
      for (const key of keys) this.unsaved.add(key);
      throw error;
    }
  }
}

function parse(text: string | undefined): { format: number; value: unknown } | undefined {
  try {
    return JSON.parse(text ?? "");
  } catch {
    return undefined;
  }
}
