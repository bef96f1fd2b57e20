/** Asks Compose what a stack's files mean. The answer is for planning: Compose deploys from the files themselves. */

import { type LongerSecret, longerSecretsIn } from "../secrets/former-values";
import { readAllSecrets } from "../secrets/sources";
import { hide, maskName, noteWritten } from "../system/masking";
import type { Environment } from "../system/programs";
import type { StackSource } from "../system/specs";
import { readText } from "../system/text";
import { type ComposeDocument, contentsUsedBy, literally } from "./document";
import { decryptServiceEnvFiles, decryptStackEnvFiles } from "./encrypted-env";
import { refuseHugeEnvFiles } from "./env-file-names";
import { envFilesOf, envFilesReadBy, writtenTextOf } from "./invocation";
import { type Placement, placeMounts } from "./placement";
import { readDocument } from "./read-document";
import { unsetVariables } from "./rejection";

export interface Rendering {
  /** As it is deployed: with the host's paths in its mounts, and with its env files decrypted. */
  document: ComposeDocument;
  /** As Compose printed it. */
  written: ComposeDocument;
  /** Missing if nothing has to be brought to the host. */
  placement?: Placement;
  /** The variables that the document was rendered with, but for those of env files. */
  environment: Environment;
  /** The values of the variables that feed configs and secrets, from that environment or from an env file. */
  contentValues: Environment;
  longerSecrets: LongerSecret[];
  /** The variables that the stack's secrets set. */
  secretNames: string[];
  warnings: string[];
}

/**
 * Renders a stack's Compose files. Values rank, from low to high: env files, the caller's environment, inline values,
 * secrets. The upper three reach Compose byte for byte.
 */
export async function render(source: StackSource, caller: Environment): Promise<Rendering> {
  const secrets = await readAllSecrets(source);
  const stackEnvFiles = await decryptStackEnvFiles(source);
  const environment: Environment = { ...stackEnvFiles.plain, ...caller, ...source.inline };
  for (const { values } of secrets) Object.assign(environment, Object.fromEntries(values));

  refuseHugeEnvFiles(source);
  for (const path of source.files) noteWritten(readText(path).text);
  const { document: written, stderr } = await readDocument(source, environment);
  const document = structuredClone(written);
  // No variable goes into a service's name, in whichever file it stands.
  noteWritten([source.root, ...Object.keys(document.services ?? {})].join("\n"));

  const ofEnvFiles = await decryptServiceEnvFiles(source, document, environment);
  const { placement, warnings: ofMounts } = await placeMounts(source, document, environment);

  const warnings = [
    ...secrets.flatMap((each) => each.warnings),
    ...unsetVariables(stderr).map((name) => `nothing sets the variable ${maskName(name)}, so it is empty`),
    ...new Set([...stackEnvFiles.warnings, ...ofEnvFiles]),
    ...ofMounts,
  ];
  const contentValues = await readContentValues(source, document, environment);
  return {
    document,
    written,
    placement,
    environment,
    contentValues,
    longerSecrets: longerSecretsIn(secrets),
    secretNames: secrets.flatMap(({ values }) => [...values.keys()]),
    warnings,
  };
}

/**
 * The caller's variables that the stack may use. A program's changes to its own environment do not reach the
 * provider's process, so these travel with the stack.
 */
export function variablesFor(source: StackSource): Record<string, string> {
  const words = new Set(`${writtenTextOf(source)} PWD`.match(/\w+/g));
  const used = Object.keys(process.env).filter((name) => words.has(name) || name.startsWith("COMPOSE_"));
  return Object.fromEntries(used.map((name) => [name, process.env[name]])) as Record<string, string>;
}

/** Compose prints the name of the variable behind a config or a secret, and not its value. */
async function readContentValues(
  source: StackSource,
  document: ComposeDocument,
  environment: Environment,
): Promise<Environment> {
  const used = Object.values(document.services ?? {}).flatMap((service) => contentsUsedBy(service, document));
  const names = [...new Set(used.flatMap(({ definition }) => definition.environment ?? []))];
  const values = await readValues(source, environment, names);
  for (const { kind, definition } of used) if (kind === "secret") hide(values[definition.environment ?? ""] ?? "");
  return values;
}

/** The stack's values of these variables, from `environment` or from its env files. */
export async function readValues(source: StackSource, environment: Environment, names: string[]): Promise<Environment> {
  const values: Environment = Object.fromEntries(names.map((name) => [name, environment[name]]));
  const unset = names.filter((name) => values[name] === undefined);
  const texts = unset.length > 0 ? envFilesReadBy(source, environment).map((path) => readText(path).text) : [];
  const inEnvFiles = unset.filter((name) => texts.some((text) => text.includes(name)));
  if (inEnvFiles.length === 0) return values;

  // Env files have quotes, escapes and variables of their own, so Compose reads them, for a service made up here.
  const compose = { name: "values", services: { values: { image: "none", environment: inEnvFiles } } };
  const reader = { ...source, files: [], compose, envFiles: envFilesOf(source) };
  const found = literally((await readDocument(reader, environment)).document.services?.values?.environment);
  for (const name of inEnvFiles) values[name] = found?.[name] ?? undefined;
  return values;
}
