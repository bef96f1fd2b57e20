import { mkdirSync } from "node:fs";
import { onTestFinished } from "vitest";
import { findProgram } from "../../provider/system/programs";
import type { Project } from "./project";

export const NEEDS_AGE = !findProgram("age-keygen") && "age is not installed";
export const NEEDS_GPG = !findProgram("gpg") && "gpg is not installed";

/** Makes a real key in the project, and returns its recipient. */
export async function ageKey(project: Project, file = "age.key") {
  return /age1\w+/.exec(await project.run("age-keygen", ["-o", file]))?.[0] as string;
}

export async function pgpKey(project: Project, folder = "gnupg") {
  const env = { GNUPGHOME: project.path(folder) };
  mkdirSync(env.GNUPGHOME, { mode: 0o700 });
  onTestFinished(async () => void (await project.run("gpgconf", ["--kill", "all"], { env })));
  await project.run(
    "gpg",
    ["--batch", "--passphrase", "", "--quick-generate-key", "test key", "future-default", "default", "never"],
    { env },
  );
  return /^fpr:+(\w+)/m.exec(await project.run("gpg", ["--list-keys", "--with-colons"], { env }))?.[1] as string;
}

/** Writes a secrets file with the real sops. */
export async function encrypted(project: Project, path: string, text: string, recipient: string) {
  project.write({ [path]: text });
  const key = recipient.startsWith("age1") ? `--age=${recipient}` : `--pgp=${recipient}`;
  await project.run("sops", ["--encrypt", "--in-place", key, path], { env: { GNUPGHOME: project.path("gnupg") } });
}
