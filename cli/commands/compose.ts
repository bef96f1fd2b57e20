import { stringify } from "yaml";
import { hide, mask, maskName, readText } from "../../provider/basics";
import { literal, parseDotenv } from "../../provider/command";
import { readAllSecrets, render as renderStack } from "../../provider/projects";
import { isMapping } from "../../sdk/manifest/yaml";
import { findStack } from "../deployed-stack";
import { coverOf, hideIfNamedSecret, type MaskOptions } from "../masking";
import type { GlobalOptions } from "../options";
import { printPrivately, warn } from "../output";
import { loadModel } from "../project";

export async function render(name: string, options: GlobalOptions & MaskOptions): Promise<void> {
  const { source } = findStack(loadModel(options), name);
  const { document, environment, warnings } = await renderStack(source, process.env);
  const fromFiles = source.envFiles.flatMap((path) => [...parseDotenv(readText(path).text, path).values]);
  for (const [key, value = ""] of [...Object.entries(environment), ...fromFiles]) hideIfNamedSecret(key, value);
  // Compose splits a command into words, and takes the quotes and backslashes out of them.
  for (const { values } of await readAllSecrets(source)) {
    const words = [...values.values()].flatMap((value) => value.split(/[\s"']+/));
    for (const word of words) hide(word.replaceAll("\\", ""));
  }
  const json = JSON.stringify(document, (key, value: unknown) => {
    if (typeof value === "string") hideIfNamedSecret(key, literal(value));
    return value;
  });
  const cover = coverOf(options);
  warn(warnings);
  const covered = (_: string, value: unknown): unknown => {
    if (typeof value === "string") return mask(value, cover);
    return isMapping(value)
      ? Object.fromEntries(Object.entries(value).map(([key, each]) => [maskName(key, cover), each]))
      : value;
  };
  printPrivately(stringify(JSON.parse(json, covered), { lineWidth: 0 }).trimEnd());
}
