/** Files arrive beside their place and are renamed into it, so a service has the old file or the new one, never half. */
import { type Mount, mountPoint } from "../docker/helper";
import type { Shell } from "../docker/shell";
import { parentsOf } from "./index-file";
import type { Stat } from "./probe";
import { TRIAL_FOLDER } from "./reserved-names";

/** A folder that the volume lacks moves as a whole, and neighbours share one `mv`: a process for each file takes seconds. */
const MOVE = `cd "$0" || exit; folder=; last=/; for path; do
  case $path in "$last"/*) continue;; esac;
  [ -d "\${path%/*}" ] || { last=\${path%/*}; continue; };
  while [ ! -d "../\${path%/*}" ]; do path=\${path%/*}; done;
  [ -e "$path" ] || [ -L "$path" ] || continue;
  if [ "\${path%/*}" != "$folder" ]; then [ -z "$folder" ] || mv -f "$@" "../$folder/" || exit; set --; fi;
  set -- "$@" "$path"; folder=\${path%/*}; last=$path;
done; [ -z "$folder" ] || mv -f "$@" "../$folder/"`.replaceAll("\n", " ");

/** Gives `work` an empty folder in the volume, and what moves paths from there to their place. */
export async function withStaging(
  shell: Shell,
  { volume, folder: isShared }: Mount,
  work: (folder: string, move: (paths: string[]) => Promise<unknown>) => Promise<unknown>,
): Promise<void> {
  // Several stacks and identifiers may write to one folder of the host.
  const folder = `${mountPoint(volume)}/${TRIAL_FOLDER}${isShared ? volume : ""}`;
  const move = (paths: string[]): Promise<unknown> =>
    shell.each(`sh -c '${MOVE}' ${folder}`, paths.map((path) => `./${path}`).sort());
  try {
    await shell.run(`rm -rf ${folder} && mkdir -m 700 ${folder}`);
    await work(folder, move);
  } finally {
    // The next sync clears what stays, as it does after a kill.
    await shell.run(`rm -rf ${folder}`).catch(() => undefined);
  }
}

/** Deletes files, the folders that this empties, and the empty folders that stand where an upload goes. */
export async function clearWay(
  shell: Shell,
  root: string,
  sync: { deletions: string[]; uploads: string[]; stats: Map<string, Stat>; neededFolders: Set<string> },
): Promise<void> {
  const at = (path: string): string => `${root}/${path}`;
  const emptied = [...parentsOf(sync.deletions)].filter((path) => !sync.neededFolders.has(path)).reverse();
  const inTheWay = sync.uploads.filter((path) => sync.stats.get(path)?.type === "folder");
  await shell.each("rm -f", sync.deletions.map(at));
  await shell.each(`sh -c 'rmdir "$@" 2>/dev/null; true' sh`, emptied.map(at));
  await shell.each(`sh -c 'find "$@" -depth -type d -exec rmdir {} + 2>/dev/null; true' sh`, inTheWay.map(at));
}
