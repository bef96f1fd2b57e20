/** Gives the new text of an encrypted file: for its first encryption, for other values, or for other keys. */

import { existsSync, readFileSync } from "node:fs";
import { devNull } from "node:os";
import { dirname, join } from "node:path";
import { DockformError, inputError } from "../system/errors";
import { maskOutput } from "../system/masking";
import { type Environment, type Outcome, requireProgram, runProgram } from "../system/programs";
import type { SopsSettings } from "../system/specs";
import { readBytes, shownPath, type TextFile, withCleanCopies } from "../system/text";
import { checkEncryptable } from "./encryptable";
import { formatOf } from "./formats";
import { type Key, keysOf } from "./keys";
import { decrypt, formatFlags, open, sopsEnvironment } from "./sops";

const NO_RULES = `--config=${devNull}`;
const UNCHANGED = 200;

/** The keys are the manifest's recipients. Without any, they are those of `.sops.yaml`, or else of the key file. */
export async function encrypt(text: string, path: string, settings: SopsSettings): Promise<string> {
  checkEncryptable(text, path);
  const keys = configuredKeys(settings);
  const asksSops = !listsRecipients(settings) && (keys.length === 0 || hasRulesFile(path));
  const byRule = asksSops ? await encryptByRule(text, path, settings) : undefined;
  if (byRule) return byRule;
  if (keys.length > 0)
    return outputOf(await encryptWith([NO_RULES, ...keyFlags("--", keys)], text, path, settings), path);
  throw inputError(
    `there is no key to encrypt ${shownPath(path)} for. Set sops.age.key_file, sops.age.recipients or sops.pgp.recipients, or add a .sops.yaml.`,
  );
}

/** sops edits the file itself, so each of its keys and key groups stays as it is, and no key service need answer. */
export async function withValues(file: TextFile, text: string, settings: SopsSettings): Promise<string> {
  checkEncryptable(text, file.path);
  // After a text that it cannot read, sops calls its editor again. That then fails, since the draft has gone.
  const editor = `/bin/sh -c 'mv "$DOCKFORM_DRAFT" "$0"'`;
  return withCleanCopies([{ path: "values", text: forSops(text, file.path), clean: false }], ([draft]) =>
    changeCopy(file, [], settings, { DOCKFORM_DRAFT: draft, EDITOR: editor, SOPS_EDITOR: editor }),
  );
}

/**
 * Encrypts the values with a new data key. The manifest's recipients replace the file's age and PGP keys, and other
 * kinds stay. Only `.sops.yaml` can describe key groups, so it alone changes those. A key file only ever adds its key.
 */
export async function withNewKeys(file: TextFile, settings: SopsSettings): Promise<string> {
  const { groups } = keysOf(file.text, file.path);
  if ((groups.length > 1 || !listsRecipients(settings)) && hasRulesFile(file.path)) {
    const byRule = await encryptByRule(await decrypt(file, settings), file.path, settings);
    if (byRule) return byRule;
  }
  const { missing, unlisted } = differenceFromManifest(file, settings);
  const changes = groups.length > 1 ? [] : [...keyFlags("--add-", missing), ...keyFlags("--rm-", unlisted)];
  return changeCopy(file, ["--rotate", "--in-place", ...changes], settings);
}

/** The manifest's keys that the file lacks, and the file's age and PGP keys that its list of recipients lacks. */
export function differenceFromManifest(file: TextFile, settings: SopsSettings): { missing: Key[]; unlisted: Key[] } {
  const own = keysOf(file.text, file.path).groups.flat();
  const wanted = configuredKeys(settings);
  const without = (keys: Key[], others: Key[]): Key[] =>
    keys.filter(({ id }) => !others.some((other) => other.id.toLowerCase() === id.toLowerCase()));
  const replaceable = listsRecipients(settings) ? own.filter(({ kind }) => kind === "age" || kind === "pgp") : [];
  return { missing: without(wanted, own), unlisted: without(replaceable, wanted) };
}

export function listsRecipients({ ageRecipients, pgpRecipients }: SopsSettings): boolean {
  return ageRecipients.length + pgpRecipients.length > 0;
}

/** Whether sops would find a `.sops.yaml` from the file's folder. */
export function hasRulesFile(path: string): boolean {
  const folder = dirname(path);
  if (process.env.SOPS_CONFIG || existsSync(join(folder, ".sops.yaml"))) return true;
  return folder !== path && hasRulesFile(folder);
}

/** Undefined when no rule matches the file. */
async function encryptByRule(text: string, path: string, settings: SopsSettings): Promise<string | undefined> {
  const result = await encryptWith([`--filename-override=${path}`], text, path, settings);
  return /no matching creation rules|config file not found/.test(result.stderr) ? undefined : outputOf(result, path);
}

function encryptWith(flags: string[], text: string, path: string, settings: SopsSettings): Promise<Outcome> {
  const args = [...flags, "--encrypt", ...formatFlags(path), "/dev/stdin"];
  // sops opens its input by name, which works on a real pipe and not on the socket that Node would give it.
  return runProgram("/bin/sh", ["-c", 'cat | "$0" "$@"', requireProgram("sops"), ...args], {
    cwd: dirname(path),
    env: sopsEnvironment(settings),
    input: forSops(text, path),
  });
}

/** Has sops change a copy of the file, and returns the copy's new text. */
async function changeCopy(file: TextFile, flags: string[], settings: SopsSettings, env?: Environment): Promise<string> {
  const { accepted } = await open(file, settings);
  return withCleanCopies([{ ...file, text: accepted, clean: false }], async ([copy = ""]) => {
    const args = [NO_RULES, ...flags, ...formatFlags(file.path), copy];
    const result = await runProgram(requireProgram("sops"), args, { env: { ...sopsEnvironment(settings), ...env } });
    if (result.exitCode !== UNCHANGED) outputOf(result, file.path);
    return readFileSync(copy, "utf8");
  });
}

function outputOf({ ok, stdout, stderr }: Outcome, path: string): string {
  if (ok) return stdout;
  throw new DockformError("tool", `sops cannot encrypt ${shownPath(path)}: ${maskOutput(stderr).trim()}`);
}

/** In a .env file, sops takes an indented comment for a broken line. */
function forSops(text: string, path: string): string {
  return formatOf(path) === "dotenv" ? text.replace(/^[ \t]+/gm, "") : text;
}

function configuredKeys({ ageRecipients, ageKeyFile, pgpRecipients }: SopsSettings): Key[] {
  return [
    ...(ageRecipients.length > 0 ? ageRecipients : publicKeysOf(ageKeyFile)).map((id) => ({ kind: "age", id })),
    ...pgpRecipients.map((id) => ({ kind: "pgp", id: id.replaceAll(" ", "") })),
  ];
}

function keyFlags(prefix: string, keys: Key[]): string[] {
  return [...Map.groupBy(keys, ({ kind }) => kind)].map(
    ([kind, own]) => `${prefix}${kind}=${own.map(({ id }) => id).join(",")}`,
  );
}

function publicKeysOf(keyFile?: string): string[] {
  const text = keyFile && existsSync(keyFile) ? readBytes(keyFile).toString() : "";
  return [...text.matchAll(/^#\s*public key:\s*(age1\S+)/gim)].map(([, key]) => key as string);
}
