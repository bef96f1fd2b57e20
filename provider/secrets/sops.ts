import { existsSync, writeFileSync } from "node:fs";
import { digestOf } from "../digest";
import { DockformError } from "../errors";
import type { SopsSettings } from "../specs";
import { type Environment, FEW_COLLECTIONS, type Outcome, requireProgram, runProgram } from "../system/programs";
import { scratchPath } from "../system/scratch";
import { readText, shownPath, type TextFile, withCleanCopies } from "../system/text";
import { parseDotenv } from "./dotenv";
import { hide } from "./masking";

export const AS_DOTENV = ["--input-type", "dotenv", "--output-type", "dotenv"];
const NO_MATCHING_KEY = 128;

export interface Secrets {
  values: Map<string, string>;
  encrypted: boolean;
  /** A warning for each line that is neither a value nor a comment. */
  skipped: string[];
}

// Keyed by the file's content, so that sops runs once for each file and an edit is never missed.
const decrypted = new Map<string, Promise<string>>();

export async function readSecrets(path: string, settings: SopsSettings): Promise<Secrets> {
  const file = readText(path);
  const encrypted = isEncrypted(file);
  let text = file.text;
  if (encrypted) {
    const key = digestOf([file.text, settings]);
    if (!decrypted.has(key)) decrypted.set(key, decrypt(file, settings));
    text = await (decrypted.get(key) as Promise<string>).catch((error: unknown) => {
      decrypted.delete(key);
      throw error;
    });
  }
  const skipped: string[] = [];
  const values = parseDotenv(text, path, (line) =>
    skipped.push(`${shownPath(path)}:${line} is not KEY=value, and is skipped. Quote a value that spans lines.`),
  );
  for (const value of values.values()) hide(value);
  return { values, encrypted, skipped };
}

/** Any trace of sops counts: a damaged file must fail, and not be deployed as its ciphertext. */
export function isEncrypted(file: TextFile): boolean {
  return /^\s*sops_mac=|ENC\[AES256_GCM,/m.test(file.text);
}

export async function decrypt(file: TextFile, settings: SopsSettings): Promise<string> {
  const sops = requireProgram("sops");
  const env = { ...FEW_COLLECTIONS, ...sopsEnvironment(settings) };
  // Editors add blank lines and trailing spaces, which sops takes for damage.
  const tidy = `${file.text
    .replace(/^[ \t]*\n/gm, "")
    .replace(/^(sops_.*?|.*ENC\[.*\])[ \t]+$/gm, "$1")
    .trimEnd()}\n`;
  const attempt = (text: string): Promise<Outcome> =>
    withCleanCopies([{ ...file, text, clean: file.clean && text === file.text }], (paths) =>
      runProgram(sops, ["--decrypt", ...AS_DOTENV, ...paths], { env }),
    );
  let result = await attempt(tidy);
  // A byte-order mark that was there when the file was encrypted is part of its first name, and CRLF of its values.
  if (!result.ok && !file.clean && result.exitCode !== NO_MATCHING_KEY) {
    const marked = await attempt(`\uFEFF${tidy}`);
    if (marked.ok) result = marked;
  }
  if (result.ok) return result.stdout.replace(/^\uFEFF/, "").replace(/\r$/gm, "");
  const cause = result.exitCode === NO_MATCHING_KEY ? noKey(settings) : damage(result.stderr, file);
  throw new DockformError("tool", `sops cannot decrypt ${shownPath(file.path)}: ${cause}`);
}

export function sopsEnvironment(settings: SopsSettings): Environment {
  const env: Environment = { ...process.env };
  if (settings.ageKeyFile) {
    if (!existsSync(settings.ageKeyFile)) {
      throw new DockformError("input", `sops.age.key_file: ${shownPath(settings.ageKeyFile)} does not exist`);
    }
    env.SOPS_AGE_KEY_FILE = settings.ageKeyFile;
  }
  if (settings.pgpKeyring) env.GNUPGHOME = settings.pgpKeyring;
  if (settings.pgpLoopback) {
    // sops takes this variable as the path of one program, without arguments.
    env.SOPS_GPG_EXEC = scratchPath("gpg");
    writeFileSync(env.SOPS_GPG_EXEC, '#!/bin/sh\nexec gpg --pinentry-mode loopback "$@"\n', { mode: 0o700 });
  }
  return env;
}

function noKey(settings: SopsSettings): string {
  const places = [settings.ageKeyFile, settings.pgpKeyring].flatMap((path) => (path ? [shownPath(path)] : []));
  return (
    `no key in ${places.join(" or ") || "sops's default places"} opens it. ` +
    "Point sops.age.key_file or sops.pgp.keyring_dir at a key that it was encrypted for."
  );
}

/** sops quotes the lines that it cannot read, so its own words are never passed on. */
function damage(stderr: string, file: TextFile): string {
  if (stderr.includes("MAC mismatch")) return "it was changed after it was encrypted (MAC mismatch).";
  const lines = file.text.split("\n");
  const bad = lines.findIndex((line) => !/^\s*$|^#|^sops_|ENC\[AES256_GCM,|=$|_unencrypted=/.test(line));
  const where = bad < 0 ? "it is damaged" : `line ${bad + 1} is not an encrypted KEY=value line`;
  return `${where}. Restore it from version control, and change it with "dockform secrets edit".`;
}
