/** Reads secrets files, and has sops decrypt those that are encrypted. */

import { existsSync, writeFileSync } from "node:fs";
import { digestOf } from "../system/digest";
import { DockformError, inputError } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { getOrCreate } from "../system/maps";
import { hide } from "../system/masking";
import { BRIEF_GO_RUN, type Environment, type Outcome, requireProgram, runProgram } from "../system/programs";
import { scratchPath } from "../system/scratch";
import type { SopsSettings } from "../system/specs";
import { readText, shownPath, type TextFile, withCleanCopies } from "../system/text";
import type { ParsedVariables } from "./dotenv";
import { NO_MATCHING_KEY, whyNotOpened } from "./failures";
import { formatOf, parseSecrets } from "./formats";

export interface Secrets extends ParsedVariables {
  encrypted: boolean;
}

// Keyed by the file's content, so that sops runs once for each file and an edit is never missed.
const decrypted = new Map<string, Promise<string>>();
const plainTexts = new Map<string, string>();

/** What sops has decrypted in this process, for another that would otherwise ask it again. */
export function exportPlainTexts(): [key: string, text: string][] {
  return [...plainTexts];
}

export function importPlainTexts(texts: [key: string, text: string][]): void {
  for (const [key, text] of texts) decrypted.set(key, Promise.resolve(text));
}

export async function readSecrets(path: string, settings: SopsSettings): Promise<Secrets> {
  const file = readText(path);
  const encrypted = isEncrypted(file);
  const text = encrypted ? await decryptOnce([file.text, settings], () => decrypt(file, settings)) : file.text;
  const variables = parseSecrets(text, path);
  for (const value of [...variables.values.values(), ...variables.formerValues.values()]) hide(value);
  return { ...variables, encrypted };
}

/** `subject` is all that the outcome depends on. */
export async function decryptOnce(subject: unknown, work: () => Promise<string>): Promise<string> {
  const key = digestOf(subject);
  const text = await getOrCreate(decrypted, key, work).catch((error: unknown) => {
    decrypted.delete(key);
    throw error;
  });
  plainTexts.set(key, text);
  return text;
}

/** Whether sops has added a variable of this name to an env file. */
export function isNoteOfSops(name: string): boolean {
  return /^sops_(mac|version|lastmodified|shamir_threshold|mac_only_encrypted|(un)?encrypted_\w+|\w+__list_\w+)$/.test(
    name,
  );
}

/** Any trace of sops counts: a damaged file must fail, and not be deployed as its ciphertext. */
export function isEncrypted(file: TextFile): boolean {
  return /^[ \t]*sops_mac=|ENC\[AES256_GCM,/m.test(file.text);
}

export async function decrypt(file: TextFile, settings: SopsSettings): Promise<string> {
  const { stdout } = await open(file, settings);
  return stdout.replace(/^\uFEFF/, "").replace(/\r$/gm, "");
}

/** Returns what sops printed, and the form of the file's text that it accepted. */
export async function open(
  file: TextFile,
  settings: SopsSettings,
  { format = formatOf(file.path), encoding }: { format?: string; encoding?: BufferEncoding } = {},
): Promise<{ stdout: string; accepted: string }> {
  const sops = requireProgram("sops");
  const env = { ...BRIEF_GO_RUN, ...sopsEnvironment(settings) };
  const attempt = (text: string): Promise<Outcome> =>
    withCleanCopies([{ ...file, text, clean: file.clean && text === file.text }], (paths) =>
      runProgram(sops, ["--decrypt", ...formatFlags(file.path, format), ...paths], {
        env,
        encoding,
        mostOutput: LIMITS.document,
      }),
    );
  const accepted = format === "dotenv" ? tidied(file.text) : file.text;
  const result = await attempt(accepted);
  if (result.printedTooMuch) throw largerThan(`once it is decrypted, ${shownPath(file.path)}`, LIMITS.document);
  if (result.ok) return { stdout: result.stdout, accepted };
  // A byte-order mark that was there when the file was encrypted is part of its first name, and CRLF of its values.
  if (!file.clean && result.exitCode !== NO_MATCHING_KEY) {
    const marked = await attempt(`\uFEFF${accepted}`);
    if (marked.ok) return { stdout: marked.stdout, accepted: `\uFEFF${accepted}` };
  }
  throw new DockformError(
    "tool",
    `sops cannot decrypt ${shownPath(file.path)}: ${whyNotOpened(result, file, settings)}`,
  );
}

export function formatFlags(path: string, format: string = formatOf(path)): string[] {
  return ["--input-type", format, "--output-type", format];
}

/** Editors add blank lines and trailing spaces, which sops takes for damage in a .env file. */
function tidied(text: string): string {
  const isFromSops = (line: string): boolean =>
    line.startsWith("sops_") || (line.includes("ENC[") && line.trimEnd().endsWith("]"));
  const lines = text.split("\n").filter((line) => line.trim());
  const trimmed = lines.map((line) => (isFromSops(line) ? line.trimEnd() : line));
  return `${trimmed.join("\n").trimEnd()}\n`;
}

export function sopsEnvironment(settings: SopsSettings): Environment {
  const env: Environment = { ...process.env };
  if (settings.ageKeyFile) {
    if (!existsSync(settings.ageKeyFile)) {
      throw inputError(`sops.age.key_file: ${shownPath(settings.ageKeyFile)} does not exist`);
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
