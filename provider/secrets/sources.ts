/** Reads secrets alike, whether they come from a file or from a command. */

import { gather } from "../system/errors";
import { editCommand } from "../system/own-command";
import type { SecretsSource, SopsSettings } from "../system/specs";
import { shownPath } from "../system/text";
import { describeCommand, parseOutput, runsOfThisProcess } from "./commands";
import type { ParsedVariables } from "./dotenv";
import { readSecrets } from "./sops";

export interface ReadSecrets extends ParsedVariables {
  /** The file or the command, for messages. */
  origin: string;
}

/** In the order of the sources. Of a name that several of them set, the last one's value counts. */
export function readAllSecrets({
  secrets,
  sops,
}: {
  secrets: SecretsSource[];
  sops: SopsSettings;
}): Promise<ReadSecrets[]> {
  return gather(secrets.map((source) => readSource(source, sops)));
}

export async function readSource(source: SecretsSource, sops: SopsSettings): Promise<ReadSecrets> {
  if (typeof source !== "string")
    return { ...parseOutput(await runsOfThisProcess.outputOf(source), source), origin: describeCommand(source) };
  const { encrypted, ...file } = await readSecrets(source, sops);
  const origin = shownPath(source);
  const ifPlain = encrypted ? [] : [`${origin} is not encrypted. Encrypt it with "${editCommand(source)}".`];
  return { ...file, origin, warnings: [...ifPlain, ...file.warnings] };
}
