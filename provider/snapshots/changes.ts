/** Tells whether a volume's files changed while it was copied. Such a copy may be of no state that ever existed. */
import { listOf } from "../changes";
import { HelperImageMissing, mountPoint } from "../docker/helper";
import type { Volume } from "../docker/inventory";
import { withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { shownPath } from "../system/text";
import { readSidecar, type Sidecar } from "./sidecar";
import { writersOf } from "./users";

export type Verdict = Pick<Sidecar, "consistent" | "writers">;

/** A digest of each path's change time, which no program can set back. A file that vanishes meanwhile is a change too. */
const DIGEST = `sh -c 'find "$1" -xdev -exec stat -c "%z %s %n" {} + 2>&1 | md5sum' sh`;

/** `consistent` is missing where containers could write, and the helper image is not there to look with. */
export async function noticingChanges(host: Host, volume: Volume, copy: () => Promise<void>): Promise<Verdict> {
  const running = async (): Promise<string[]> =>
    (await writersOf(host, volume.name)).filter(({ state }) => state !== "paused").map(({ name }) => name);
  const before = await running();
  const othersMayWrite = volume.driver !== "local" || "device" in volume.options;
  const isWatched = before.length > 0 || othersMayWrite;
  const isUnchanged = isWatched ? await compareAround(host, volume.name, copy) : await copy();

  const writers = [...new Set([...before, ...(await running())])];
  const consistent = isWatched ? (isUnchanged as boolean | undefined) : writers.length === 0;
  return { consistent, writers: consistent ? undefined : writers };
}

async function compareAround(host: Host, volume: string, copy: () => Promise<void>): Promise<boolean | undefined> {
  try {
    return await withShell(host.daemon, [{ volume, readOnly: true }], async (shell) => {
      const before = await shell.each(DIGEST, [mountPoint(volume)]);
      await copy();
      return before === (await shell.each(DIGEST, [mountPoint(volume)]));
    });
  } catch (error) {
    if (!(error instanceof HelperImageMissing)) throw error;
    await copy();
    return undefined;
  }
}

export function warningAfterCopy(volume: string, { consistent, writers = [] }: Verdict): string | undefined {
  if (consistent) return undefined;
  const finding =
    consistent === false ? "changed" : "may have changed, which cannot be checked without the helper image,";
  const advice =
    writers.length > 0
      ? `It is written by ${listOf(writers)}. Set "consistency: stop" or "consistency: pause" on the volume, or pass --stop-containers or --pause.`
      : "No container on this host writes to it, so stop whatever else uses its storage.";
  return `files in volume ${volume} ${finding} while it was copied, so a database in this copy may be corrupt. ${advice}`;
}

export function warningBeforeRestore(archive: string): string | undefined {
  const { consistent, writers = [] } = readSidecar(archive) ?? {};
  if (consistent !== false) return undefined;
  const who = writers.length > 0 ? `${listOf(writers)} changed files` : "files changed";
  return `${shownPath(archive)} was taken while ${who}, so a database in it may be corrupt. "dockform volume list" shows which snapshots are consistent.`;
}
