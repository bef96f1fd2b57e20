/** Reads the values of flags, and says what is wrong with one. */
import { InvalidArgumentError } from "commander";
import { DURATION_ADVICE, parseSeconds } from "../provider/basics";

export function collect(value: string, earlier: string[] = []): string[] {
  // An empty name, as from an unset shell variable, must not widen the run to everything.
  const names = value
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);
  if (names.length === 0) throw new InvalidArgumentError("It needs a name.");
  return [...earlier, ...names];
}

export function duration(value: string): string {
  if (parseSeconds(value) !== undefined) return value;
  throw new InvalidArgumentError(`It must be ${DURATION_ADVICE}.`);
}

export function wholeNumber(most = Number.MAX_SAFE_INTEGER): (value: string) => number {
  return (value) => {
    if (/^[1-9]\d*$/.test(value) && Number(value) <= most) return Number(value);
    throw new InvalidArgumentError(
      most < 100 ? `It must be a whole number from 1 to ${most}.` : "It must be a whole number of at least 1.",
    );
  };
}

export function lineCount(value: string): number | "all" {
  if (value === "all") return value;
  if (/^\d+$/.test(value)) return Number(value);
  throw new InvalidArgumentError('It must be a number of lines, or "all".');
}

/** In seconds since 1970. A duration counts back from now. */
export function pointInTime(value: string): number {
  const ago = /[a-z]$/.test(value) ? parseSeconds(value.replace(/^(\d+)d/, (_, days) => `${days * 24}h`)) : undefined;
  const time =
    ago === undefined ? (/^\d{4}-\d\d-\d\d/.test(value) ? Date.parse(value) : Number.NaN) : Date.now() - ago * 1000;
  if (!Number.isNaN(time)) return time / 1000;
  throw new InvalidArgumentError(
    'It must be a duration such as "10m" or "2d", or a time such as "2026-01-31T08:00:00Z".',
  );
}

/** For a flag that may be repeated, and whose values may hold commas. */
export function append(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
