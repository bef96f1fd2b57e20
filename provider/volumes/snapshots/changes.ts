/** Tells whether a volume's files changed while it was copied. Such a copy may be of no state that ever existed. */

import { writersOf } from "../../containers/users";
import { HelperImageMissing, mountPoint, readOnly } from "../../docker/helper";
import { describeVolume, type Volume } from "../../docker/inventory";
import { type Shell, withShell } from "../../docker/shell";
import type { Host } from "../../host/host";
import { listOf } from "../../system/changes";
import { ownCommand } from "../../system/own-command";
import { shownPath } from "../../system/text";
import { readSidecar, type Sidecar } from "./sidecar";

export type Verdict = Pick<Sidecar, "consistent" | "writers">;

/**
 * A digest of each path's change time, which no program can set back. A file that vanishes meanwhile is a change too.
 * A write through a memory map sets that time only if its page was clean, so all pages are written out first.
 */
const DIGEST = `sh -c '{ sync -f "$1" || sync; } 2>/dev/null; find "$1" -exec stat -c "%z %s %n" {} + 2>&1 | md5sum' sh`;
/** A shell's test of whether `$path` is on a tmpfs or a ramfs, where such a write never sets the time. */
export const IS_IN_MEMORY = `stat -f -c %t "$path" | grep -qx -e 1021994 -e 858458f6`;

export function changeDigest(shell: Shell, volume: string): Promise<string> {
  return shell.each(DIGEST, [mountPoint(volume)]);
}

/**
 * Gives a verdict for each volume. `consistent` is missing where containers could write, and the helper image is not
 * there to look with. `running` is a helper that has the volumes mounted already, and then looks at each.
 */
export async function noticingChanges(
  host: Host,
  volumes: Volume[],
  copy: () => Promise<void>,
  running?: Shell,
): Promise<Map<string, Verdict>> {
  const writersNow = async ({ name }: Volume): Promise<string[]> =>
    (await writersOf(host, name)).filter(({ state }) => state !== "paused").map((writer) => writer.name);
  const before = await Promise.all(volumes.map(writersNow));
  const watched = volumes.filter(
    ({ driver, options }, index) => running || before[index]?.length || driver !== "local" || "device" in options,
  );
  const names = watched.map(({ name }) => name);
  const findings = await compareAround(host, names, copy, running);

  const verdicts = volumes.map(async (volume, index): Promise<[string, Verdict]> => {
    const writers = [...new Set([...(before[index] ?? []), ...(await writersNow(volume))])];
    const finding = watched.includes(volume) ? findings?.get(volume.name) : "no times to go by";
    const consistent = finding && (finding === "no times to go by" ? writers.length === 0 : finding === "same");
    return [volume.name, { consistent, writers: consistent ? undefined : writers }];
  });
  return new Map(await Promise.all(verdicts));
}

type Findings = Map<string, "same" | "changed" | "no times to go by">;

async function compareAround(
  host: Host,
  volumes: string[],
  copy: () => Promise<void>,
  running?: Shell,
): Promise<Findings | undefined> {
  const compare = async (shell: Shell): Promise<Findings> => {
    const before = new Map<string, string>();
    for (const volume of volumes) before.set(volume, await changeDigest(shell, volume));
    await copy();
    const findings: Findings = new Map();
    for (const volume of volumes) {
      const isSame = before.get(volume) === (await changeDigest(shell, volume));
      const test = `sh -c 'path=$1; if ${IS_IN_MEMORY}; then echo yes; fi' sh`;
      const isInMemory = isSame && (await shell.each(test, [mountPoint(volume)]));
      findings.set(volume, isInMemory ? "no times to go by" : isSame ? "same" : "changed");
    }
    return findings;
  };
  if (running) return compare(running);
  try {
    if (volumes.length > 0) return await withShell(host.daemon, readOnly(volumes), compare);
  } catch (error) {
    if (!(error instanceof HelperImageMissing)) throw error;
  }
  await copy();
  return undefined;
}

export function warningAfterCopy(volume: string, { consistent, writers = [] }: Verdict): string | undefined {
  if (consistent) return undefined;
  const finding =
    consistent === false ? "changed" : "may have changed, which cannot be checked without the helper image,";
  const advice =
    writers.length > 0
      ? `It is written by ${listOf(writers)}. Set "consistency: stop" or "consistency: pause" on the volume or its backup. For one snapshot, --stop-containers or --pause does the same.`
      : "No container on this host writes to it, so stop whatever else uses its storage.";
  return `files in ${describeVolume(volume)} ${finding} while it was copied, so a database in this copy may be corrupt. ${advice}`;
}

export function warningBeforeRestore(archive: string): string | undefined {
  const { consistent, writers = [], partial, damage } = readSidecar(archive) ?? {};
  if (damage) return `it will be refused: ${damage}`;
  if (partial) return `${shownPath(archive)} was taken of a half-restored volume, so it holds only part of the data.`;
  if (consistent !== false) return undefined;
  const who = writers.length > 0 ? `${listOf(writers)} changed files` : "files changed";
  return `${shownPath(archive)} was taken while ${who}, so a database in it may be corrupt. "${ownCommand("volume", "list")}" shows which snapshots are consistent.`;
}
