import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import {
  count,
  DockformError,
  editCommand,
  gather,
  inputError,
  listOf,
  messageOf,
  ownCommand,
  readText,
  replaceFile,
  type SopsSettings,
  scratchPath,
  shownPath,
  type TextFile,
} from "../../provider/basics";
import {
  checkEncryptable,
  decrypt as decryptFile,
  describeKey,
  differenceFromManifest,
  encrypt,
  formatOf,
  hasRulesFile,
  isEncrypted,
  keysOf,
  listsRecipients,
  lossesBetween,
  parseSecrets,
  readableNames,
  type SecretsFormat,
  withNewKeys,
  withValues,
} from "../../provider/command";
import { readSecrets } from "../../provider/projects";
import { sopsOf } from "../../sdk/manifest/build";
import { findManifest, readManifest } from "../../sdk/manifest/load";
import { secretFilesOf } from "../../sdk/manifest/model";
import type { GlobalOptions } from "../options";
import { print, printPrivately, remark, warn } from "../output";
import { loadModel } from "../project";
import { confirm } from "../prompt";

const EXAMPLES: Record<SecretsFormat, string> = {
  dotenv: "EXAMPLE_SECRET=change-me\n",
  yaml: "EXAMPLE_SECRET: change-me\n",
  json: '{ "EXAMPLE_SECRET": "change-me" }\n',
};

export async function create(given: string, options: GlobalOptions): Promise<void> {
  const path = resolve(given);
  const settings = settingsOf(options);
  if (existsSync(path)) throw inputError(`${shownPath(path)} already exists. Change it with "${editCommand(path)}".`);
  mkdirSync(dirname(path), { recursive: true });
  replaceFile(path, await encrypt(EXAMPLES[formatOf(path)], path, settings));
  warnOfUnusedRules(path, settings);
  warnOfReadableValues(path);
  print(`created ${shownPath(path)}`);
}

export async function edit(given: string, options: GlobalOptions): Promise<void> {
  const settings = settingsOf(options);
  const file = readText(resolve(given));
  const { path } = file;
  if (isEncrypted(file)) {
    const before = await decryptFile(file, settings);
    const after = await inEditor(before, path);
    if (after === before) return print("Nothing was changed.");
    replaceFile(path, await withValues(file, after, settings));
    const { missing, unlisted } = differenceFromManifest(file, settings);
    if (listsRecipients(settings) && missing.length + unlisted.length > 0)
      warn([
        `${shownPath(path)} keeps its keys, which are not the manifest's recipients. "${ownCommand("secrets", "rekey")}" changes them.`,
      ]);
  } else {
    // A key that does not work must show before the edit, which it would cost.
    await encrypt(EXAMPLES[formatOf(path)], path, settings);
    replaceFile(path, await encrypt(await inEditor(file.text, path), path, settings));
    warnOfUnusedRules(path, settings);
  }
  warnOfReadableValues(path);
  print(`encrypted ${shownPath(path)}`);
}

export async function decrypt(given: string, options: GlobalOptions): Promise<void> {
  const [path, settings] = [resolve(given), settingsOf(options)];
  const { values, warnings, encrypted } = await readSecrets(path, settings);
  warn(warnings);
  if (formatOf(path) === "dotenv") for (const [key, value] of values) printPrivately(`${key}=${value}`);
  else
    printPrivately((encrypted ? await decryptFile(readText(path), settings) : readText(path).text).replace(/\n$/, ""));
}

/** No file is replaced until all have been encrypted anew, and the user has agreed to each key that goes. */
export async function rekey(options: GlobalOptions & { skipConfirmation?: boolean }): Promise<void> {
  const model = loadModel(options);
  const files = secretFilesOf(model).map(readText);
  const plain = files.filter((file) => !isEncrypted(file));
  warn(plain.map(({ path }) => `${shownPath(path)} is not encrypted, and was left as it is`));
  const renewed = await gather(
    files.filter(isEncrypted).map(async (file) => ({ file, text: await withNewKeys(file, model.sops) })),
  );

  const losses = (await gather(renewed.map(({ file, text }) => lossesOf(file, text, model.sops)))).flat();
  for (const loss of losses) print(loss);
  if (losses.length > 0 && !options.skipConfirmation && !(await confirm('Type "yes" to go on: ', "yes")))
    return print("Nothing was changed.");
  if (files.some(({ path, text }) => readText(path).text !== text)) {
    print("A file has changed meanwhile, so this starts again.");
    return rekey(options);
  }
  for (const { file, text } of renewed) {
    replaceFile(file.path, text);
    const missing = listsRecipients(model.sops) ? differenceFromManifest({ ...file, text }, model.sops).missing : [];
    for (const key of new Set(missing.map((each) => describeKey(each))))
      warn([`${shownPath(file.path)} has key groups, so ${key} was not added. Give it a group in .sops.yaml.`]);
  }
  print(`Encrypted ${count(renewed.length, "file")} anew.`);
}

async function lossesOf({ path, text: old }: TextFile, text: string, settings: SopsSettings): Promise<string[]> {
  const wasReadable = readableNames(old, path);
  const exposed = readableNames(text, path).filter((name) => !wasReadable.includes(name));
  const opens = await decryptFile({ path, text, clean: false }, settings).then(
    () => true,
    () => false,
  );
  const losses = [
    ...lossesBetween(keysOf(old, path), keysOf(text, path)),
    ...(exposed.length > 0 ? [`the rule in .sops.yaml would leave ${listOf(exposed, 20)} UNENCRYPTED`] : []),
    ...(opens ? [] : ["YOUR keys on this machine would no longer open it"]),
  ];
  return losses.map((loss) => `${shownPath(path)}: ${loss}`);
}

function warnOfReadableValues(path: string): void {
  const names = readableNames(readText(path).text, path);
  const cause = 'A rule of sops, such as "encrypted_regex" or the ending "_unencrypted", does that.';
  if (names.length > 0) warn([`${shownPath(path)} holds ${listOf(names, 20)} UNENCRYPTED. ${cause}`]);
}

function warnOfUnusedRules(path: string, settings: SopsSettings): void {
  if (listsRecipients(settings) && hasRulesFile(path))
    warn([
      `${shownPath(path)} is encrypted for the manifest's recipients alone. Without that list, .sops.yaml would decide.`,
    ]);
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
      const editor = process.env.EDITOR || process.env.VISUAL || "vi";
      const { status } = spawnSync("/bin/sh", ["-c", `${editor} "$0"`, draft], { stdio: "inherit" });
      if (status !== 0) throw new DockformError("tool", `the editor failed, so ${shownPath(path)} is unchanged`);
      try {
        const edited = readText(draft).text;
        checkEncryptable(edited, path);
        warn(parseSecrets(edited, path).warnings);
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
