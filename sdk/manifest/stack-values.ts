/** Gathers a stack's variables and secrets from all the places that give it some. */

import { envFilesOf } from "../../provider/projects";
import type { Finds, StackFinds } from "./discovery";
import type { Path, Problems } from "./problems";
import type { ContextData } from "./schema";
import type { StackEntry } from "./stack-entries";
import { checkNamesOfSecretFiles, existingFiles, type Values, valuesOf } from "./values";

interface Stack {
  context: { name: string; data: ContextData };
  key: string;
  entry: StackEntry;
  finds?: StackFinds;
  root: string;
  files: string[];
}

/**
 * Within each kind of value, the stack's beat its context's, and those for one of its hosts beat both. `alsoAt` has the
 * places in the manifest that these come from, beside the stack's entry.
 */
export function valuesOfStack(
  { context, key, entry: { at, data, onHosts }, finds, root, files }: Stack,
  { baseDir, problems }: { baseDir: string; problems: Problems },
): { values: Values; ofHost: Values; alsoAt: Path[] } {
  const [contextAt, hostAt] = [
    ["contexts", context.name],
    ["stacks", key],
  ];
  const withFinds = (values: Values, { envFiles = [], secretFiles = [] }: Partial<Finds> = {}): Values => {
    checkNamesOfSecretFiles(secretFiles, [...at, "secrets", "sops"], problems);
    return { ...values, envFiles: [...envFiles, ...values.envFiles], secrets: [...secretFiles, ...values.secrets] };
  };
  const origin = { at, folder: root, problems };
  const ofContext = withFinds(valuesOf(context.data, { at: contextAt, folder: baseDir, problems }), finds?.ofContext);
  const own = withFinds(valuesOf(data, origin), finds?.own);
  own.envFiles.push(...existingFiles(["envFile"], data.envFile, origin));
  const ofHost = withFinds(valuesOf(onHosts?.own ?? {}, { ...origin, at: hostAt }), finds?.ofHost);

  // Compose reads `.env` only while it is given no env file, and a context's files must not take that from a stack.
  if (ofContext.envFiles.length + ofHost.envFiles.length > 0) own.envFiles = envFilesOf({ root, files, ...own });
  const layers = [ofContext, own, ofHost];
  return {
    values: {
      envFiles: [...new Set(layers.flatMap(({ envFiles }) => envFiles))],
      inline: Object.fromEntries(layers.flatMap(({ inline }) => Object.entries(inline))),
      secrets: layers.flatMap(({ secrets }) => secrets),
    },
    ofHost,
    alsoAt: [[...contextAt, "environment"], [...contextAt, "secrets"], ...(onHosts ? [hostAt] : [])],
  };
}
