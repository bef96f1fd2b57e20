/** Files arrive beside their place and are renamed into it, so a service has the old file or the new one, never half. */
import { mountPoint } from "../docker/helper";
import type { Shell } from "../docker/shell";
import { TRIAL_FOLDER } from "./reserved-names";

/** A folder that the volume lacks moves as a whole, and neighbours share one `mv`: a process for each file takes seconds. */
const MOVE = `cd "$0" || exit; folder=; last=/; for path; do
  case $path in "$last"/*) continue;; esac;
  while [ ! -d "../\${path%/*}" ]; do path=\${path%/*}; done;
  [ -e "$path" ] || [ -L "$path" ] || continue;
  if [ "\${path%/*}" != "$folder" ]; then [ -z "$folder" ] || mv -f "$@" "../$folder/" || exit; set --; fi;
  set -- "$@" "$path"; folder=\${path%/*}; last=$path;
done; [ -z "$folder" ] || mv -f "$@" "../$folder/"`.replaceAll("\n", " ");

/** Gives `work` an empty folder in the volume, and what moves paths from there to their place. */
export async function withStaging(
  shell: Shell,
  volume: string,
  work: (folder: string, move: (paths: string[]) => Promise<unknown>) => Promise<unknown>,
): Promise<void> {
  const folder = `${mountPoint(volume)}/${TRIAL_FOLDER}`;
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
