import { isPair, isScalar, type Scalar, visit } from "yaml";
import { mask, maskName, parseDocuments, shownPath } from "../../provider/basics";
import { readSecrets } from "../../provider/projects";
import { findManifest, modelFromFile, readManifestText } from "../../sdk/manifest/load";
import { secretFilesOf } from "../../sdk/manifest/model";
import { Problems } from "../../sdk/manifest/problems";
import { Variables } from "../../sdk/manifest/variables";
import { parseYaml } from "../../sdk/manifest/yaml";
import { coverOf, hideIfNamedSecret, type MaskOptions } from "../masking";
import type { GlobalOptions } from "../options";
import { printPrivately } from "../output";

/** Prints the text as it was written, but for the values that hold a variable or a secret. It need not be valid otherwise. */
export async function render(options: GlobalOptions & MaskOptions): Promise<void> {
  const file = findManifest(options.manifest);
  const text = readManifestText(file);
  const problems = new Problems(shownPath(file));
  parseYaml(text, problems);
  problems.throwIfAny();
  if (!options.showSecrets) await hideStackSecrets(file);

  const variables = new Variables(text, process.env);
  const scalars: { node: Scalar; written: string; value: string; isName: boolean }[] = [];
  visit(parseDocuments(variables.masked)[0], {
    Scalar(role, node, [...parents]) {
      const written = typeof node.value === "string" ? node.value : (node.source ?? "");
      const { text: value } = variables.expand(written, (each, name) => {
        hideIfNamedSecret(name, each);
        return each;
      });
      const pair = parents.at(-1);
      if (role === "value" && isPair(pair) && isScalar(pair.key)) hideIfNamedSecret(String(pair.key.value), value);
      const [, name = "", assigned = ""] = /^(\w+)=(.*)$/s.exec(value) ?? [];
      hideIfNamedSecret(name, assigned);
      const isIdentifier = isPair(pair) && String(pair.key) === "identifier";
      scalars.push({ node, written, value, isName: role === "key" || isIdentifier });
    },
  });

  const cover = coverOf(options);
  let output = "";
  let at = 0;
  for (const { node, written, value, isName } of scalars) {
    const shown = isName ? maskName(value, cover) : mask(value, cover);
    if (shown === written || !node.range) continue;
    const [start, end] = node.range;
    const isPlain = node.type === "PLAIN" && /^([\w/~.]([\w/~.@=+*-]|:(?=.))*)?$/.test(shown);
    output +=
      variables.masked.slice(at, start) +
      (isPlain ? shown : JSON.stringify(shown)) +
      (variables.masked[end - 1] === "\n" ? "\n" : "");
    at = end;
  }
  printPrivately(variables.unmask(output + variables.masked.slice(at)).trimEnd());
}

/**
 * A manifest that is not valid, or a file that cannot be opened here, has no secrets that this machine knows. No secrets
 * command is run, since people read a manifest to decide whether to trust it.
 */
async function hideStackSecrets(file: string): Promise<void> {
  const reading = async (): Promise<unknown> => {
    const model = modelFromFile(file);
    return Promise.allSettled(secretFilesOf(model).map((path) => readSecrets(path, model.sops)));
  };
  await reading().catch(() => undefined);
}
