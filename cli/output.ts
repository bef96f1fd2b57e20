import { appendFileSync } from "node:fs";
import { stripVTControlCharacters, styleText } from "node:util";
import {
  type FailureKind,
  interrupted,
  kindOf,
  mask,
  messageOf,
  namingFullDisk,
  printableLines,
  printableMessage,
} from "../provider/basics";
import type { GlobalOptions } from "./options";

export const EXIT: Record<FailureKind | "changes", number> = {
  other: 1,
  outdated: 1,
  input: 2,
  changes: 3,
  unreachable: 69,
  tool: 70,
  interrupted: 130,
};

const ESCAPE = "\u001b";
/** Stands for the escape character in our own colours, so that no other text can bring any. */
const OWN_ESCAPE = `<${Math.random()}>`;

let options: GlobalOptions = {};
let status = "";
let liveLines: ReturnType<typeof import("log-update").createLogUpdate> | undefined;

export function configureOutput(given: GlobalOptions): void {
  options = given;
  if (given.logFile) appendFileSync(given.logFile, "");
}

/** The colour shows only through this file's functions, which escape every other code. */
export function paint(
  style: Parameters<typeof styleText>[0],
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  if (!showsColour(stream)) return text;
  return styleText(style, printableLines(text), { validateStream: false }).replaceAll(ESCAPE, OWN_ESCAPE);
}

/** A painted text, as a terminal needs it. */
export function withPaint(text: string): string {
  return text.replaceAll(OWN_ESCAPE, ESCAPE);
}

export function withoutPaint(text: string): string {
  return stripVTControlCharacters(withPaint(text));
}

export function showsColour(stream: NodeJS.WriteStream): boolean {
  return options.color !== false && !process.env.NO_COLOR && isLive(stream);
}

export function isLive(stream: NodeJS.WriteStream = process.stderr): boolean {
  return Boolean(stream.isTTY) && process.env.TERM !== "dumb";
}

/** A command's result, on stdout. */
export function print(text = ""): void {
  writeAndLog(process.stdout, printableMessage(text));
}

/** A result for another program to read, such as JSON or a script. */
export function printDocument(text: string): void {
  writeAndLog(process.stdout, printableLines(text));
}

/** Output that may hold secrets, and so stays out of the log file. A file or a pipe gets it exactly. */
export function printPrivately(text: string): void {
  write(process.stdout, process.stdout.isTTY ? printableLines(text) : text);
}

/** A remark beside the result, on stderr. */
export function remark(text: string): void {
  const painted = text.replace(/^warning:/, (word) => paint("yellow", word, process.stderr));
  writeAndLog(process.stderr, printableMessage(painted));
}

export function warn(warnings: string[]): void {
  for (const warning of new Set(warnings)) remark(`warning: ${warning}`);
}

export function debug(text: string): void {
  if (options.verbose) remark(paint("dim", text.trimEnd(), process.stderr));
}

/** Lines at the bottom of a terminal, which each call replaces. Elsewhere nothing is shown. */
export function showStatus(text: string): void {
  if (!isLive() || !(status || text)) return;
  liveLines ??= (require("log-update") as typeof import("log-update")).createLogUpdate(process.stderr, {
    showCursor: true,
  });
  const width = (process.stderr.columns || 80) - 1;
  if (text) liveLines(printableLines(text).replace(/^.+$/gm, (line) => line.slice(0, width)));
  else liveLines.clear();
  status = text;
}

export function reportFailure(error: unknown): number {
  showStatus("");
  if (interrupted.aborted) {
    // What was undone on the way out matters; that the work was aborted does not.
    const outcome = /; (its old data is back|it is empty again|undoing it failed.*|a restore into.*)$/s.exec(
      messageOf(error),
    )?.[1];
    remark(`Interrupted${outcome ? `; ${outcome}` : ". The next run finishes whatever this one began."}`);
    return EXIT.interrupted;
  }
  remark(`${paint("red", "error:", process.stderr)} ${namingFullDisk(messageOf(error))}`);
  const calls = error instanceof Error && error.stack?.match(/^ +at .*/gm);
  if (calls) debug(mask(calls.join("\n")));
  return EXIT[kindOf(error)];
}

function writeAndLog(stream: NodeJS.WriteStream, text: string): void {
  write(stream, withPaint(text));
  if (options.logFile) appendFileSync(options.logFile, `${withoutPaint(text)}\n`);
}

function write(stream: NodeJS.WriteStream, text: string): void {
  const shown = status;
  showStatus("");
  stream.write(`${text}\n`);
  showStatus(shown);
}
