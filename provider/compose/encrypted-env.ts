/** Compose reads env files as they are. This finds those that sops has encrypted, and supplies their plain values. */

import { type ParsedVariables, parseDotenv } from "../secrets/dotenv";
import { isNoteOfSops, readSecrets } from "../secrets/sops";
import { readIfEncrypted } from "../secrets/whole-file";
import { gather } from "../system/errors";
import type { Environment } from "../system/programs";
import type { StackSource } from "../system/specs";
import { readText } from "../system/text";
import { composeVersion, isOlder } from "./binary";
import { type ComposeDocument, escapeDollars, literal, type Service } from "./document";
import { envFilesNamedIn } from "./env-file-names";
import { envFilesOf } from "./invocation";
import { readDocument } from "./read-document";

/** From this version on, Compose tells which env files a service has. */
const LISTS_ENV_FILES = "2.35.0";
const CIPHERTEXT = /ENC\[AES256_GCM,[^\]]*\]/g;
const NOT_FOUND = `Its env file cannot be found. Upgrade Compose to ${LISTS_ENV_FILES} or later.`;
const DAMAGED = "An env file is decrypted only if it has its sops_mac line, and its lines end in LF or CRLF.";

/** The plain values of the stack's own env files, which feed Compose's interpolation. */
export async function decryptStackEnvFiles(source: StackSource): Promise<{ plain: Environment; warnings: string[] }> {
  const [plain, warnings]: [Environment, string[]] = [{}, []];
  for (const path of envFilesOf(source)) {
    const isEncrypted = Boolean(readIfEncrypted(path));
    // Compose reads the others. Parsing them here finds repeated keys and open quotes, whose lines Compose would print.
    const read = isEncrypted ? await readSecrets(path, source.sops) : parseDotenv(readText(path).text, path);
    if (isEncrypted) warnings.push(...warningsAbout(read));
    for (const [name, value] of read.values) {
      if (isEncrypted) plain[name] = value;
      else delete plain[name];
    }
  }
  return { plain, warnings };
}

function warningsAbout({ warnings, unlikeCompose }: ParsedVariables): string[] {
  return [...warnings, ...unlikeCompose];
}

/**
 * Changes `document`, and returns warnings. Each ciphertext is unique, so it shows which file's value Compose has chosen
 * for a variable.
 */
export async function decryptServiceEnvFiles(
  source: StackSource,
  document: ComposeDocument,
  environment: Environment,
): Promise<string[]> {
  const services = Object.values(document.services ?? {}).filter((service) => service.environment?.sops_mac);
  if (services.length === 0) return warningsOfCiphertext(document, DAMAGED);
  const isOld = isOlder(await composeVersion(), LISTS_ENV_FILES);
  const paths = isOld ? envFilesNamedIn(source).concat(envFilesOf(source)) : await askForEnvFiles(source, environment);
  const { plain, warnings } = await plainValuesIn([...new Set(paths)], source);

  for (const service of services) {
    const variables = Object.entries(service.environment ?? {}).filter(([key]) => !isNoteOfSops(key));
    const decrypt = (value: string): string =>
      escapeDollars(literal(value).replace(CIPHERTEXT, (found) => plain.get(found) ?? found));
    service.environment = Object.fromEntries(variables.map(([key, value]) => [key, value && decrypt(value)]));
  }
  return [...warnings, ...warningsOfCiphertext(document, isOld ? NOT_FOUND : DAMAGED)];
}

function warningsOfCiphertext({ services = {} }: ComposeDocument, advice: string): string[] {
  return Object.entries(services)
    .filter(([, { environment = {} }]) => JSON.stringify(environment).match(CIPHERTEXT))
    .map(([name]) => `service ${name} gets ciphertext in its environment. ${advice}`);
}

async function askForEnvFiles(source: StackSource, environment: Environment): Promise<string[]> {
  const { document } = await readDocument(source, environment, ["--no-env-resolution"]);
  const files = Object.values(document.services ?? {}).flatMap(({ env_file = [] }: Service) => env_file);
  return files.map((file) => literal(typeof file === "string" ? file : file.path));
}

/** By its ciphertext, each value in those of the files that are encrypted. */
async function plainValuesIn(
  paths: string[],
  { sops }: StackSource,
): Promise<{ plain: Map<string, string>; warnings: string[] }> {
  const files = paths.flatMap((path) => readIfEncrypted(path) ?? []);
  const secrets = await gather(files.map(({ path }) => readSecrets(path, sops)));
  const pairs = files.flatMap(({ path, text }, index) =>
    [...parseDotenv(text, path).values].flatMap(([name, written]) => {
      // Both sops and Compose ignore a comment after the ciphertext.
      const [ciphertext, value] = [written.match(CIPHERTEXT)?.[0], secrets[index]?.values.get(name)];
      return ciphertext === undefined || value === undefined ? [] : [[ciphertext, value] as const];
    }),
  );
  return { plain: new Map(pairs), warnings: secrets.flatMap(warningsAbout) };
}
