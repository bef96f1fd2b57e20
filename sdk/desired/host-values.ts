/** Warns of a variable that one host of a stack sets in vain, because a stronger kind of value sets it too. */

import { maskName, readText } from "../../provider/basics";
import type { StackModel } from "../manifest/model";

const NAME_IN_ENV_FILE = /^[ \t]*(?:export[ \t]+)?([A-Z_][A-Z\d_]*)[ \t]*=/gm;

export function warningsOfHostValues({ ofHost, source }: StackModel, secretNames: string[]): string[] {
  if (!ofHost) return [];
  const inFiles = ofHost.envFiles.flatMap((path) =>
    [...readText(path).text.matchAll(NAME_IN_ENV_FILE)].map(([, name]) => name as string),
  );
  return [...new Set([...inFiles, ...Object.keys(ofHost.inline)])].flatMap((name) => {
    const start = `this host's own ${maskName(name)} has no effect, because`;
    if (secretNames.includes(name)) return `${start} a secret sets it too. Put it among this host's secrets.`;
    const losesToInline = Object.hasOwn(source.inline, name) && !Object.hasOwn(ofHost.inline, name);
    return losesToInline ? `${start} "environment.inline" sets it too. Put it among this host's inline values.` : [];
  });
}
