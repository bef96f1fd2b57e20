/** Questions about a path of the checkout. A service may have made it its own, so that this user cannot look at it. */

import { closeSync, existsSync, lstatSync, openSync, readSync, statSync } from "node:fs";
import { statOfFile } from "../system/text";
import type { Mounted } from "./desired";

/** A socket or a pipe is made where it is used, so it counts as missing. */
export function kindOf(path: string): Mounted["kind"] {
  if (statOfFile(path)) return "file";
  return existsSync(path) && statSync(path).isDirectory() ? "folder" : "missing";
}

export function isPrivate(mode: number): boolean {
  return (mode & 0o004) === 0;
}

export function isLink(path: string): boolean {
  try {
    return lstatSync(path).isSymbolicLink();
  } catch {
    return false;
  }
}

/** As git tells it: by a NUL near its start. A file that cannot be read counts too. */
export function isBinary(path: string): boolean {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    const start = Buffer.alloc(8000);
    return start.subarray(0, readSync(descriptor, start)).includes(0);
  } catch {
    return true;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
