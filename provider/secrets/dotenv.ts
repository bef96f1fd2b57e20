import { DockformError } from "../errors";
import { shownPath } from "../system/text";

/**
 * Reads the lines of a secrets file as the Go CLI does: no escapes, inline comments or expansion, and outer quotes
 * stripped. A quote that stays open runs on to the line that ends with it. No message shows a value.
 */
export function parseDotenv(text: string, path: string, warn?: (warning: string) => void): Map<string, string> {
  const values = new Map<string, string>();
  const firstLines = new Map<string, number>();
  const lines = text.split("\n");
  for (let index = 0; index < lines.length; index++) {
    const number = index + 1;
    const entry = /^\s*(?:export\s+)?([^#=\s][^=]*)=(.*)$/s.exec(lines[index] as string);
    const place = `${shownPath(path)}:${number}`;
    if (!entry && /^\s*[^#\s]/.test(lines[index] as string))
      warn?.(`${place} is not KEY=value, and is skipped. Quote a value that spans lines.`);
    if (!entry) continue;
    const key = (entry[1] as string).trim();
    const fail = (problem: string): DockformError => new DockformError("input", `${place}: ${problem}`);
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
    const doubt = doubtAbout(value.trim());
    if (doubt) warn?.(`${place}: the value of ${key} ${doubt}`);
    values.set(key, strip(strip(value.trim(), '"'), "'"));
  }
  return values;
}

/** What other readers of .env files would take another way. */
function doubtAbout(written: string): string | undefined {
  if (written.includes("-----BEGIN ") && written.includes("\\n")) {
    return 'looks like a PEM with "\\n" in it, which arrives as those two characters. Move it to a YAML secrets file.';
  }
  if (!/\s#/.test(written.replace(/^("[^"]*"|'[^']*')/, ""))) return undefined;
  return "ends in what looks like a comment, which is part of the value. Give the comment a line of its own, or quote the whole value.";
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
