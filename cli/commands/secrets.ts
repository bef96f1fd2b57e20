import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { count } from "../../provider/changes";
import { DockformError, gather, messageOf } from "../../provider/errors";
import { checkEncryptable, encrypt } from "../../provider/secrets/encrypt";
import { decrypt as decryptFile, isEncrypted, readSecrets } from "../../provider/secrets/sops";
import type { SopsSettings } from "../../provider/specs";
import { scratchPath } from "../../provider/system/scratch";
import { readText, shownPath } from "../../provider/system/text";
import { sopsOf } from "../../sdk/manifest/build";
import { findManifest, readManifest } from "../../sdk/manifest/load";
import type { GlobalOptions } from "../options";
import { print, printPrivately, remark, warn } from "../output";
import { loadModel } from "../project";
import { confirm } from "../prompt";

export async function create(given: string, options: GlobalOptions): Promise<void> {
  const path = resolve(given);
  if (existsSync(path))
    throw new DockformError("input", `${shownPath(path)} already exists. Change it with "dockform secrets edit".`);
  const settings = settingsOf(options);
  mkdirSync(dirname(path), { recursive: true });
  replaceFile(path, await encrypt("EXAMPLE_SECRET=change-me\n", path, settings));
  print(`created ${shownPath(path)}`);
}

export async function edit(given: string, options: GlobalOptions): Promise<void> {
  const settings = settingsOf(options);
  const file = readText(resolve(given));
  const before = isEncrypted(file) ? await decryptFile(file, settings) : file.text;
  // Unless the manifest lists recipients, the file keeps its own: the key file names only this user.
  const sealing = isEncrypted(file) ? { ...settings, ageKeyFile: undefined } : settings;
  // A key that does not work must show before the edit, which it would cost.
  await encrypt("PROBE=\n", file.path, sealing, file.text);
  const after = await inEditor(before, file.path);
  if (after === before && isEncrypted(file)) return print("Nothing was changed.");
  replaceFile(file.path, await encrypt(after, file.path, sealing, file.text));
  print(`encrypted ${shownPath(file.path)}`);
}

export async function decrypt(given: string, options: GlobalOptions): Promise<void> {
  const { values } = await readSecrets(resolve(given), settingsOf(options));
  for (const [key, value] of values) printPrivately(`${key}=${value}`);
}

/** No file is replaced until all have been encrypted anew. */
export async function rekey(options: GlobalOptions): Promise<void> {
  const { contexts, sops } = loadModel(options);
  const files = [...new Set(contexts.flatMap(({ stacks }) => stacks.flatMap(({ source }) => source.secretFiles)))].map(
    readText,
  );
  warn(
    files
      .filter((file) => !isEncrypted(file))
      .map(({ path }) => `${shownPath(path)} is not encrypted, and was left as it is`),
  );
  const renewed = await gather(
    files
      .filter(isEncrypted)
      .map(
        async (file) => [file.path, await encrypt(await decryptFile(file, sops), file.path, sops, file.text)] as const,
      ),
  );
  for (const [path, text] of renewed) replaceFile(path, text);
  print(`Encrypted ${count(renewed.length, "file")} anew.`);
}

/** The rest of the manifest may be at fault for lack of the very file that is to be created. */
function settingsOf(options: GlobalOptions): SopsSettings {
  const file = findManifest(options.manifest);
  const { data, problems } = readManifest(file);
  const settings = sopsOf(data, dirname(file), problems);
  problems.throwIfAny((label) => label.startsWith("sops"));
  return settings;
}

/** An editor needs a file. It is in a folder of its own, so that the editor's backups go with it. */
async function inEditor(text: string, path: string): Promise<string> {
  const folder = scratchPath("edit");
  const draft = `${folder}/${basename(path)}`;
  mkdirSync(folder);
  try {
    writeFileSync(draft, text, { mode: 0o600 });
    for (;;) {
      // EDITOR is a command line, such as "code --wait".
      const { status } = spawnSync(
        "/bin/sh",
        ["-c", `${process.env.EDITOR || process.env.VISUAL || "vi"} "$0"`, draft],
        { stdio: "inherit" },
      );
      if (status !== 0) throw new DockformError("tool", `the editor failed, so ${shownPath(path)} is unchanged`);
      try {
        const edited = readText(draft).text;
        checkEncryptable(edited, path);
        return edited;
      } catch (error) {
        if (!process.stdin.isTTY) throw error;
        remark(messageOf(error));
        if (!(await confirm("Press Enter to edit it again, or Ctrl-D to give up: ", ""))) throw error;
      }
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function replaceFile(given: string, text: string): void {
  const path = existsSync(given) ? realpathSync(given) : given;
  const draft = `${path}.${process.pid}.new`;
  try {
    writeFileSync(draft, text, { mode: statSync(path, { throwIfNoEntry: false })?.mode ?? 0o600, flush: true });
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}
