/** A file's text exactly as it is stored, for an edit that must leave every other byte alone. */
import { chmodSync, existsSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { inputError } from "./errors";
import { encodingOf, readBytes, shownPath } from "./text";

export interface RawText {
  /** With its byte-order mark and its own line ends. */
  text: string;
  encode(text: string): Buffer;
}

export function readRawText(path: string): RawText {
  const bytes = readBytes(path);
  const encoding = encodingOf(bytes);
  const encode = (text: string): Buffer => {
    const encoded = Buffer.from(text, encoding === "utf-8" ? "utf8" : "utf16le");
    return encoding === "utf-16be" ? encoded.swap16() : encoded;
  };
  const text = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  if (!encode(text).equals(bytes)) throw inputError(`${shownPath(path)} is not UTF-8 or UTF-16`);
  return { text, encode };
}

/** Replaces a file in one step. It keeps its mode, and a link to it stays a link. */
export function replaceFile(given: string, content: string | Buffer): void {
  const path = existsSync(given) ? realpathSync(given) : given;
  const draft = `${path}.${process.pid}.new`;
  try {
    writeFileSync(draft, content, { mode: 0o600, flush: true });
    chmodSync(draft, statSync(path, { throwIfNoEntry: false })?.mode ?? 0o600);
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
