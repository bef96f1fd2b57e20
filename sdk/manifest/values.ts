/** Turns an `environment` and a `secrets` block into the model, wherever in the manifest they stand. */

import { resolve } from "node:path";
import { type SecretsSource, type StackSource, shownPath } from "../../provider/basics";
import { isFile, isFolder } from "./discovery";
import type { Path, Problems } from "./problems";
import type { EnvironmentData, SecretsData } from "./values-schema";

export type Values = Pick<StackSource, "envFiles" | "inline" | "secrets">;

/** A place in the manifest. Its paths start from `folder`, and its commands run there. */
export interface Origin {
  at: Path;
  folder: string;
  problems: Problems;
}

export function valuesOf(data: { environment?: EnvironmentData; secrets?: SecretsData }, origin: Origin): Values {
  const inline = inlineValues(data.environment?.inline);
  for (const variable of Object.keys(inline).filter((each) => /^$|[=\0]/.test(each))) {
    const at = [...origin.at, "environment", "inline", variable];
    origin.problems.add(at, 'the name of a variable cannot be empty, or hold "="');
  }
  return {
    envFiles: existingFiles(["environment", "files"], data.environment?.files, origin),
    inline,
    secrets: secretsOf(data.secrets, origin),
  };
}

export function secretsOf({ sops, commands = [] }: SecretsData = {}, origin: Origin): SecretsSource[] {
  const { at, folder, problems } = origin;
  const files = existingFiles(["secrets", "sops"], sops, origin);
  checkNamesOfSecretFiles(files, [...at, "secrets", "sops"], problems);
  for (const [index, [program]] of commands.entries())
    if (program?.trim() === "") problems.add([...at, "secrets", "commands", index], "the program's name is empty");
  const isNumbered = commands.length > 1;
  return [...files, ...commands.map((words, index) => ({ words, folder, number: isNumbered ? index + 1 : undefined }))];
}

export function checkNamesOfSecretFiles(files: string[], at: Path, problems: Problems): void {
  for (const file of files.filter((path) => !/\.(env|ya?ml|json)$/i.test(path)))
    problems.add(at, `${shownPath(file)}: the name of a secrets file must end in .env, .yaml, .yml or .json`);
}

/** A missing folder is one problem, and not one for each of its files. */
export function existingFiles(field: Path, paths: string[] | undefined, { at, folder, problems }: Origin): string[] {
  return (paths ?? []).flatMap((path, index) => {
    if (!path.trim()) return [];
    const file = resolve(folder, path);
    if (!isFile(file) && isFolder(folder)) problems.add([...at, ...field, index], `${shownPath(file)} does not exist`);
    return file;
  });
}

/** The last value of a key wins. */
export function inlineValues(inline: string[] | Record<string, string> = {}): Record<string, string> {
  if (!Array.isArray(inline)) return inline;
  return Object.fromEntries(
    inline.map((entry) => [entry.slice(0, entry.indexOf("=")), entry.slice(entry.indexOf("=") + 1)]),
  );
}
