/**
 * Keeps secrets out of what we print. Only text from outside is masked: stars in one of our own sentences would give
 * the value away, since anyone can guess the missing word.
 */
import { stripVTControlCharacters } from "node:util";
import { getOrCreate } from "./maps";
import { printedFormsOf } from "./printed-forms";

export const STARS = "********";
/** Shorter values are masked only as whole words: hiding each "1" would leave no message readable. */
const SHORTEST_ANYWHERE = 4;
/** Programs cut and wrap long lines, so a longer value is looked for in pieces. */
const LONGEST_WHOLE = 128;
const PIECE = 16;

type Cover = (value: string) => string;
type Span = [start: number, end: number];

/** Where a piece stands in its value. */
interface Origin {
  form: string;
  start: number;
}

/** What another process needs in order to mask alike. */
export interface Masking {
  secrets: string[];
  written: string[];
}

const secrets = new Set<string>();
const written = new Set<string>();
/** The texts to look for, and by the code of a first character the lengths that they have. */
const sought = new Map<string, Origin | undefined>();
const lengthsByFirst = new Map<number, Set<number>>();

/** Keeps a value out of all the text that this process masks. */
export function hide(value: string): void {
  if (secrets.has(value)) return;
  secrets.add(value);
  for (const form of printedFormsOf(value)) {
    if (form.length <= LONGEST_WHOLE) {
      seek(form);
      continue;
    }
    for (let offset = 0; offset < form.length; offset += PIECE) {
      const start = Math.min(offset, form.length - PIECE);
      seek(form.slice(start, start + PIECE), { form, start });
    }
  }
}

/** Notes a text that stands unencrypted in the project, such as a Compose file. See `maskName`. */
export function noteWritten(text: string): void {
  written.add(text);
}

export function exportMasking(): Masking {
  return { secrets: [...secrets], written: [...written] };
}

export function importMasking(other: Masking): void {
  other.secrets.forEach(hide);
  other.written.forEach(noteWritten);
}

/** Masks every secret in a text from outside. */
export function mask(text: string, cover?: Cover): string {
  return covered(text, () => true, cover);
}

/** Masks what a program printed, and drops its terminal codes. A colour code inside a secret does not get it through. */
export function maskOutput(text: string, cover?: Cover): string {
  if (stripVTControlCharacters(text) === text) return mask(text, cover);
  // A code may also swallow the start of a secret. A short value waits, as it may be one of the code's own numbers.
  const masked = covered(text, ([start, end]) => end - start >= SHORTEST_ANYWHERE, cover);
  return mask(stripVTControlCharacters(masked), cover);
}

/**
 * Masks a name or a path that a variable may have gone into. A word that the project spells out stays, such as the
 * image `postgres` where the database's user has that name too.
 */
export function maskName(name: string, cover?: Cover): string {
  return covered(name, (span) => !isWritten(wordsAround(name, span)), cover);
}

function seek(text: string, origin?: Origin): void {
  sought.set(text, origin ?? sought.get(text));
  getOrCreate(lengthsByFirst, text.charCodeAt(0), () => new Set()).add(text.length);
}

function covered(text: string, needsCover: (span: Span) => boolean, cover: Cover = () => STARS): string {
  try {
    let [result, at] = ["", 0];
    for (const [start, end] of spansIn(text).filter(needsCover)) {
      result += text.slice(at, start) + cover(text.slice(start, end));
      at = end;
    }
    return result + text.slice(at);
  } catch {
    // Both the text and the failure's own message may hold a secret.
    return STARS;
  }
}

/** Where the secrets stand in a text. Those that overlap or touch make one span. */
function spansIn(text: string): Span[] {
  const spans: Span[] = [];
  for (let start = 0; start < text.length && sought.size > 0; start++) {
    for (const length of lengthsByFirst.get(text.charCodeAt(start)) ?? []) {
      const last = spans.at(-1);
      const [coveredTo, end] = [last?.[1] ?? 0, start + length];
      if (end > text.length || end <= coveredTo || !sought.has(text.slice(start, end))) continue;
      if (length < SHORTEST_ANYWHERE && !standsAlone(text, [start, end])) continue;
      const span = widened(text, [start, end], coveredTo);
      if (last && span[0] <= coveredTo) last[1] = span[1];
      else spans.push(span);
    }
  }
  return spans;
}

/** From a piece of a long value to all that the text has of that value there. */
function widened(text: string, [start, end]: Span, coveredTo: number): Span {
  const origin = sought.get(text.slice(start, end));
  if (!origin) return [start, end];
  const shift = origin.start - start;
  while (start > coveredTo && text[start - 1] === origin.form[start - 1 + shift]) start--;
  while (end < text.length && text[end] === origin.form[end + shift]) end++;
  return [start, end];
}

function isWritten(words: string): boolean {
  return [...written].some((text) => {
    let at = text.indexOf(words);
    while (at >= 0 && !standsAlone(text, [at, at + words.length])) at = text.indexOf(words, at + 1);
    return at >= 0;
  });
}

function wordsAround(text: string, [start, end]: Span): string {
  while (isInWord(text[start - 1])) start--;
  while (isInWord(text[end])) end++;
  return text.slice(start, end);
}

function standsAlone(text: string, [start, end]: Span): boolean {
  return !isInWord(text[start - 1]) && !isInWord(text[end]);
}

function isInWord(character = ""): boolean {
  return /[A-Za-z0-9]/.test(character);
}
