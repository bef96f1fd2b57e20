import { existsSync, readFileSync } from "node:fs";
import { devNull } from "node:os";
import { dirname } from "node:path";
import { DockformError } from "../errors";
import type { SopsSettings } from "../specs";
import { requireProgram, runProgram } from "../system/programs";
import { shownPath } from "../system/text";
import { parseDotenv } from "./dotenv";
import { hide, mask } from "./masking";
import { AS_DOTENV, sopsEnvironment } from "./sops";

/**
 * Encrypts a secrets file's text for the manifest's recipients. Without any, it is for those of the file's `previous`
 * text, and failing that for those of a `.sops.yaml`.
 */
export async function encrypt(text: string, path: string, settings: SopsSettings, previous = ""): Promise<string> {
  checkEncryptable(text, path);
  const configured = {
    age: settings.ageRecipients.length > 0 ? settings.ageRecipients : publicKeysOf(settings.ageKeyFile),
    pgp: settings.pgpRecipients,
  };
  const earlier = {
    age: captures(previous, /^sops_age__\S+_recipient=(\S+)/gm),
    pgp: captures(previous, /^sops_pgp__\S+_fp=(\S+)/gm),
  };
  const recipients = [configured, earlier].find(({ age, pgp }) => age.length + pgp.length > 0);
  const keys = Object.entries(recipients ?? {}).flatMap(([kind, list]) =>
    list.length > 0 ? `--${kind}=${list.join(",")}` : [],
  );
  const args = [
    recipients ? `--config=${devNull}` : `--filename-override=${path}`,
    ...keys,
    "--encrypt",
    ...AS_DOTENV,
    "/dev/stdin",
  ];
  // sops opens its input by name, which works on a real pipe and not on the socket that Node would give it.
  const result = await runProgram("/bin/sh", ["-c", 'cat | "$0" "$@"', requireProgram("sops"), ...args], {
    cwd: dirname(path),
    env: sopsEnvironment(settings),
    input: text.replace(/^[ \t]+/gm, ""),
  });
  if (result.ok) return result.stdout;
  if (!recipients) {
    throw new DockformError(
      "input",
      `there is no key to encrypt ${shownPath(path)} for. Set sops.age.key_file, sops.age.recipients or sops.pgp.recipients.`,
    );
  }
  throw new DockformError("tool", `sops cannot encrypt ${shownPath(path)}: ${mask(result.stderr.trim())}`);
}

/** sops reads one value a line and leaves names unencrypted, so the rest of a longer value would stay readable. */
export function checkEncryptable(text: string, path: string): void {
  const values = parseDotenv(text, path);
  for (const value of values.values()) hide(value);
  const long = [...values].find(([, value]) => value.includes("\n"))?.[0];
  if (long)
    throw new DockformError(
      "input",
      `${shownPath(path)}: sops cannot encrypt ${long}, whose value spans several lines. Put it on one, in base64 for example.`,
    );
  const stray = text.split("\n").findIndex((line) => !/^\s*($|#|(export\s+)?[^=\s]+\s*=)/.test(line));
  if (stray >= 0)
    throw new DockformError("input", `${shownPath(path)}:${stray + 1}: the line is neither KEY=value nor a comment`);
}

function publicKeysOf(keyFile?: string): string[] {
  return keyFile && existsSync(keyFile)
    ? captures(readFileSync(keyFile, "utf8"), /^#\s*public key:\s*(age1\S+)/gim)
    : [];
}

function captures(text: string, pattern: RegExp): string[] {
  return [...text.matchAll(pattern)].map((match) => match[1] as string);
}
