/**
 * restic does not read a file again whose size and times are as in the earlier snapshot, its parent. But a write through
 * a memory map sets the times only if its page was clean. So a file that changed while the parent was taken may have
 * changed again since, without a trace. This finds those files, so that they are read again.
 */
import { IS_IN_MEMORY } from "../volumes/snapshots/changes";
import type { Restic } from "./restic";

/** A snapshot that a copy builds on. Times are in seconds, by the host's clock. */
export interface Parent {
  id: string;
  bytes?: number;
  began: number;
  ended?: number;
}

/** To read this many bytes again takes less than another run of restic. */
const SMALL = 100e6;
/** restic compares each file with each pattern. */
const MOST_PATTERNS = 2000;
/** In seconds. Earlier releases did not flush before a copy, and Linux does so by itself within half of this. */
const MARGIN = 60;

/** For each path: the path itself if its times mean nothing, or else its files that last changed in the period. */
const FIND = `from=$1; to=$2; shift 2; for path; do
  if ${IS_IN_MEMORY}; then echo "$from $path";
  else find "$path" -type f -exec stat -c "%Z %n" {} + 2>/dev/null; fi;
done | awk -v from="$from" -v to="$to" "\\$1 >= from && \\$1 <= to" | head -n ${MOST_PATTERNS + 1}`.replaceAll(
  "\n",
  " ",
);

/** Gives restic's patterns for those files, or `"all"` if it is quicker to do without the parent. */
export async function filesInDoubt(restic: Restic, parent: Parent, paths: string[]): Promise<string[] | "all"> {
  if ((parent.bytes ?? SMALL) < SMALL) return "all";
  const period = [Math.floor(parent.began - MARGIN), Math.ceil((parent.ended ?? 2 ** 33) + 1)];
  const found = await restic.shell.each(`sh -c '${FIND}' sh`, [...period.map(String), ...paths]);
  const lines = found.split("\n").filter(Boolean);
  return lines.length > MOST_PATTERNS ? "all" : [...new Set(lines.flatMap(patternFor))];
}

/** A pattern that matches too much only costs time. The "*" at its end stands for what follows a line break in a name. */
export function patternFor(line: string): string[] {
  const path = /^\d+ (\/.*)$/s.exec(line)?.[1];
  return path ? [`${path} `.replace(/[^\w/.-]+/g, "*")] : [];
}

/** Cleans all pages, so that the next write to any of them sets its file's times. Returns the host's time before that. */
export async function flush(restic: Restic, paths: string[]): Promise<number> {
  const began = await timeOnHost(restic);
  await restic.shell.each(`sh -c 'sync -f "$@" || sync' sh`, paths);
  return began;
}

export async function timeOnHost({ shell }: Restic): Promise<number> {
  return Number(await shell.run("date +%s"));
}
