import { stringify } from "yaml";
import { literal } from "../../provider/compose/document";
import { render as renderStack } from "../../provider/compose/render";
import { parseDotenv } from "../../provider/secrets/dotenv";
import { readText } from "../../provider/system/text";
import type { StackModel } from "../../sdk/manifest/model";
import { resolveKey } from "../../sdk/selection";
import { hideIfNamedSecret, type MaskOptions, masker } from "../masking";
import { printPrivately, warn } from "../output";
import type { GlobalOptions } from "../program";
import { loadModel } from "../project";

export async function render(name: string, options: GlobalOptions & MaskOptions): Promise<void> {
  const stacks = new Map(
    loadModel(options).contexts.flatMap((context) => context.stacks.map((stack) => [stack.key, stack])),
  );
  const { source } = stacks.get(resolveKey("stack", name, [...stacks.keys()])) as StackModel;
  const { document, environment, warnings } = await renderStack(source, process.env);
  const fromFiles = source.envFiles.flatMap((path) => [...parseDotenv(readText(path).text, path)]);
  for (const [key, value = ""] of [...Object.entries(environment), ...fromFiles]) hideIfNamedSecret(key, value);
  const json = JSON.stringify(document, (key, value: unknown) => {
    if (typeof value === "string") hideIfNamedSecret(key, literal(value));
    return value;
  });
  const cover = masker(options);
  warn(warnings);
  printPrivately(
    stringify(
      JSON.parse(json, (_, value: unknown) => (typeof value === "string" ? cover(value) : value)),
      { lineWidth: 0 },
    ).trimEnd(),
  );
}
