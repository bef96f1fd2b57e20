/** Reads `KEY=value` lines: no escapes, inline comments or expansion. No message shows a value. */
import { type DockformError, inputError } from "../system/errors";
import { LIMITS, largerThan, TooLarge } from "../system/limits";
import { shownPath } from "../system/text";

export interface ParsedVariables {
  values: Map<string, string>;
  /** The values that the Go CLI and release 0.2.0 read shorter, as they read them. A host may still run with those. */
  formerValues: Map<string, string>;
  /** For lines that are skipped, and values that may not be what was meant. */
  warnings: string[];
  /** More of them, for a file that Compose would read if it were not encrypted. */
  unlikeCompose: string[];
}

const MOST_WARNINGS = 20;
/** Messages show no other name. It may be a piece of a value: the end of one in base64, or one after a mistyped "=". */
const USUAL_NAME = /^[A-Z_][A-Z\d_]{0,99}$/;
const NOT_EXPANDED =
  'has a "$" or an escape, which Compose replaces in a plain file, and which stays in an encrypted one. ' +
  "Write it as the service should get it, in single quotes.";

interface ParsedLines extends ParsedVariables {
  /** The number of each key's line. */
  firstLines: Map<string, number>;
  /** The number of the first line that is neither a variable nor a comment. */
  firstSkipped?: number;
}

/** A quote that stays open runs on to the line that ends with it. */
export function parseDotenv(text: string, path: string): ParsedLines {
  const [file, lines] = [shownPath(path), text.split("\n")];
  const { values, formerValues, warnings, unlikeCompose }: ParsedVariables = {
    values: new Map(),
    formerValues: new Map(),
    warnings: [],
    unlikeCompose: [],
  };
  const [firstLines, count] = [new Map<string, number>(), variableCounter(path)];
  let firstSkipped: number | undefined;
  let warned = 0;
  const warn = (text: string): unknown => warned++ < MOST_WARNINGS && warnings.push(text);
  for (let index = 0; index < lines.length; index++) {
    const [line, number] = [lines[index] as string, index + 1];
    const fail = (problem: string): DockformError => inputError(`${file}:${number}: ${problem}`);
    const entry = /^\s*(?:export\s+)?([^#=\s][^=]*)=(.*)$/s.exec(line);
    if (!entry && /^\s*[^#\s]/.test(line)) {
      firstSkipped ??= number;
      warn(`${file}:${number} is not KEY=value, and is skipped. Quote a value that spans lines.`);
    }
    if (!entry) continue;

    const key = (entry[1] as string).trim();
    const name = USUAL_NAME.test(key) ? key : "this variable";
    let written = (entry[2] as string).trimStart();
    const quote = openQuoteOf(written);
    if (quote) {
      const rest = linesUpTo(quote, lines, index + 1);
      if (!rest)
        throw fail(`the value of ${name} opens a quote (${quote}) that is not closed. Close it, or remove it.`);
      written = [written, ...rest].join("\n");
      index += rest.length;
    }
    written = written.trimEnd();
    const first = firstLines.get(key);
    if (first) throw fail(`${name} is set twice, here and on line ${first}. Keep one.`);
    firstLines.set(key, number);
    const doubt = doubtAbout(written);
    if (doubt) warn(`${file}:${number}: the value of ${name} ${doubt}`);
    if (isExpandedByCompose(written) && unlikeCompose.length < MOST_WARNINGS)
      unlikeCompose.push(`${file}:${number}: the value of ${name} ${NOT_EXPANDED}`);

    const [value, former] = [withoutOuterPair(written), withoutAllOuter(withoutAllOuter(written, '"'), "'")];
    count(key, value);
    values.set(key, value);
    if (former !== value) formerValues.set(key, former);
  }
  if (warned > MOST_WARNINGS) warnings.push(`${file} has ${warned - MOST_WARNINGS} more lines with a warning`);
  return { values, formerValues, warnings, unlikeCompose, firstLines, firstSkipped };
}

/** Returns what counts a file's variables, and refuses the one that goes past a limit. */
export function variableCounter(path: string): (name: string, value: string) => void {
  let [variables, characters] = [0, 0];
  return (name, value) => {
    characters += name.length + value.length;
    if (characters > LIMITS.variablesText)
      throw largerThan(`the text of the variables in ${shownPath(path)}`, LIMITS.variablesText);
    if (++variables > LIMITS.variables)
      throw new TooLarge(`${shownPath(path)} has more variables than the limit of ${LIMITS.variables}`);
  };
}

/** The quote that the value starts with, unless its line closes it. */
function openQuoteOf(written: string): string | undefined {
  const quote = /^["']/.exec(written)?.[0];
  const rest = written.slice(1);
  return quote && indexOfUnescaped(rest, quote) < 0 && !rest.trimEnd().endsWith(quote) ? quote : undefined;
}

/** The lines from `start` to the next quote. Nothing but a comment may follow that. */
function linesUpTo(quote: string, lines: string[], start: number): string[] | undefined {
  for (let index = start; index < lines.length; index++) {
    const line = lines[index] as string;
    const end = indexOfUnescaped(line, quote) + 1;
    if (end === 0) continue;
    return /^(\s*$|\s+#)/.test(line.slice(end)) ? [...lines.slice(start, index), line.slice(0, end)] : undefined;
  }
  return undefined;
}

function indexOfUnescaped(text: string, quote: string): number {
  for (let at = 0; at < text.length; at += text[at] === "\\" ? 2 : 1) if (text[at] === quote) return at;
  return -1;
}

/** What other readers of .env files would take another way. */
function doubtAbout(written: string): string | undefined {
  if (written.includes("-----BEGIN ") && written.includes("\\n")) {
    return 'looks like a PEM with "\\n" in it, which arrives as those two characters. Move it to a YAML secrets file.';
  }
  if (!/\s#/.test(written.replace(/^("[^"]*"|'[^']*')/, ""))) return undefined;
  return "ends in what looks like a comment, which is part of the value. Give the comment a line of its own, or quote the whole value.";
}

function isExpandedByCompose(written: string): boolean {
  if (written.startsWith("'")) return false;
  return /\$[${A-Za-z_]/.test(written) || (written.startsWith('"') && /\\[abfnrtv"$\\0]/.test(written));
}

function withoutOuterPair(written: string): string {
  return /^["']./s.test(written) && written.at(-1) === written[0] ? written.slice(1, -1) : written;
}

function withoutAllOuter(text: string, quote: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text[start] === quote) start++;
  while (end > start && text[end - 1] === quote) end--;
  return text.slice(start, end);
}
