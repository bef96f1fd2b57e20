import { setImmediate } from "node:timers/promises";
import { same } from "../system/digest";
import { DockformError } from "../system/errors";
import { packFiles } from "../system/tar";
import type { DaemonEntry, Entries } from "./entries";
import type { RecordVolume } from "./record-volume";
import { cautiousEntry, FORMAT, fileOfKey, formatEntry, keyOfFile, parseEntry } from "./stored-entries";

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
  private durableWrites = 0;

  private constructor(private readonly volume: RecordVolume) {}

  static async read(volume: RecordVolume): Promise<HostRecord> {
    const record = new HostRecord(volume);
    const files = await volume.read();
    for (const file of new Set([...files.keys()].map((path) => path.replace(/\.(json|copy)$/, "")))) {
      const key = keyOfFile(file);
      const stored = parseEntry(key, files.get(`${file}.json`)) ?? parseEntry(key, files.get(`${file}.copy`));
      if (stored && stored.format > FORMAT) {
        throw new DockformError("other", `a newer release wrote ${volume.name} on this host. Upgrade pulumi-dockform.`);
      }
      const value = stored ? stored.value : cautiousEntry(key);
      if (value) record.entries.set(key, value);
      if (!stored && files.has(`${file}.json`)) record.entries.set(`damaged/${key}`, true);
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
    const copy = new HostRecord(this.volume);
    for (const [key, value] of this.entries) copy.entries.set(key, value);
    return copy;
  }

  /**
   * Resolves when the entry is on the host, and leaves it as it was if that fails. Entries that are set while a write is
   * under way share the next one.
   */
  async set<Kind extends keyof Entries>(kind: Kind, name: string, value: Entries[Kind] | undefined): Promise<void> {
    const before = this.get(kind, name);
    this.change(`${kind}/${name}`, value);
    await this.queue(() => this.save()).catch((error: unknown) => {
      if (this.get(kind, name) === value) this.change(`${kind}/${name}`, before);
      throw error;
    });
  }

  /** What `write` sets is on the host's disk when this resolves. It comes before a step that only the entry can undo. */
  async durably(write: () => Promise<unknown>): Promise<void> {
    this.durableWrites++;
    await write().finally(() => this.durableWrites--);
  }

  /** Writes each damaged entry again, as what is assumed in its place. */
  mend(): Promise<void> {
    for (const [key] of this.all("damaged")) this.change(key, this.entries.get(key));
    return this.queue(() => this.save());
  }

  get isEmpty(): boolean {
    return this.entries.size === this.all("daemons").length + this.all("histories").length;
  }

  /** The IDs that the daemon has had where it is now. A cloned disk has this record too, but at another location. */
  idsOfDaemon(): string[] {
    return this.all("daemons").flatMap(([, { id, location }]) =>
      location === this.volume.daemon.location ? [id] : [],
    );
  }

  /** Each write notes the daemon's ID. This is for a run that may have nothing else to write. */
  async noteDaemon(): Promise<void> {
    if (this.volume.exists) await this.set("daemons", ...this.entryOfDaemon());
  }

  private entryOfDaemon(): [name: string, entry: DaemonEntry] {
    const { id, location } = this.volume.daemon;
    return [`${id}-${location}`, { id, location }];
  }

  remove(): Promise<void> {
    return this.queue(async () => {
      await this.volume.remove();
      this.entries.clear();
    });
  }

  private change(key: string, value: unknown): void {
    const wasDamaged = this.entries.delete(`damaged/${key}`);
    if (!wasDamaged && same(this.entries.get(key), value)) return;
    if (value === undefined) this.entries.delete(key);
    else this.entries.set(key, value);
    this.unsaved.add(key);
  }

  private queue(work: () => Promise<void>): Promise<void> {
    this.saving = this.saving.then(work, work);
    return this.saving;
  }

  private async save(): Promise<void> {
    if (this.unsaved.size === 0) return;
    // Entries that are set at about the same time share this write.
    await setImmediate();
    const [name, entry] = this.entryOfDaemon();
    this.change(`daemons/${name}`, entry);
    const isDurable = this.durableWrites > 0;
    const keys = [...this.unsaved];
    this.unsaved.clear();
    const files = keys.flatMap((key) => {
      const text = formatEntry(key, this.entries.get(key));
      return ["json", "copy"].map((ending): [{ path: string; mode: number }, string] => [
        { path: `${fileOfKey(key)}.${ending}`, mode: 0o600 },
        text,
      ]);
    });
    try {
      await this.volume.write(packFiles(files), isDurable);
    } catch (error) {
      for (const key of keys) this.unsaved.add(key);
      throw error;
    }
  }
}
