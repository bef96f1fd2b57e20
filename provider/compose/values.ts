/**
 * Hands a stack's values to Compose without making them Compose's own settings. In its environment, a `DOCKER_*`, a proxy
 * or a `PATH` would steer it and each program that it starts. So there each value has another name, and an env file of
 * ours gives it its own name back. No value lies in that file.
 */

import { parseDotenv } from "../secrets/dotenv";
import { type Environment, VALUE_PREFIX } from "../system/programs";
import type { TextFile } from "../system/text";

/** These say what the project is: its name and profiles, and the folders that `~` and `${PWD}` stand for. */
const DESCRIBES_PROJECT = /^(COMPOSE_\w+|HOME|PWD)$/;
/** Flags say how a daemon is secured. These would override them, even if they are the deployer's. */
const TLS_SETTING = /^DOCKER_(TLS|TLS_VERIFY|CERT_PATH)$/;
/** An env file cannot hold every name, and no program reads the others. */
const PLAIN_NAME = /^[A-Za-z_]\w*$/;

export interface PassedValues {
  /** For Compose's process. */
  environment: Environment;
  /** The values that have another name there. */
  renamed: string[];
}

export function passValues(values: Environment): PassedValues {
  const isRenamed = (name: string, value: string): boolean =>
    TLS_SETTING.test(name) || (value !== process.env[name] && PLAIN_NAME.test(name) && !DESCRIBES_PROJECT.test(name));
  const environment: Environment = {};
  const renamed: string[] = [];
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined) continue;
    if (isRenamed(name, value)) renamed.push(name);
    environment[isRenamed(name, value) ? VALUE_PREFIX + name : name] = value;
  }
  return { environment, renamed };
}

/** The stack's env files, changed so that the renamed values rank above theirs, also where one of their lines uses one. */
export function withRenamedValues(files: TextFile[], renamed: string[]): TextFile[] {
  if (renamed.length === 0) return files;
  const text = renamed.map((name) => `${name}=\${${VALUE_PREFIX}${name}}\n`).join("");
  const ours = { path: "dockform-values.env", text, clean: false };
  // A second copy comes last, for lines in a form that only Compose reads.
  return files.length > 0 ? [ours, ...files.map((file) => withoutKeys(file, renamed)), ours] : [ours];
}

/** Each line stays where it is, since Compose's errors give its number. */
function withoutKeys(file: TextFile, keys: string[]): TextFile {
  const { firstLines } = parseDotenv(file.text, file.path);
  const replaced = keys.filter((key) => firstLines.has(key));
  if (replaced.length === 0) return file;
  const lines = file.text.split("\n");
  for (const key of replaced) {
    const index = (firstLines.get(key) as number) - 1;
    lines[index] = (lines[index] as string).replace(/\w+\s*=/, "DOCKFORM_REPLACED_$&");
  }
  return { ...file, text: lines.join("\n"), clean: false };
}
