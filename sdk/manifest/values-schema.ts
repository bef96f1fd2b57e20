/** The part of the manifest's schema that describes variables and secrets. */
import { z } from "zod";
import * as is from "./fields";
import { block, field } from "./fields";

export const REACHES = "A change recreates the services that it reaches.";

const COMMAND_ADVICE = "must be a list of a program and its arguments, such as [op, inject, -i, app.env.tpl]";

export const environment = block("EnvironmentSpec", {
  files: field(is.paths, `Env files; later ones win. Default: none. ${REACHES}`),
  inline: field(
    is.inline,
    `Values as \`KEY=value\` or as a map. They beat env files and the caller's environment. Default: none. ${REACHES}`,
  ),
});

export const secrets = block("SecretsSpec", {
  sops: field(
    is.paths,
    `SOPS-encrypted \`.env\`, YAML or JSON files. They beat the values of \`environment\`. Default: none. ${REACHES}`,
  ),
  commands: field(
    z.array(z.array(is.text, { error: COMMAND_ADVICE }).min(1, COMMAND_ADVICE)),
    `Programs with their arguments, such as \`[op, inject, -i, app.env.tpl]\`, that print \`KEY=value\` lines or a flat JSON object. Each runs without a shell, also in a preview. They beat \`sops\`. Default: none. ${REACHES}`,
  ),
});

export type EnvironmentData = z.output<typeof environment>;
export type SecretsData = z.output<typeof secrets>;
