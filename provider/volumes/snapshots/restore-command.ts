import type { Host } from "../../host/host";
import { ownCommand } from "../../system/own-command";
import { nearPath } from "../../system/text";

/** The command that restores a snapshot into `context/volume`, even after that has left the host or the manifest. */
export function restoreCommand({ daemon }: Host, target: string, snapshot: string, flags: string[] = []): string {
  const words = [...flags, ...(daemon.address ? ["--host", daemon.address] : []), target, nearPath(snapshot)];
  return ownCommand("volume", "restore", "--create", ...words);
}
