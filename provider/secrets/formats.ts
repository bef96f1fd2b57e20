/** The formats of a secrets file. Its name tells which it has. No message shows a value. */
import type { Scalar } from "yaml";
import { type DockformError, inputError } from "../system/errors";
import { shownPath } from "../system/text";
import { aliasTargets, parseYamlFile, yamlLibrary } from "../system/yaml";
import { type ParsedVariables, parseDotenv, variableCounter } from "./dotenv";

export type SecretsFormat = "dotenv" | "yaml" | "json";

export function formatOf(path: string): SecretsFormat {
  if (/\.ya?ml$/i.test(path)) return "yaml";
  return /\.json$/i.test(path) ? "json" : "dotenv";
}

export function parseSecrets(text: string, path: string): ParsedVariables {
  return formatOf(path) === "dotenv" ? parseDotenv(text, path) : parseFlatMap(text, path);
}

export function parseFlatMap(text: string, path: string): ParsedVariables {
  const entries = flatEntries(text, path).map(({ name, value }) => [name, value] as const);
  return { values: new Map(entries), formerValues: new Map(), warnings: [], unlikeCompose: [] };
}

export interface FlatEntry {
  name: string;
  /** As it is written: `1.10` and `007` stay as they are. */
  value: string;
  isQuoted: boolean;
}

/** The entries of a YAML or JSON map without nesting. */
export function flatEntries(text: string, path: string): FlatEntry[] {
  const { isAlias, isMap, isScalar } = yamlLibrary();
  const fail = (problem: string, at = 0): DockformError =>
    inputError(`${shownPath(path)}:${text.slice(0, at).split("\n").length}: ${problem}`);
  const [document, second] = parseYamlFile(text, path);
  const invalidAt = document.errors[0]?.pos[0] ?? second?.range[0];
  if (invalidAt !== undefined) throw fail(`this is not valid ${formatOf(path).toUpperCase()}`, invalidAt);
  if (document.contents === null) return [];
  if (!isMap(document.contents)) throw fail("a secrets file must be a map from names to values");

  const [targets, names, count] = [aliasTargets(document), new Set<string>(), variableCounter(path)];
  return document.contents.items.map(({ key, value: given }) => {
    const name = isScalar(key) ? String(key.value ?? "") : "";
    const at = key?.range[0];
    // A mistyped line can make a value into a name.
    if (!/^[^=\s\0]+$/.test(name)) throw fail('the name of a variable cannot be empty, or hold "=" or a space', at);
    if (names.has(name)) throw fail("this name is set twice. Keep one.", at);
    names.add(name);
    const node = isAlias(given) ? targets.get(given) : given;
    if (node && !isScalar(node)) throw fail(`${name} is a list or a map. Each value must be one text.`, at);
    const value = textOf(node ?? undefined);
    count(name, value);
    if (value.includes("\0")) throw fail(`${name} holds a NUL character, which no variable can`, at);
    return { name, value, isQuoted: node?.type !== "PLAIN" };
  });
}

function textOf(node?: Scalar): string {
  const text = String(node?.value ?? "");
  return node?.type === "PLAIN" && /^(~|null|Null|NULL)$/.test(text) ? "" : text;
}
