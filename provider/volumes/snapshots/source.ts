/** What a volume can be filled from. A snapshot is one such thing, and a backup another. */
import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { posix } from "node:path";
import { mountPoint } from "../../docker/helper";
import { describeVolume, type Volume } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import type { Shell } from "../../docker/shell";
import type { Origin } from "../../host/entries";
import type { Host } from "../../host/host";
import { sizeOf } from "../../system/changes";
import { DockformError } from "../../system/errors";
import { during } from "../../system/progress";
import { END_OF_ARCHIVE, entryHeader, withoutSpans } from "../../system/tar";
import { type Owner, withOwners } from "../../system/tar-owners";
import { shownPath } from "../../system/text";
import { hasGnuTar, withGnuTar } from "../tar-helper";
import { warningBeforeRestore } from "./changes";
import type { Needs } from "./needs";
import { BY_GNU_TAR, specHash } from "./sidecar";
import { openArchive, type VerifiedArchive } from "./verify";

export interface Source {
  /** Its name in messages. */
  label: string;
  origin: Origin;
  needs: Needs;
  /** `volume` is missing for one that is yet to be created. */
  warnings(volume?: Volume): string[];
  /** What turns its owners into those that containers see, if they are not. */
  correction?(map?: OwnerMap): ((owner: Owner) => Owner) | undefined;
  /** Reads all of it, unless that has been done. */
  proveReadable?(): Promise<void>;
  /** Fills a volume that is empty, and that `shell` has mounted. */
  writeTo(shell: Shell, volume: string, signal: AbortSignal): Promise<void>;
}

/** `onProgress` is called with the number of the file's bytes restored so far. */
export function archiveSource(host: Host, archive: VerifiedArchive, onProgress?: (bytes: number) => void): Source {
  return {
    label: shownPath(archive.path),
    origin: { path: archive.path },
    needs: archive.needs,
    warnings: (volume) =>
      [warningBeforeRestore(archive.path), volume && otherSpec(archive, volume)].filter((text) => text !== undefined),
    correction: (map) => correctionFor(archive, map),
    writeTo: (shell, volume, signal) =>
      reading(archive, volume, onProgress, async (entries) => {
        if (archive.sidecar?.format === BY_GNU_TAR && (await hasGnuTar(host)))
          await withGnuTar(host, [{ volume }], (tar) => tar.unpack(volume, entries, signal));
        else await unpackThroughDaemon(shell, volume, archive, entries, signal);
      }),
  };
}

function otherSpec({ sidecar }: VerifiedArchive, volume: Volume): string | undefined {
  if (!sidecar?.spec_hash || sidecar.spec_hash === specHash(volume)) return undefined;
  return `the snapshot is of a volume with another driver, options or labels (spec hash ${sidecar.spec_hash}, now ${specHash(volume)})`;
}

/** Release 0.1 saved the host's owners on a daemon with `userns-remap`. For such an archive, this gives the containers'. */
function correctionFor({ sidecar, needs }: VerifiedArchive, map?: OwnerMap): ((owner: Owner) => Owner) | undefined {
  if (!map || sidecar?.format) return undefined;
  const owners = needs.samples;
  const isOurs = sidecar?.dockform_version?.startsWith("pulumi-dockform");
  const hasHostOwners =
    owners.some((owner) => map.isHostOwner(owner) && !map.isContainerOwner(owner)) ||
    (isOurs && owners.every((owner) => map.isHostOwner(owner)));
  return hasHostOwners ? map.toContainer : undefined;
}

/** Hands the archive's entries to `use`, and fails if the file is no longer the one that was verified. */
async function reading(
  archive: VerifiedArchive,
  volume: string,
  onProgress: ((bytes: number) => void) | undefined,
  use: (entries: AsyncIterable<Uint8Array>) => Promise<void>,
): Promise<void> {
  const hash = createHash("sha256");
  await during(`restoring ${describeVolume(volume)}`, (setDetail) => {
    const size = statSync(archive.path).size;
    const onRead = (read: number): void => {
      onProgress?.(read);
      setDetail(`${sizeOf(read)} of ${sizeOf(size)}`);
    };
    return use(withTailLast(openArchive(archive.path, hash, onRead), archive.bytes));
  });
  if (hash.digest("hex") !== archive.checksum)
    throw new DockformError("other", `${shownPath(archive.path)} changed after it was verified`);
}

async function unpackThroughDaemon(
  shell: Shell,
  volume: string,
  archive: VerifiedArchive,
  all: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): Promise<void> {
  const root = mountPoint(volume);
  const correct = correctionFor(archive, await OwnerMap.of(shell.daemon, shell));
  const entries = withoutSpans(all, archive.outward);
  await shell.write(root, correct ? withOwners(entries, correct) : entries, signal);
  for (const [mode, files] of Map.groupBy(archive.specialModes, ([, each]) => each)) {
    const paths = files.map(([path]) => `${root}/${path}`);
    await shell.each(`chmod ${mode.toString(8)}`, paths);
  }
  const late = [...archive.late].map(([path, { uid = 0, gid = 0, ...header }]) =>
    entryHeader({ ...header, uid, gid, ...correct?.({ uid, gid }), path: posix.join(".", root, path) }),
  );
  if (late.length > 0) await shell.write("/", Buffer.concat([...late, END_OF_ARCHIVE]));
}

/**
 * The daemon answers as soon as it has read the end marker, which may be before the file is read to its end and
 * hashed. So the archive's last megabyte waits until then.
 */
async function* withTailLast(stream: AsyncIterable<Uint8Array>, total: number): AsyncGenerator<Uint8Array> {
  const tail: Uint8Array[] = [];
  let sent = 0;
  for await (const chunk of stream) {
    sent += chunk.length;
    if (sent > total) throw new DockformError("other", "the snapshot changed after it was verified");
    if (sent > total - (1 << 20)) tail.push(chunk);
    else yield chunk;
  }
  yield Buffer.concat(tail);
}
