/** Durations as the manifest and Compose write them: a number of seconds, or a text such as "1m30s". */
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

/** Undefined for a text that is neither a number nor a duration. */
export function parseSeconds(text: string): number | undefined {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  return DURATION.test(text) ? secondsOf(text) : undefined;
}
