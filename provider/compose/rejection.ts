/** Turns what Compose prints when it fails into a message that names the cause. */

import { stripVTControlCharacters } from "node:util";
import { parseDotenv } from "../secrets/dotenv";
import { readAllSecrets } from "../secrets/sources";
import { DockformError } from "../system/errors";
import { mask, maskName } from "../system/masking";
import type { Environment, Outcome } from "../system/programs";
import type { StackSource } from "../system/specs";
import { readText, shownPath } from "../system/text";
import { composeVersion, isOlder } from "./binary";
import { composeTextOf, envFilesOf, runOnStack } from "./invocation";

/** The newest version that we know of. An older one may not know a key that is spelt correctly. */
export const NEWEST_KNOWN_VERSION = "5.6.0";
/** Each empty variable costs one more run of Compose, to see whether it is the cause. */
const MOST_VARIABLES_TRIED = 20;

export async function explainRejection(source: StackSource, env: Environment, stderr: string): Promise<string> {
  const unreadable = explainEnvFile(stderr);
  if (unreadable) return unreadable;

  const complaint = complaintsOf(stderr);
  const version = await composeVersion();
  const isUnknownKey = /additional propert|must be one of the following/i.test(stderr);
  const tooOld =
    isUnknownKey && isOlder(version, NEWEST_KNOWN_VERSION)
      ? [`If it is spelt correctly, Compose ${version} is too old for it: upgrade Compose.`]
      : [];
  const causes = await emptyVariablesBehind(source, env, stderr, async (filled) => {
    const outcome = await runOnStack(source, ["config", "--quiet"], { env: filled });
    return complaintsOf(outcome.stderr) !== complaint;
  });
  const rejected = `Compose ${version} rejects it: ${complaint.replace("validating -: ", "compose.")}`;
  return [rejected, ...causes, ...tooOld].join("\n  ");
}

/**
 * A sentence for each empty variable that causes a fault, with where the empty value comes from. `makesADifference`
 * tells whether the fault changes in an environment where one of them has a value.
 */
export async function emptyVariablesBehind(
  source: StackSource,
  env: Environment,
  stderr: string,
  makesADifference: (filled: Environment) => Promise<boolean>,
): Promise<string[]> {
  const origins = await originsOfEmptyVariables(source, env, stderr);
  const sentences = [...origins]
    .slice(0, MOST_VARIABLES_TRIED)
    .map(async ([name, origin]) =>
      (await makesADifference({ ...env, [name]: "1" })) ? [`The variable ${maskName(name)} is empty: ${origin}.`] : [],
    );
  return (await Promise.all(sentences)).flat();
}

export function unsetVariables(stderr: string): string[] {
  return [...new Set([...stderr.matchAll(/The \\?"(\w+)\\?" variable is not set/g)].map(([, name]) => name as string))];
}

/** The end of what Compose printed, without its progress and its warnings, and with secrets masked. */
export function complaintsOf(stderr: string): string {
  const noise = /level=warning|^\s*WARN|^\s*(Container|Network|Volume|Image) \S+\s+[A-Z]\w+\s*$/;
  const lines = stripVTControlCharacters(stderr).split("\n");
  const kept = lines.filter((line) => line.trim() && !noise.test(line)).map((line) => mask(line.trim()));
  return [...new Set(kept)].slice(-15).join("\n  ");
}

/** Compose quotes the line of an env file that it cannot read, and that line may hold a secret. */
function explainEnvFile(stderr: string): string | undefined {
  const [, path, number, template] =
    /failed to read (.+?): (?:line (\d+):|Invalid template: "(.*)")/.exec(stderr) ?? [];
  if (!path) return undefined;
  const lines = readText(path).text.split("\n");
  const line = number ?? lines.findIndex((each) => each.includes(template as string)) + 1;
  const fix = template
    ? "Close each ${, or put the value in single quotes."
    : "Write it as KEY=value in UTF-8, and close each quote.";
  return `${shownPath(path)}${line ? `:${line}` : ""}: Compose cannot read this line. ${fix}`;
}

async function originsOfEmptyVariables(
  source: StackSource,
  env: Environment,
  stderr: string,
): Promise<Map<string, string>> {
  const mentioned = [...composeTextOf(source).matchAll(/\$\{?([A-Za-z_]\w*)/g)].map(([, name]) => name as string);
  const origins = new Map([...unsetVariables(stderr), ...mentioned].map((name) => [name, "nothing sets it"]));
  // Each layer overrides the ones before it, as in the rendering.
  const apply = (values: Iterable<[string, string | undefined]>, origin: string): void => {
    for (const [name, value] of values) {
      if (value === "") origins.set(name, `${origin} sets it to nothing`);
      else if (value !== undefined) origins.delete(name);
    }
  };
  for (const path of envFilesOf(source)) {
    const values = [...parseDotenv(readText(path).text, path).values];
    apply(
      values.map(([name, value]) => [name, /^\$\{?\w+\}?$/.test(value) ? "" : value]),
      shownPath(path),
    );
  }
  apply(Object.entries(env), "the caller's environment");
  apply(Object.entries(source.inline), 'the manifest\'s "environment.inline"');
  for (const { values, origin } of await readAllSecrets(source)) apply(values, origin);
  return origins;
}

export function succeeded(outcome: Outcome): Outcome {
  if (outcome.ok) return outcome;
  throw new DockformError("tool", `Compose failed: ${complaintsOf(`${outcome.stdout}\n${outcome.stderr}`)}`);
}
