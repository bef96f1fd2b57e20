import { readlinkSync, rmSync, symlinkSync } from "node:fs";
import { answers, codeOf, DockformError, pause } from "../provider/basics";
import { lockTimeout } from "../provider/command";
import { remark } from "./output";

/**
 * Waits for this project's turn, and returns what ends it. The lock is a link to a socket that its holder listens on,
 * so one that a killed run left, or that came with a CI cache, is seen to be dead.
 */
export async function takeLock(path: string, socket: string): Promise<() => void> {
  const deadline = Date.now() + lockTimeout() * 1000;
  for (let told = false; ; ) {
    try {
      symlinkSync(socket, path);
      return () => rmSync(path, { force: true });
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
    }
    const holder = targetOf(path);
    if (holder && (await answers(holder))) {
      if (Date.now() >= deadline) {
        throw new DockformError("other", "gave up waiting for another dockform run in this project's folder.");
      }
      if (!told) remark("Waiting for another dockform run in this project to end.");
      told = true;
      await pause(200);
    } else if (targetOf(path) === holder) {
      rmSync(path, { force: true, recursive: true });
    }
  }
}

function targetOf(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}
