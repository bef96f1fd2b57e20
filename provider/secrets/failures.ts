/** Says why sops could not open a file. */
import { editCommand } from "../system/own-command";
import type { Outcome } from "../system/programs";
import type { SopsSettings } from "../system/specs";
import { shownPath, type TextFile } from "../system/text";
import { formatOf } from "./formats";
import { describeKey, type Key, keysOf } from "./keys";

export const NO_MATCHING_KEY = 128;
const LOCAL_KINDS = ["age", "pgp"];

export function whyNotOpened({ exitCode, stderr }: Outcome, file: TextFile, settings: SopsSettings): string {
  return exitCode === NO_MATCHING_KEY ? noKey(stderr, file, settings) : damage(stderr, file);
}

function noKey(stderr: string, file: TextFile, settings: SopsSettings): string {
  const { groups, threshold } = keysOf(file.text, file.path);
  const failed = groups.filter((_, index) => !stderr.includes(`Group ${index}: SUCCESS`)).flat();
  const services = failed.filter(({ kind }) => !LOCAL_KINDS.includes(kind));
  const places = [settings.ageKeyFile, settings.pgpKeyring].flatMap((path) => (path ? [shownPath(path)] : []));
  const noLocalKey =
    `no key in ${places.join(" or ") || "sops's default places"} opens it. ` +
    "Point sops.age.key_file or sops.pgp.keyring_dir at a key that it was encrypted for.";

  const causes = services.map((key) => `${describeKey(key)} failed: ${reasonFor(key, stderr)}`);
  const missing = failed.filter((key) => !services.includes(key));
  if (threshold > 1) {
    const lacking = missing.map((key) => `this machine lacks ${describeKey(key)}`);
    return `it takes a key from ${threshold} of its ${groups.length} key groups, and ${[...causes, ...lacking].join("; ")}.`;
  }
  return [...causes, ...(missing.length > 0 || causes.length === 0 ? [noLocalKey] : [])].join(". And ");
}

/** sops lists each key with its error below it, in lines that start with "|". They hold none of the file's values. */
function reasonFor({ id }: Key, stderr: string): string {
  const below = stderr.slice(Math.max(stderr.indexOf(id), 0));
  const lines = /FAILED\n((?: +(?:- )?\|.*\n)+)/.exec(below)?.[1] ?? "sops gives no reason";
  return lines
    .replace(/^ +(- )?\|/gm, "")
    .replace(/\s+/g, " ")
    .trim();
}

/** sops quotes the lines that it cannot read, so its own words are never passed on. */
function damage(stderr: string, file: TextFile): string {
  if (stderr.includes("MAC mismatch")) return "it was changed after it was encrypted (MAC mismatch).";
  const lines = formatOf(file.path) === "dotenv" ? file.text.split("\n") : [];
  const bad = lines.findIndex((line) => !/^\s*$|^#|^sops_|ENC\[AES256_GCM,|=$|_unencrypted=/.test(line));
  const where = bad < 0 ? "it is damaged" : `line ${bad + 1} is not an encrypted KEY=value line`;
  return `${where}. Restore it from version control, and change it with "${editCommand(file.path)}".`;
}
