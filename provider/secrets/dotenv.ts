import { DockformError } from "../errors";
import { shownPath } from "../system/text";

/**
 * Reads the lines of a secrets file as the Go CLI does: no escapes, inline comments or expansion, and outer quotes
 * stripped. A quote that stays open runs on to the line that ends with it. No message shows a value.
 */
export function parseDotenv(text: string, path: string, onSkipped?: (line: number) => void): Map<string, string> {
  const values = new Map<string, string>();
  const firstLines = new Map<string, number>();
  const lines = text.split("\n");
  for (let index = 0; index < lines.length; index++) {
    const number = index + 1;
    const entry = /^\s*(?:export\s+)?([^#=\s][^=]*)=(.*)$/s.exec(lines[index] as string);
    if (!entry && /^\s*[^#\s]/.test(lines[index] as string)) onSkipped?.(number);
    if (!entry) continue;
    const key = (entry[1] as string).trim();
    const fail = (problem: string): DockformError =>
      new DockformError("input", `${shownPath(path)}:${number}: ${problem}`);
    let value = (entry[2] as string).trimStart();
    const quote = /^["']/.exec(value)?.[0];
    if (quote && !closes(value.slice(1), quote) && !value.slice(1).trimEnd().endsWith(quote)) {
      const last = lines.findIndex((line, at) => at > index && closes(line, quote));
      if (last < 0 || !endsAtQuote(lines[last] as string, quote)) {
        throw fail(`the value of ${key} opens a quote (${quote}) that is not closed. Close it, or remove it.`);
      }
      const tail = (lines[last] as string).replace(new RegExp(`${quote}\\s+#.*$`), quote);
      value = [value, ...lines.slice(index + 1, last), tail].join("\n");
      index = last;
    }
    const first = firstLines.get(key);
    if (first) throw fail(`${key} is set twice, here and on line ${first}. Keep one.`);
    firstLines.set(key, number);
    values.set(key, strip(strip(value.trim(), '"'), "'"));
  }
  return values;
}

const withoutEscapes = (text: string): string => text.replace(/\\./g, "");

function closes(text: string, quote: string): boolean {
  return withoutEscapes(text).includes(quote);
}

function endsAtQuote(line: string, quote: string): boolean {
  return new RegExp(`^[^${quote}]*${quote}(\\s*|\\s+#.*)$`).test(withoutEscapes(line));
}

function strip(text: string, quote: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text[start] === quote) start++;
  while (end > start && text[end - 1] === quote) end--;
  return text.slice(start, end);
}
