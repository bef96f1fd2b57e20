/** Refuses a text that sops would leave partly readable, or would not give back as it is. */
import { inputError } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { hide } from "../system/masking";
import { shownPath } from "../system/text";
import { flatEntries, formatOf, parseSecrets } from "./formats";

/** What sops may read as a number, a date or a truth value. */
const LOOKS_TYPED =
  /^([-+]?(\.?\d[\d_.]*([eE][-+]?\d+)?|0[xob][\da-f_]+|\.inf|\.nan)|\d{4}-\d\d?-\d\d?([T ].*)?|true|false)$/i;
const COMES_BACK_THE_SAME = /^(0|-?[1-9]\d{0,14}|true|false)$/;

/** In bytes: what sops adds to each line, and its notes on the keys. */
const ADDED = { toEachLine: 110, once: 65_536 };

export function checkEncryptable(text: string, path: string): void {
  const encryptedSize = (Buffer.byteLength(text) * 4) / 3 + text.split("\n").length * ADDED.toEachLine + ADDED.once;
  if (encryptedSize > LIMITS.file) throw largerThan(`once it is encrypted, ${shownPath(path)}`, LIMITS.file);
  const { values } = parseSecrets(text, path);
  for (const value of values.values()) hide(value);
  const reserved = [...values.keys()].find((name) =>
    formatOf(path) === "dotenv" ? name.startsWith("sops_") : name === "sops",
  );
  if (reserved)
    throw inputError(`${shownPath(path)}: sops keeps its own notes under the name ${reserved}. Choose another.`);
  const problem = formatOf(path) === "dotenv" ? problemInDotenv(text, values) : problemInMap(text, path);
  if (problem) throw inputError(shownPath(path) + problem);
}

/** sops reads one value a line and leaves names unencrypted, so the rest of a longer value would stay readable. */
function problemInDotenv(text: string, values: Map<string, string>): string | undefined {
  const long = [...values].find(([, value]) => value.includes("\n"))?.[0];
  if (long) return `: sops cannot encrypt ${long}, whose value spans several lines. Put it in a YAML secrets file.`;
  const stray = text.split("\n").findIndex((line) => !/^\s*($|#|(export\s+)?[^=\s]+\s*=)/.test(line));
  return stray < 0 ? undefined : `:${stray + 1}: the line is neither KEY=value nor a comment`;
}

function problemInMap(text: string, path: string): string | undefined {
  const altered = flatEntries(text, path).find(
    ({ value, isQuoted }) => !isQuoted && LOOKS_TYPED.test(value) && !COMES_BACK_THE_SAME.test(value),
  );
  return (
    altered &&
    `: put quotes around the value of ${altered.name}. sops would read it as a number or a date, and change it.`
  );
}
