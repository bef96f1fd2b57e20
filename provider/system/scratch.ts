import { once } from "node:events";
import {
  existsSync,
  lstatSync,
  mkdtempSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { readdir } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { onExit } from "signal-exit";
import { codeOf } from "./errors";

// A socket path holds about 100 bytes, and macOS's temporary folder alone takes half of them.
const ROOT = tmpdir().length > 40 && process.platform !== "win32" ? "/tmp" : tmpdir();

let folder: string | undefined;
let made = 0;

/** A new path in a folder that is private to the user and goes when the process ends. */
export function scratchPath(name: string): string {
  if (!folder) {
    for (const other of otherFolders()) removeIfAbandoned(other).catch(() => undefined);
    const created = mkdtempSync(join(ROOT, "dockform-run-"));
    onExit(() => rmSync(created, { recursive: true, force: true }));
    const server = createServer((socket) => socket.destroy()).on("error", () => undefined);
    server.listen({ path: join(created, "starting"), exclusive: true }).unref();
    // A socket exists a moment before it answers, and must not look dead meanwhile.
    if (server.listening) renameSync(join(created, "starting"), join(created, "alive"));
    folder = created;
  }
  return join(folder, `${made++}-${name}`);
}

/** If this process is killed, the file goes with its scratch folder. */
export function removeIfKilled(file: string): void {
  symlinkSync(resolve(file), scratchPath("litter"));
}

/** Whether a process still listens on the socket. Unlike a process ID, that holds across containers. */
async function answers(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    // It is in another user's folder, or its process is busy.
    return ["EACCES", "EAGAIN"].includes(codeOf(error) ?? "");
  } finally {
    socket.destroy();
  }
}

/** Finds the socket that another process of this user has made with `scratchPath(name)`, and still listens on. */
export async function socketOfAnotherProcess(name: string): Promise<string | undefined> {
  for (const other of otherFolders()) {
    // Its process may have ended just now.
    const file = (await readdir(other).catch(() => [])).find((each) => each.endsWith(`-${name}`));
    if (file && (await answers(join(other, file)))) return join(other, file);
  }
  return undefined;
}

/** The scratch folders of this user's other processes. */
function otherFolders(): string[] {
  return readdirSync(ROOT)
    .filter((name) => /^dockform-run-\w{6}$/.test(name))
    .map((name) => join(ROOT, name))
    .filter((path) => path !== folder && lstatSync(path, { throwIfNoEntry: false })?.uid === process.getuid?.());
}

async function removeIfAbandoned(other: string): Promise<void> {
  const socket = join(other, "alive");
  if (!existsSync(socket) || (await answers(socket))) return;
  const litter = readdirSync(other).filter((name) => /^\d+-litter$/.test(name));
  for (const name of litter) rmSync(readlinkSync(join(other, name)), { force: true });
  rmSync(other, { recursive: true, force: true });
}
