import { createHash } from "node:crypto";
import { createWriteStream, rmSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { whileHeld } from "../../containers/hold";
import { mountPoint, readOnly, withHelper } from "../../docker/helper";
import { describeVolume, findVolume, type Volume } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import type { Host } from "../../host/host";
import { labelOnHost } from "../../host/stack-data";
import { whyNotWhole } from "../../host/unfinished";
import { sizeOf } from "../../system/changes";
import { about, DockformError, inputError, messageOf } from "../../system/errors";
import { isDataFolder } from "../../system/host-paths";
import { maskName } from "../../system/masking";
import { ownCommand } from "../../system/own-command";
import { during } from "../../system/progress";
import type { Consistency } from "../../system/specs";
import { TarScanner } from "../../system/tar";
import { withOwners } from "../../system/tar-owners";
import { shownPath } from "../../system/text";
import { VERSION } from "../../system/version";
import { folderAsVolume, lookAtDataFolders, SINGLE_FILE } from "../data-folders";
import { hasGnuTar, withGnuTar } from "../tar-helper";
import { noticingChanges, warningAfterCopy } from "./changes";
import { BY_GNU_TAR, type SnapshotKind, specHash } from "./sidecar";
import { draftPath, publish } from "./store";
import { type VerifiedArchive, verifyArchive } from "./verify";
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

export async function findVolumeOrFolder({ daemon }: Host, name: string): Promise<Volume | undefined> {
  if (!isDataFolder(name)) return findVolume(daemon.docker, name);
  const state = (await lookAtDataFolders(daemon, [name])).get(name);
  if (state === "file") throw inputError(`${maskName(name)} cannot be copied: ${SINGLE_FILE}.`);
  return state === "missing" ? undefined : folderAsVolume(name);
}

export async function requireVolume(host: Host, name: string): Promise<Volume> {
  const volume = await findVolumeOrFolder(host, name);
  if (!volume) throw inputError(`${describeVolume(name)} does not exist on the host`);
  return volume;
}

/** A copy of it would pass for the latest good one, and retention would remove those that are. */
export async function refuseHalfFilled(host: Host, name: string): Promise<void> {
  const problem = whyNotWhole(await host.record(), name);
  if (problem) throw new DockformError("other", `${problem} Finish that first: "${ownCommand("status")}" says how.`);
}

/** Saves a volume that containers may be using, and holds them meanwhile unless the consistency is `live`. */
export async function takeHeldSnapshot(
  host: Host,
  volume: string,
  consistency: Consistency,
  options: SnapshotOptions,
): Promise<Snapshot> {
  if (!options.kind) await refuseHalfFilled(host, volume);
  await hasGnuTar(host);
  return whileHeld(host, [{ volume, consistency }], () => takeSnapshot(host, volume, options));
}

/** For data that is about to go. The snapshot is read back first. */
export async function takeVerifiedSnapshot(
  host: Host,
  volume: string,
  options: SnapshotOptions,
): Promise<VerifiedArchive> {
  const { path } = await takeSnapshot(host, volume, options);
  return during(`verifying the snapshot of ${volume}`, (setDetail) =>
    verifyArchive(path, (bytes) => setDetail(sizeOf(bytes))),
  );
}

/** Saves a volume in one pass: its archive is checked, compressed, hashed and written as it arrives. */
function takeSnapshot(host: Host, name: string, options: SnapshotOptions): Promise<Snapshot> {
  return during(`saving ${describeVolume(name)}`, (setDetail) =>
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
  const partial = !options.readFrom && whyNotWhole(await host.record(), name) ? true : undefined;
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
    const store = (entries: AsyncIterable<Uint8Array>): Promise<void> => {
      const output = createWriteStream(file, { flags: "wx", mode: 0o600, flush: true, highWaterMark: 1 << 20 });
      return pipeline(hashed(compress(checked(entries), options.level ?? DEFAULT_LEVEL)), output);
    };
    const useGnuTar = await hasGnuTar(host);
    const verdicts = await noticingChanges(host, [source], () =>
      useGnuTar
        ? withGnuTar(host, readOnly([source.name]), (tar) => store(tar.pack(source.name)))
        : readThroughDaemon(host, source.name, store),
    );
    const verdict = verdicts.get(source.name) ?? {};
    const checksum = hash.digest("hex");
    const path = publish(file, started, {
      dockform_version: `pulumi-dockform ${VERSION}`,
      created_at: new Date().toISOString().replace(/\.\d+/, ""),
      volume_name: labelOnHost(await host.record(), name),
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
      format: useGnuTar ? BY_GNU_TAR : 2,
      partial,
      ...verdict,
    });
    const warning = warningAfterCopy(name, verdict);
    if (warning) host.warn(warning);
    return { path, checksum, size, fileCount };
  } catch (error) {
    if (draft) rmSync(draft, { force: true });
    host.daemon.signal.throwIfAborted();
    throw about(`cannot save ${describeVolume(name)} to ${shownPath(options.folder)}`, error);
  }
}

/** It needs no image. */
async function readThroughDaemon(
  { daemon }: Host,
  volume: string,
  store: (entries: AsyncIterable<Uint8Array>) => Promise<void>,
): Promise<void> {
  const owners = await OwnerMap.of(daemon);
  await withHelper(daemon, readOnly([volume]), async (helper) => {
    const archive = await helper.read(`${mountPoint(volume)}/.`);
    await store(owners ? withOwners(archive, owners.toContainer) : archive).finally(() => archive.destroy());
  });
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
