import { shellWord } from "./changes";
import { printable } from "./printable";
import { nearPath } from "./text";

/** What `--manifest` must say for each of this run's manifests. It is empty for one that the command finds by itself. */
export const runManifests = new Set<string>();

/** A `dockform` command that the user can paste. Only in a program with several manifests must they fill one in. */
export function ownCommand(...words: string[]): string {
  const [manifest] = runManifests.size > 1 ? ["MANIFEST"] : runManifests;
  return printable(["dockform", ...(manifest ? ["--manifest", manifest] : []), ...words].map(shellWord).join(" "));
}

export function editCommand(secretsFile: string): string {
  return ownCommand("secrets", "edit", nearPath(secretsFile));
}

/** Adds the cause to a failure in which a daemon or a tool ran out of room. Node's ENOSPC is about this machine. */
export function namingFullDisk(failure: string): string {
  if (!/(?<!ENOSPC: )no space left on device/i.test(failure)) return failure;
  return `${failure}\nA disk is full. If it is the host's, "${ownCommand("doctor")}" tells what fills it.`;
}
