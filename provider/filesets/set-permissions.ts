import type { Shell } from "../docker/shell";
import type { Permissions } from "./permissions";

/** Sets the owners and modes of paths below `root`, with one command for all that share a setting. */
export async function setPermissions(
  shell: Shell,
  root: string,
  wanted: Iterable<[string, Permissions]>,
): Promise<void> {
  for (const [commands, entries] of Map.groupBy(wanted, ([, permissions]) => commandsFor(permissions).join("\n"))) {
    const paths = entries.map(([path]) => `${root}/${path}`);
    for (const command of commands.split("\n").filter(Boolean)) await shell.each(command, paths);
  }
}

/** The owner comes first, since changing it clears the setuid bit. */
function commandsFor({ uid, gid, mode }: Permissions): string[] {
  return [
    ...(uid === undefined ? [] : [`chown -h ${uid}`]),
    ...(gid === undefined ? [] : [`chgrp -h ${gid}`]),
    ...(mode === undefined ? [] : [`chmod ${mode.toString(8)}`]),
  ];
}
