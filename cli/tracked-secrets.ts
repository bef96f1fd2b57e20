/** Finds what git tracks and should not: private keys, and secrets files that are not encrypted. */
import { realpathSync } from "node:fs";
import { resolve } from "node:path";
import { findProgram, readText, runProgram, shownPath } from "../provider/basics";
import { isEncrypted } from "../provider/command";

const PRIVATE_KEY = "AGE-SECRET-KEY-1[A-Z0-9]{50}|-----BEGIN [A-Z ]*PRIVATE KEY( BLOCK)?-----[[:space:]]*$";

/** Undefined outside a repository. */
export async function trackedSecrets(folder: string, secretFiles: string[]): Promise<string[] | undefined> {
  const git = findProgram("git");
  const list = async (...args: string[]): Promise<string[] | undefined> => {
    const { exitCode, stdout } = await runProgram(git as string, args, { cwd: folder });
    if (exitCode !== 0 && exitCode !== 1) return undefined;
    const paths = stdout.split("\0").filter(Boolean);
    return paths.map((path) => resolve(realpathSync(folder), path));
  };
  const tracked = git && (await list("ls-files", "-z", ":/"));
  if (!tracked) return undefined;
  const keys = [
    ...((await list("grep", "--cached", "-lzIE", "-e", PRIVATE_KEY, "--", ":/")) ?? []),
    ...tracked.filter((path) => path.includes("/private-keys-v1.d/")),
  ];
  const plain = secretFiles.filter((path) => tracked.includes(realpathSync(path)) && isReadable(path));
  return [
    ...keys.map((path) => `the private key ${shownPath(path)}`),
    ...plain.map((path) => `the unencrypted secrets in ${shownPath(path)}`),
  ];
}

/** A rule of sops can leave every value readable, and only its own notes encrypted. */
function isReadable(path: string): boolean {
  const file = readText(path);
  const encryptedValues = file.text
    .split("\n")
    .filter((line) => line.includes("ENC[") && !/^\s*(#|sops_|"?mac"?:)/.test(line));
  return !isEncrypted(file) || encryptedValues.length === 0;
}
