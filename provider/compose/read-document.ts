/** Has Compose print a stack's document. */

import { inputError } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { BRIEF_GO_RUN, type Environment, type Outcome } from "../system/programs";
import type { StackSource } from "../system/specs";
import { parseYamlFile } from "../system/yaml";
import type { ComposeDocument } from "./document";
import { type Invocation, runOnStack, writtenTextOf } from "./invocation";
import { explainRejection } from "./rejection";

/** Runs `compose config` with these flags. */
export async function readDocument(
  source: StackSource,
  env: Environment,
  flags: string[] = [],
): Promise<{ document: ComposeDocument; stderr: string }> {
  const config = ["config", ...flags];
  const { ok, stdout, stderr } = await runBriefly(source, [...config, "--format=json"], env);
  if (ok) return { document: JSON.parse(stdout) as ComposeDocument, stderr };
  if (stderr.includes("types.SSHKey")) return { document: await readWithSshKeys(source, env, config), stderr };
  throw inputError(await explainRejection(source, env, stderr));
}

/**
 * Compose's environment also feeds the stack, so Go's settings are kept from one that may read them. It may name them, or
 * bring in files that we have not read. An `env_file` can still pass them on, and the stack is then rendered again.
 */
async function runBriefly(source: StackSource, args: string[], env: Environment): Promise<Outcome> {
  if (/GOGC|GOMAXPROCS|include|extends/.test(writtenTextOf(source))) return runConfig(source, args, { env });
  const outcome = await runConfig(source, args, { env, settings: BRIEF_GO_RUN });
  const isUntouched = outcome.ok && !Object.values(BRIEF_GO_RUN).some((value) => outcome.stdout.includes(value));
  return isUntouched ? outcome : runConfig(source, args, { env });
}

async function runConfig(source: StackSource, args: string[], invocation: Invocation): Promise<Outcome> {
  const outcome = await runOnStack(source, args, { ...invocation, mostOutput: LIMITS.document });
  if (outcome.printedTooMuch) throw largerThan("as Compose renders it, with its env files, the stack", LIMITS.document);
  return outcome;
}

/** Compose cannot print `build.ssh: [id=path]` as JSON. The keys are taken from its YAML, and all else from its JSON. */
async function readWithSshKeys(source: StackSource, env: Environment, config: string[]): Promise<ComposeDocument> {
  const print = async (format: string, overlay?: string): Promise<string> => {
    const { ok, stdout, stderr } = await runConfig(source, [...config, `--format=${format}`], { env, overlay });
    if (!ok) throw inputError(await explainRejection(source, env, stderr));
    return stdout;
  };
  const { services = {} } = parseYamlFile(await print("yaml"), source.root)[0].toJS() as ComposeDocument;
  const withKeys = Object.keys(services).filter((name) => services[name]?.build?.ssh);
  const resets = withKeys.map((name) => `${JSON.stringify(name)}: { build: { ssh: !reset [] } }`);
  const document = JSON.parse(await print("json", `services: { ${resets.join(", ")} }`)) as ComposeDocument;
  for (const name of withKeys)
    Object.assign(document.services?.[name]?.build ?? {}, { ssh: services[name]?.build?.ssh });
  return document;
}
