import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { onExit } from "signal-exit";
import { sha256 } from "./digest";
import { codeOf } from "./errors";

const MACHINE = sha256(hostname()).slice(0, 6);
// A socket path holds about 100 bytes, and macOS's temporary folder alone takes half of them.
const ROOT = tmpdir().length > 40 && process.platform !== "win32" ? "/tmp" : tmpdir();

/** Names this process on the things that it must clean up, so that a later run can tell if it has died. */
export const OWNER = `${MACHINE}-${process.pid}`;

export function ownerState(owner: string): "alive" | "dead" | "elsewhere" {
  const [machine, pid] = owner.split("-");
  if (machine !== MACHINE) return "elsewhere";
  try {
    process.kill(Number(pid), 0);
    return "alive";
  } catch (error) {
    return codeOf(error) === "ESRCH" ? "dead" : "alive";
  }
}

let folder: string | undefined;
let made = 0;

/** A new path in a folder that is private to the user and goes when the process ends. */
export function scratchPath(name: string): string {
  if (!folder) {
    removeAbandoned();
    const created = mkdtempSync(join(ROOT, `dockform-${OWNER}-`));
    onExit(() => rmSync(created, { recursive: true, force: true }));
    folder = created;
  }
  return join(folder, `${made++}-${name}`);
}

function removeAbandoned(): void {
  for (const name of readdirSync(ROOT)) {
    const owner = /^dockform-([0-9a-f]{6}-\d+)-\w{6}$/.exec(name)?.[1];
    if (!owner || ownerState(owner) !== "dead") continue;
    try {
      rmSync(join(ROOT, name), { recursive: true, force: true });
    } catch {
      // It is another user's.
    }
  }
}
