import { createHash } from "node:crypto";
import { createWriteStream, rmSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { withVolumeHeld } from "../../containers/hold";
import { withWatchdog } from "../../containers/watchdog";
import { type Helper, mountPoint, withHelper } from "../../docker/helper";
import { findVolume, type Volume } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import type { Host } from "../../host/host";
import { sizeOf } from "../../system/changes";
import { about, DockformError, inputError, messageOf } from "../../system/errors";
import { during } from "../../system/progress";
import type { Consistency } from "../../system/specs";
import { TarScanner } from "../../system/tar";
import { withOwners } from "../../system/tar-owners";
import { shownPath } from "../../system/text";
import { VERSION } from "../../system/version";
import { noticingChanges, warningAfterCopy } from "./changes";
import { type SnapshotKind, specHash } from "./sidecar";
import { draftPath, publish } from "./store";
import { compress } from "./zstd";

export const DEFAULT_LEVEL = 3;

export interface SnapshotOptions {
  folder: string;
  context?: string;
  kind?: SnapshotKind;
  note?: string;
  level?: number;
  /** A copy of the volume on the host, which is read in its place. */
  readFrom?: string;
  /** Called with the number of bytes read so far. */
  onProgress?: (bytes: number) => void;
}

export interface Snapshot {
  path: string;
  checksum: string;
  size: number;
  fileCount: number;
}

export async function requireVolume(host: Host, name: string): Promise<Volume> {
  const volume = await findVolume(host.daemon.docker, name);
  if (!volume) throw inputError(`volume ${name} does not exist on the host`);
  return volume;
}

/** A copy of it would pass for the latest good one, and retention would remove those that are. */
export async function refuseHalfFilled(host: Host, name: string): Promise<void> {
  const record = await host.record();
  if (record.all("rollbacks").some(([, point]) => point.isRestoringData && point.savedVolumes.includes(name))) {
    throw new DockformError(
      "other",
      `volume ${name} holds only part of its data, because a rollback has not finished putting it back. Deploy its stack first.`,
    );
  }
  if (!record.get("restores", name)?.unfinished && !record.get("volumes", name)?.unfilled) return;
  throw new DockformError(
    "other",
    `volume ${name} holds only part of a restore or a move that was cut short. Finish that first.`,
  );
}

/** Saves a volume that containers may be using, and holds them meanwhile unless the consistency is `live`. */
export function takeHeldSnapshot(
  host: Host,
  name: string,
  consistency: Consistency,
  options: SnapshotOptions,
): Promise<Snapshot> {
  const take = (): Promise<Snapshot> =>
    withVolumeHeld(host, name, consistency, () => takeSnapshot(host, name, options));
  return consistency === "live" ? take() : withWatchdog(host, [name], take);
}

/** Saves a volume in one pass: the daemon's archive is checked, compressed, hashed and written as it arrives. */
export function takeSnapshot(host: Host, name: string, options: SnapshotOptions): Promise<Snapshot> {
  return during(`saving volume ${name}`, (setDetail) =>
    save(host, name, options, (bytes) => {
      setDetail(sizeOf(bytes));
      options.onProgress?.(bytes);
    }),
  );
}

async function save(
  host: Host,
  name: string,
  options: SnapshotOptions,
  onProgress: (bytes: number) => void,
): Promise<Snapshot> {
  const volume = await requireVolume(host, name);
  if (!options.kind) await refuseHalfFilled(host, name);
  const source = options.readFrom ? await requireVolume(host, options.readFrom) : volume;
  const started = new Date();
  const hash = createHash("sha256");
  let size = 0;
  let fileCount = 0;
  const scanner = new TarScanner(({ type }) => void (type === "File" && fileCount++));
  const checked = async function* (archive: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of archive) {
      check(() => scanner.push(chunk));
      onProgress(scanner.bytes);
      yield chunk;
    }
    check(() => scanner.end());
  };
  const hashed = async function* (compressed: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of compressed) {
      hash.update(chunk);
      size += chunk.length;
      yield chunk;
    }
  };

  let draft: string | undefined;
  try {
    const file = draftPath(options.folder);
    draft = file;
    const owners = await OwnerMap.of(host.daemon);
    const copy = async (helper: Helper): Promise<void> => {
      const archive = await helper.read(`${mountPoint(source.name)}/.`);
      const entries = owners ? withOwners(archive, owners.toContainer) : archive;
      const output = createWriteStream(file, { flags: "wx", mode: 0o600, flush: true, highWaterMark: 1 << 20 });
      await pipeline(hashed(compress(checked(entries), options.level ?? DEFAULT_LEVEL)), output).finally(() =>
        archive.destroy(),
      );
    };
    const verdicts = await noticingChanges(host, [source], () =>
      withHelper(host.daemon, [{ volume: source.name, readOnly: true }], copy),
    );
    const verdict = verdicts.get(source.name) ?? {};
    const checksum = hash.digest("hex");
    const path = publish(file, started, {
      dockform_version: `pulumi-dockform ${VERSION}`,
      created_at: new Date().toISOString().replace(/\.\d+/, ""),
      volume_name: name,
      spec_hash: specHash(volume),
      driver: volume.driver,
      driver_opts: volume.options,
      labels: volume.labels,
      uncompressed_bytes: scanner.bytes,
      file_count: fileCount,
      checksum: { algo: "sha256", tar_zst: checksum },
      notes: options.note || undefined,
      kind: options.kind,
      context: options.context,
      daemon: host.daemon.id,
      format: 2,
      ...verdict,
    });
    const warning = warningAfterCopy(name, verdict);
    if (warning) host.warn(warning);
    return { path, checksum, size, fileCount };
  } catch (error) {
    if (draft) rmSync(draft, { force: true });
    host.daemon.signal.throwIfAborted();
    throw about(`cannot save volume ${name} to ${shownPath(options.folder)}`, error);
  }
}

/** The daemon answers 200 before it reads a file, and can only report a failure by breaking its archive off. */
function check(scan: () => void): void {
  try {
    scan();
  } catch (error) {
    const advice =
      'A file may have shrunk while it was read. Set "consistency: stop" or "consistency: pause" on the volume.';
    throw new DockformError("tool", `the daemon's archive is incomplete (${messageOf(error)}). ${advice}`, error);
  }
}
