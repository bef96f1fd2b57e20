import { closeSync, openSync, readSync, rmSync, type Stats, statSync, writeFileSync } from "node:fs";
import { basename, isAbsolute, relative } from "node:path";
import { type DockformError, inputError, messageOf } from "./errors";
import { LIMITS, largerThan, TooLarge } from "./limits";
import { printable } from "./printable";
import { scratchPath } from "./scratch";

export interface TextFile {
  path: string;
  /** UTF-8 or UTF-16 decoded, without a byte-order mark, with LF line ends. */
  text: string;
  /** The file holds exactly `text`, so other programs can read it as it is. */
  clean: boolean;
}

const CHUNK = 64 * 1024;

/** Counts as it reads, since a pipe or a device has no size. */
export function readBytes(path: string, limit = LIMITS.file): Buffer {
  const descriptor = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    const buffer = Buffer.allocUnsafe(CHUNK);
    for (let size = 0; size <= limit; ) {
      const read = readSync(descriptor, buffer);
      if (read === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(buffer.subarray(0, read)));
      size += read;
    }
    throw largerThan(shownPath(path), limit);
  } finally {
    closeSync(descriptor);
  }
}

export function readText(path: string): TextFile {
  return readTextWithin(path, LIMITS.file);
}

export function readTextWithin(path: string, limit: number): TextFile {
  let bytes: Buffer;
  try {
    bytes = readBytes(path, limit);
  } catch (error) {
    if (error instanceof TooLarge) throw error;
    throw inputError(`cannot read ${shownPath(path)}: ${messageOf(error)}`, error);
  }
  const text = textOf(bytes, path);
  return { path, text, clean: bytes.equals(Buffer.from(text)) };
}

/** As in a `TextFile`. `path` names the bytes in an error. */
export function textOf(bytes: Buffer, path: string): string {
  return decode(bytes, path).replace(/\r\n?/g, "\n");
}

/** Runs `use` with paths at which other programs find the files' text in its clean form. */
export async function withCleanCopies<T>(files: TextFile[], use: (paths: string[]) => Promise<T>): Promise<T> {
  const paths = files.map((file) => (file.clean ? file.path : scratchPath(basename(file.path))));
  const copies = files.flatMap((file, index) => (file.clean ? [] : [{ path: paths[index] as string, file }]));
  try {
    for (const { path, file } of copies) writeFileSync(path, file.text, { mode: 0o600 });
    return await use(paths);
  } finally {
    for (const { path } of copies) rmSync(path, { force: true });
  }
}

/** Undefined for all but a regular file that this user can see. */
export function statOfFile(path: string): Stats | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() ? stats : undefined;
  } catch {
    return undefined;
  }
}

/** A path as the user would write it from where they stand. */
export function nearPath(path: string): string {
  return isWithin(process.cwd(), path) ? relative(process.cwd(), path) || "." : path;
}

/** The same, for a message. */
export function shownPath(path: string): string {
  return printable(nearPath(path));
}

/** Whether the path is the folder itself, or lies below it. */
export function isWithin(folder: string, path: string): boolean {
  const near = relative(folder, path);
  return !/^\.\.($|[/\\])/.test(near) && !isAbsolute(near);
}

function decode(bytes: Buffer, path: string): string {
  const encoding = encodingOf(bytes);
  const fail = (text: string, at: number): DockformError => {
    const line = text.slice(0, at).split("\n").length;
    return inputError(`${shownPath(path)}:${line}: the text is not UTF-8 or UTF-16. Save it as UTF-8.`);
  };
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lossy = new TextDecoder(encoding).decode(bytes);
    throw fail(lossy, lossy.indexOf("\uFFFD"));
  }
  if (text.includes("\0")) throw fail(text, text.indexOf("\0"));
  return text.replace(/^\uFEFF+/, "");
}

/** These files start with an ASCII character, so a zero byte there tells UTF-16 even without its mark. */
export function encodingOf(bytes: Buffer): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be";
  return "utf-8";
}
