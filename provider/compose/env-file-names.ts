import { dirname, resolve } from "node:path";
import { LIMITS, largerThan } from "../system/limits";
import type { StackSource } from "../system/specs";
import { readText, shownPath, statOfFile } from "../system/text";
import { parseYamlFile, yamlLibrary } from "../system/yaml";

/** The paths in `env_file` that the stack's own files spell out. */
export function envFilesNamedIn({ root, files, compose }: StackSource): string[] {
  const documents = [...files.map(readText), { path: root, text: JSON.stringify(compose ?? {}) }];
  const names = documents.flatMap(({ text, path }) => (text.includes("env_file") ? envFileNames(text, path) : []));
  return [...new Set(names.map((name) => resolve(files[0] ? dirname(files[0]) : root, name)))];
}

/**
 * Compose reads a service's `env_file` itself, and takes a minute and gigabytes for a huge one. This refuses those that
 * the stack's own files spell out. The limit on what Compose prints covers the others.
 */
export function refuseHugeEnvFiles(source: StackSource): void {
  for (const path of envFilesNamedIn(source)) {
    // Compose says what is wrong with a path that is no file.
    if ((statOfFile(path)?.size ?? 0) > LIMITS.file) throw largerThan(shownPath(path), LIMITS.file);
  }
}

function envFileNames(text: string, path: string): string[] {
  const { isPair, visit } = yamlLibrary();
  const names: string[] = [];
  visit(parseYamlFile(text, path)[0], {
    Scalar(role, { value }, parents) {
      if (role !== "key" && parents.some((each) => isPair(each) && String(each.key) === "env_file"))
        names.push(String(value));
    },
  });
  return names;
}
