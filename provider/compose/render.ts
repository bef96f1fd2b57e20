/** Asks Compose what a stack's files mean. The answer is for planning: Compose deploys from the files themselves. */

import { parseDotenv } from "../secrets/dotenv";
import { type LongerSecret, longerSecretsIn } from "../secrets/former-values";
import { readSecrets } from "../secrets/sops";
import { gather, inputError } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { hide, maskName, noteWritten } from "../system/masking";
import { editCommand } from "../system/own-command";
import { type Environment, FEW_COLLECTIONS, type Outcome } from "../system/programs";
import type { StackSource } from "../system/specs";
import { readText, shownPath } from "../system/text";
import { parseYamlFile } from "../system/yaml";
import { type ComposeDocument, contentsUsedBy, literally } from "./document";
import { refuseHugeEnvFiles } from "./env-file-sizes";
import { envFilesOf, type Invocation, runOnStack, writtenTextOf } from "./invocation";
import { explainRejection, unsetVariables } from "./rejection";

export interface Rendering {
  document: ComposeDocument;
  /** The process environment that the document was rendered in. */
  environment: Environment;
  /** The values of the variables that feed configs and secrets, from that environment or from an env file. */
  contentValues: Environment;
  longerSecrets: LongerSecret[];
  warnings: string[];
}

/**
 * Renders a stack's Compose files. Values rank, from low to high: env files, the caller's environment, inline values,
 * secrets. The upper three travel in the process environment, where Compose takes them byte for byte.
 */
export async function render(source: StackSource, caller: Environment): Promise<Rendering> {
  const secrets = await gather(source.secretFiles.map((path) => readSecrets(path, source.sops)));
  const environment: Environment = { ...caller, ...source.inline };
  for (const { values } of secrets) Object.assign(environment, Object.fromEntries(values));

  // Compose reads the values; this finds repeated keys and open quotes, whose lines Compose would print.
  for (const path of envFilesOf(source)) parseDotenv(readText(path).text, path);
  const files = source.files.map(readText);
  refuseHugeEnvFiles(source, files);
  for (const { text } of files) noteWritten(text);
  const { document, stderr } = await readDocument(source, environment);
  // No variable goes into a service's name, in whichever file it stands.
  noteWritten([source.root, ...Object.keys(document.services ?? {})].join("\n"));

  const plain = source.secretFiles.filter((_, index) => !secrets[index]?.encrypted);
  const warnings = [
    ...plain.map((path) => `${shownPath(path)} is not encrypted. Encrypt it with "${editCommand(path)}".`),
    ...secrets.flatMap((each) => each.warnings),
    ...unsetVariables(stderr).map((name) => `nothing sets the variable ${maskName(name)}, so it is empty`),
  ];
  const contentValues = await readContentValues(source, document, environment);
  return { document, environment, contentValues, longerSecrets: longerSecretsIn(secrets), warnings };
}

/**
 * The caller's variables that the stack may use. A program's changes to its own environment do not reach the
 * provider's process, so these travel with the stack.
 */
export function variablesFor(source: StackSource): Record<string, string> {
  const words = new Set(`${writtenTextOf(source)} PWD`.match(/\w+/g));
  const used = Object.entries(process.env).filter(([name]) => words.has(name) || name.startsWith("COMPOSE_"));
  return Object.fromEntries(used) as Record<string, string>;
}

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

/** Compose's environment also feeds the stack, so a stack that reads Go's setting is rendered again without ours. */
async function runBriefly(source: StackSource, args: string[], env: Environment): Promise<Outcome> {
  const outcome = await runConfig(source, args, { env: { ...FEW_COLLECTIONS, ...env } });
  return outcome.ok && !outcome.stdout.includes(FEW_COLLECTIONS.GOGC) ? outcome : runConfig(source, args, { env });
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

/** Compose prints the name of the variable behind a config or a secret, and not its value. */
async function readContentValues(
  source: StackSource,
  document: ComposeDocument,
  environment: Environment,
): Promise<Environment> {
  const used = Object.values(document.services ?? {}).flatMap((service) => contentsUsedBy(service, document));
  const names = [...new Set(used.flatMap(({ definition }) => definition.environment ?? []))];
  const values: Environment = Object.fromEntries(names.map((name) => [name, environment[name]]));

  const inEnvFiles = names.filter((name) => values[name] === undefined);
  if (inEnvFiles.length > 0) {
    // Env files have quotes, escapes and variables of their own, so Compose reads them, for a service made up here.
    const compose = { name: "values", services: { values: { image: "none", environment: inEnvFiles } } };
    const reader = { ...source, files: [], compose, envFiles: envFilesOf(source) };
    const found = literally((await readDocument(reader, environment)).document.services?.values?.environment);
    for (const name of inEnvFiles) values[name] = found?.[name] ?? undefined;
  }
  for (const { kind, definition } of used) if (kind === "secret") hide(values[definition.environment ?? ""] ?? "");
  return values;
}
