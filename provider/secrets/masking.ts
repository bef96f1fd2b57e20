const STARS = "********";
/** Shorter values are masked only as whole words: hiding each "1" would leave no message readable. */
const SHORTEST_ANYWHERE = 4;

const given = new Set<string>();
const hidden = new Set<string>();
let pattern: RegExp | undefined;

/** Keeps a value out of all the text that this process passes through `mask`. */
export function hide(value: string): void {
  given.add(value);
  // Logs split values into lines, JSON and URLs escape them, and Compose doubles each "$".
  const forms = [value, ...value.split("\n"), value.split("$").join("$$"), encodeURIComponent(value.toWellFormed())];
  const quoted = JSON.stringify(value).slice(1, -1);
  for (const form of [...forms, quoted, JSON.stringify(quoted).slice(1, -1)].map((text) => text.trim())) {
    if (!form || hidden.has(form)) continue;
    hidden.add(form);
    pattern = undefined;
  }
}

/** For another process that prints messages about the same things. */
export function hiddenValues(): string[] {
  return [...given];
}

export function mask(text: string, cover: (value: string) => string = () => STARS): string {
  if (hidden.size === 0) return text;
  pattern ??= new RegExp(
    [...hidden]
      .sort((a, b) => b.length - a.length)
      .map(toPattern)
      .join("|"),
    "g",
  );
  return text.replace(pattern, (value) => cover(value));
}

function toPattern(value: string): string {
  const literal = value.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return value.length >= SHORTEST_ANYWHERE ? literal : `(?<![A-Za-z0-9])${literal}(?![A-Za-z0-9])`;
}
