/** Proves that a volume can take what a snapshot or a backup holds, before anything in it is deleted. */

import type { HeaderData } from "tar";
import { mountPoint } from "../../docker/helper";
import { describeVolume } from "../../docker/inventory";
import type { OwnerMap } from "../../docker/owners";
import type { Shell } from "../../docker/shell";
import { TRIAL_FOLDER } from "../../filesets/reserved-names";
import { sizeOf } from "../../system/changes";
import { type DockformError, inputError, messageOf, says, statusOf } from "../../system/errors";
import { END_OF_ARCHIVE, entryHeader } from "../../system/tar";
import { usageOf } from "../contents";
import type { Sample } from "./needs";
import type { Source } from "./source";

/** Writes an empty file of each of the source's types and owners into the volume, and removes those again. */
export async function proveWritable(shell: Shell, volume: string, source: Source, map?: OwnerMap): Promise<void> {
  const refuse = (problem: string): DockformError =>
    inputError(`${describeVolume(volume)} cannot take ${source.label}, and is unchanged: ${problem}`);
  const correct = source.correction?.(map);
  const samples = source.needs.samples.map((sample) => ({ ...sample, ...correct?.(sample) }));
  const foreign = map && samples.find((sample) => !map.isContainerOwner(sample));
  if (foreign) {
    throw refuse(
      `${foreign.path} has the owner ${foreign.uid}:${foreign.gid}, which is outside this daemon's userns-remap range.`,
    );
  }
  try {
    await shell.write(mountPoint(volume), trialArchive(samples, source.needs.longestName));
  } catch (error) {
    if (statusOf(error) === undefined) throw error;
    // A full volume has room again once it is emptied.
    if (!says(error, /no space left|quota exceeded/)) throw refuse(`a trial write failed (${messageOf(error)}).`);
  } finally {
    await removeTrial(shell, volume);
  }
}

/** A killed trial leaves its folder, which must not count as the volume's data. */
export async function removeTrial(shell: Shell, volume: string): Promise<void> {
  await shell.each(`sh -c '[ ! -e "$1" ] || rm -rf "$1"' sh`, [`${mountPoint(volume)}/${TRIAL_FOLDER}`]);
}

export async function proveRoom(shell: Shell, volume: string, source: Source): Promise<void> {
  const root = mountPoint(volume);
  const [free = 0, total = 0, blockSize = 0] = (await shell.each(`stat -fc "%f %b %S"`, [root])).split(" ").map(Number);
  // Some file systems report no size at all.
  if (total === 0 || free * blockSize >= source.needs.bytes) return;
  const room = free * blockSize + (await usageOf(shell, volume));
  if (room >= source.needs.bytes) return;
  throw inputError(
    `${describeVolume(volume)} has room for ${sizeOf(room)}, and ${source.label} holds ${sizeOf(source.needs.bytes)}. ` +
      "The volume is unchanged. Free some space, or restore into an empty volume.",
  );
}

function trialArchive(samples: Sample[], longestName: number): Buffer {
  const linked = `${TRIAL_FOLDER}/${"n".repeat(longestName)}`;
  const entries: HeaderData[] = [
    { type: "Directory", path: `${TRIAL_FOLDER}/`, mode: 0o700 },
    { type: "File", path: linked, mode: 0o600 },
    ...samples.map(({ type, mode, uid, gid }, index) => ({
      type: type === "SparseFile" ? "File" : type,
      path: `${TRIAL_FOLDER}/${index}`,
      linkpath: type === "Link" ? linked : type === "SymbolicLink" ? "nothing" : undefined,
      ...{ mode, uid, gid },
    })),
  ];
  return Buffer.concat([...entries.map(entryHeader), END_OF_ARCHIVE]);
}
