import { text } from "node:stream/consumers";
import { execute } from "../docker/exec";
import { mountPoint } from "../docker/helper";
import type { Shell } from "../docker/shell";
import { INDEX_NAME, parentsOf } from "../filesets/index-file";
import { probeVolumes } from "../filesets/probe";
import { TRIAL_FOLDER } from "../filesets/reserved-names";
import type { Host } from "../host/host";
import { DockformError } from "../system/errors";
import { progressNotifier, stallLimit } from "../system/time-limit";
import { lookInto } from "./mounting";

export interface Holding {
  bytes: number;
  empty: boolean;
  /** It holds something that its fileset could not put back. */
  hasData: boolean;
  /** Why it cannot be mounted. It is then taken to hold data. */
  unmountable?: string;
}

export async function inspectVolumes(host: Host, volumes: string[]): Promise<Map<string, Holding>> {
  const { found, unmountable } = await lookInto(host.daemon, volumes, async (shell, mounted) => {
    const holdings = new Map<string, Holding>();
    for (const volume of mounted) {
      const [bytes, empty] = [await usageOf(shell, volume), await isEmpty(shell, volume)];
      holdings.set(volume, { bytes, empty, hasData: !empty && (await hasData(shell, volume)) });
    }
    return holdings;
  });
  for (const [volume, reason] of unmountable)
    found.set(volume, { bytes: 0, empty: false, hasData: true, unmountable: reason });
  return found;
}

export async function usageOf(shell: Shell, volume: string): Promise<number> {
  // Files that vanish under it make du complain, and its figure is still good.
  const usage = await shell.each(`sh -c 'du -sk "$1" 2>/dev/null; true' sh`, [mountPoint(volume)]);
  return Number.parseInt(usage, 10) * 1024;
}

export async function isEmpty(shell: Shell, volume: string): Promise<boolean> {
  return (await firstPaths(shell, volume, 1)) === "";
}

async function hasData(shell: Shell, volume: string): Promise<boolean> {
  // Without a record entry every indexed file is hashed: a deletion is no time to trust a change time.
  const contents = await probeVolumes(shell, [{ volume }]).then(
    (probed) => probed.get(volume),
    (error: unknown) => (error instanceof DockformError && error.kind === "other" ? undefined : Promise.reject(error)),
  );
  if (!contents || contents.edited.size > 0) return true;
  const files = contents.index ? [INDEX_NAME, ...contents.index.map(({ path }) => path)] : [];
  const expected = new Set([...files, ...parentsOf(files)].map((path) => `./${path}`));
  const room = [...expected].reduce((bytes, path) => bytes + Buffer.byteLength(path) + 1, 1);
  const listing = await firstPaths(shell, volume, room);
  return Buffer.byteLength(listing) >= room || listing.split("\0").some((path) => path && !expected.has(path));
}

/** The start of a listing of the volume. A listing that fails is an error, and never an empty one. */
function firstPaths(shell: Shell, volume: string, bytes: number): Promise<string> {
  const find = `{ find . -mindepth 1 -path ./${TRIAL_FOLDER} -prune -o -print0 2>/dev/null || printf "\\0unreadable\\0"; } | head -c ${bytes}`;
  return shell.each(`sh -c 'cd "$1" && ${find}' sh`, [mountPoint(volume)]);
}

/** For work that tells nothing of how far it has come. A changing size shows that it has not stalled. */
export async function watchingSize<T>({ daemon, id }: Shell, volume: string, work: () => Promise<T>): Promise<T> {
  const noteProgress = progressNotifier();
  let size: string | undefined;
  const measure = async (): Promise<void> => {
    const now = await text(execute(daemon, id, ["sh", "-c", 'du -sk "$0" 2>/dev/null; true', mountPoint(volume)]));
    if (now !== size) noteProgress();
    size = now;
  };
  const timer = setInterval(() => measure().catch(() => undefined), Math.min(stallLimit().seconds * 250, 900_000));
  return work().finally(() => clearInterval(timer));
}
