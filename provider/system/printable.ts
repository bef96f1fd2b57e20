/**
 * Makes any text safe to show. A file's name or a service's log must not move the cursor, or pass for a line of ours.
 * The escapes are JSON's, so printed JSON keeps its meaning.
 */

/** Control characters but the tab, Unicode's own line breaks, and the characters that reverse the order of text. */
const UNPRINTABLE = /(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { "\n": "\\n", "\r": "\\r" };
const ESCAPE = "\u001b";
/** One setting in a colour code: a colour, or a style up to underlining. Hidden and blinking text are none. */
const SETTING = /[34]8[;:](?:5[;:]\d+|2:?(?:[;:]\d+){3})|0?[0-4]|2[2-4]|[349][0-79]|10[0-7]/.source;
const COLOUR = new RegExp(`(${ESCAPE}\\[(?:(?:${SETTING})?;){0,16}(?:${SETTING})?m)`);

/** The text as one line. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (found) => SHORT_ESCAPES[found] ?? `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A document, such as JSON, whose lines stay as they are. */
export function printableLines(text: string): string {
  return text.split("\n").map(printable).join("\n");
}

/** A message that may span lines. All but the first are indented, so that none can pass for a message of its own. */
export function printableMessage(text: string): string {
  return printableLines(text).replace(/\n(?=[^ \n])/g, "\n  ");
}

/** Pulumi also reads "<{%" as the start of a colour's name, and fails on one that it does not know. */
export function printableByPulumi(text: string): string {
  return printableMessage(text).replaceAll("<{%", "<{\\u0025");
}

/** A line of a log with its colours, which end with the line. `clean` is given each text between them. */
export function printableInColour(line: string, clean: (text: string) => string): string {
  const parts = line.split(COLOUR).map((part, index) => (index % 2 === 1 ? part : printable(clean(part))));
  return parts.join("") + (parts.length > 1 ? `${ESCAPE}[0m` : "");
}
