/** Picks the tags that are newer than a given one, highest first. It is pure. */
import { inputError, messageOf } from "../../provider/basics";

const VERSION = /^v?(\d+(?:\.\d+)*)(?:-([\w.-]+))?$/;
/** A commit's hash, whose digits mean no order. Now and then a short one has no letter. */
const HASH = /(?=[0-9a-f]*[a-f])(?=[0-9a-f]*\d)[0-9a-f]{7,}|^\d{7}$/;
const FIRST_LARGE_NUMBER = 1000;
/** Java's long-term versions are this far apart: 11 and 17. */
const LONGEST_STEP = 6;

export function isVersion(tag: string): boolean {
  return VERSION.test(tag);
}

/**
 * As in the Go CLI, the pattern is in RE2's syntax and may match any part of a tag. One that the current tag does not
 * match may lead to another scheme of tags.
 */
export function newerByPattern(current: string, tags: string[], pattern: string): string[] {
  const matches = compile(pattern);
  if (!isVersion(current)) return [];
  const allowed = tags.filter((tag) => matches(tag) && (isOfSameScheme(current, tag) || !matches(current)));
  const newer = allowed.filter((tag) => isVersion(tag) && compareVersions(tag, current) > 0);
  return newer.sort((a, b) => compareVersions(b, a));
}

/** Tags that differ only in their numbers: `1.28-alpine` for `1.27-alpine`, and neither `1.28` nor `1.28.1-alpine`. */
export function newerOfSameShape(current: string, tags: string[]): string[] {
  const shapeOf = (tag: string): string => tag.replace(/\d+/g, "#");
  const order = (a: string, b: string): number => compareNumbers(numbersIn(a), numbersIn(b));
  const alike = tags.filter((tag) => shapeOf(tag) === shapeOf(current) && isOfSameScheme(current, tag));
  const newer = alike.filter((tag) => order(tag, current) > 0).sort(order);
  return untilLeap(current, newer).reverse();
}

/** A year, a date or a build number, such as 2021.12.16 or 20260131, is no successor of a small version number. */
function isOfSameScheme(current: string, tag: string): boolean {
  const [old = 0, next = 0] = [numbersIn(current)[0], numbersIn(tag)[0]];
  return next < Math.max(FIRST_LARGE_NUMBER, 10 * old);
}

/**
 * Major versions follow each other closely, so 20.04.1 does not follow 5.1.2. A tag that is one number may count builds,
 * and a large one may be a date, and both of those do leap.
 */
function untilLeap(current: string, ascending: string[]): string[] {
  const majors = [current, ...ascending].map((tag) => numbersIn(tag)[0] as number);
  if (!/^\D*\d+\.\d/.test(current) || (majors[0] as number) >= FIRST_LARGE_NUMBER) return ascending;
  const leap = majors.slice(1).findIndex((major, index) => major - (majors[index] as number) > LONGEST_STEP);
  return leap === -1 ? ascending : ascending.slice(0, leap);
}

/** Whether a tag without a pattern can have successors at all. `latest` has none. */
export function hasShape(tag: string): boolean {
  return /\d/.test(tag) && !HASH.test(tag);
}

export function isNewMajor(current: string, tag: string): boolean {
  return numbersIn(current)[0] !== numbersIn(tag)[0];
}

export function compile(pattern: string): (tag: string) => boolean {
  const { RE2JS } = require("re2js") as typeof import("re2js");
  try {
    const compiled = RE2JS.compile(pattern);
    return (tag) => compiled.matcher(tag).find();
  } catch (error) {
    throw inputError(`the label dockform.tag_pattern is no regular expression: ${messageOf(error)}`);
  }
}

/** A suffix ranks below the bare version, as a prerelease does. Numbers in it count as numbers: `-ls100` beats `-ls99`. */
function compareVersions(a: string, b: string): number {
  const [, numbersA = "", suffixA] = VERSION.exec(a) ?? [];
  const [, numbersB = "", suffixB] = VERSION.exec(b) ?? [];
  const byNumbers = compareNumbers(numbersIn(numbersA), numbersIn(numbersB));
  if (byNumbers !== 0 || suffixA === suffixB) return byNumbers;
  if (!suffixA || !suffixB) return suffixA ? -1 : 1;
  return suffixA.localeCompare(suffixB, "en", { numeric: true });
}

function numbersIn(text: string): number[] {
  return (text.match(/\d+/g) ?? []).map(Number);
}

function compareNumbers(a: number[], b: number[]): number {
  const differences = Array.from({ length: Math.max(a.length, b.length) }, (_, at) => (a[at] ?? 0) - (b[at] ?? 0));
  return differences.find((difference) => difference !== 0) ?? 0;
}
