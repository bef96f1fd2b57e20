/** Durations as the manifest and Compose write them: a number of seconds, or a text such as "1m30s". */
import { inputError } from "./errors";

const UNITS: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600 };

export const DURATION = /^(\d+(\.\d+)?(ms|s|m|h))+$/;
export const DURATION_ADVICE = 'a number of seconds, or a duration such as "90s" or "2m"';

export function secondsOf(value: number | string): number {
  if (typeof value === "number") return value;
  return [...value.matchAll(/([\d.]+)(ms|s|m|h)/g)].reduce(
    (sum, [, amount, unit = ""]) => sum + Number(amount) * (UNITS[unit] ?? 0),
    0,
  );
}

/** The seconds that a variable of the environment gives. */
export function secondsIn(variable: string, otherwise: string): number {
  const given = process.env[variable]?.trim() || otherwise;
  const seconds = parseSeconds(given);
  if (seconds !== undefined) return seconds;
  throw inputError(`${variable} must be ${DURATION_ADVICE}, and is "${given}"`);
}

/** Undefined for a text that is neither a number nor a duration. */
export function parseSeconds(text: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  return DURATION.test(text) ? secondsOf(text) : undefined;
}
