/** Replaces what volumes hold, so that a kill or a power cut at any moment loses nothing and is known afterwards. */

import { mountPoint } from "../docker/helper";
import { describeVolume } from "../docker/inventory";
import type { Shell } from "../docker/shell";
import type { Host } from "../host/host";
import { inputError } from "../system/errors";
import { isAtOrBelow } from "../system/host-paths";
import { isEmpty, watchingSize } from "./contents";
import type { Source } from "./snapshots/source";
import { type SnapshotOptions, takeVerifiedSnapshot } from "./snapshots/take";
import type { VerifiedArchive } from "./snapshots/verify";

export interface Replacement {
  /** What fills each volume. A source verifies what it has written. */
  sources: Record<string, Pick<Source, "writeTo">>;
  /** Where the safety snapshot of a volume goes, if it holds anything. Without this, none is taken. */
  safety?(volume: string): SnapshotOptions;
  /** Write to the host's record that the volumes hold only part of their data, and then that they are whole. */
  noteStart(saved: Map<string, VerifiedArchive>): Promise<unknown>;
  noteEnd(): Promise<unknown>;
}

/**
 * `shell` has the volumes mounted, and their users are held. If a safety snapshot fails, no volume is changed.
 * Returns the safety snapshots' paths.
 */
export async function replaceData(host: Host, shell: Shell, replacement: Replacement): Promise<string[]> {
  const { sources, safety, noteStart, noteEnd } = replacement;
  const record = await host.record();
  const saved = new Map<string, VerifiedArchive>();
  for (const volume of Object.keys(sources)) {
    if (safety && isAtOrBelow(volume, safety(volume).folder))
      throw inputError(
        `the safety snapshot of ${describeVolume(volume)} would lie in that folder. Name another directory.`,
      );
    if (safety && !(await isEmpty(shell, volume)))
      saved.set(volume, await takeVerifiedSnapshot(host, volume, { ...safety(volume), kind: "safety" }));
  }
  host.daemon.signal.throwIfAborted();
  await record.durably(() => noteStart(saved));
  for (const [volume, source] of Object.entries(sources))
    await watchingSize(shell, volume, () => fill(shell, volume, source, host.daemon.signal));
  await record.durably(noteEnd);
  return [...saved.values()].map(({ path }) => path);
}

/** Empties the volume, fills it from the source if there is one, and waits until that is on the disk. */
export async function fill(
  shell: Shell,
  volume: string,
  source: Pick<Source, "writeTo"> | undefined,
  signal: AbortSignal,
): Promise<void> {
  await shell.each(`sh -c 'find "$1" -mindepth 1 -maxdepth 1 -exec rm -rf {} +' sh`, [mountPoint(volume)]);
  await source?.writeTo(shell, volume, signal);
  await shell.each("sync -f", [mountPoint(volume)]);
}
