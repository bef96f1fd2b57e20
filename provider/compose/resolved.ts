/**
 * Runs Compose on a document that needs none of the stack's variables any more. Its environment is then the deployer's
 * own, and so is that of the builder and of the credential helpers that it starts.
 */

import { rmSync, writeFileSync } from "node:fs";
import type { Daemon } from "../docker/daemon";
import { hide } from "../system/masking";
import { type Environment, type Outcome, VALUE_PREFIX } from "../system/programs";
import { scratchPath } from "../system/scratch";
import type { StackSource } from "../system/specs";
import { type ComposeOptions, runCompose } from "./binary";
import { type ComposeDocument, literal } from "./document";
import { readable } from "./read-back";
import { type Rendering, readValues } from "./render";

export interface RenderedStack {
  source: StackSource;
  rendering: Rendering;
}

/** They decide which image a service has, so a stack's own values of them count. */
const PROJECT_SETTINGS = ["DOCKER_DEFAULT_PLATFORM", "COMPOSE_COMPATIBILITY"];

/** `given` is made from parts of the rendered one. */
export async function runResolved(
  daemon: Daemon,
  stack: RenderedStack,
  given: ComposeDocument,
  args: string[],
  { env, ...options }: Pick<ComposeOptions, "env" | "onLine" | "signal" | "isAttached"> = {},
): Promise<Outcome> {
  const { root } = stack.source;
  const services = Object.entries(given.services ?? {}).map(([name, service]) => [name, readable(service)]);
  const { document, variables } = await withValues({ ...given, services: Object.fromEntries(services) }, stack);
  // An attached command needs the input for itself.
  const inFile = options.isAttached ? withTextsInVariables(document) : undefined;
  const [file, noValues] = [scratchPath("compose.json"), scratchPath("empty.env")];
  const project = [`--file=${inFile ? file : "-"}`, `--project-directory=${root}`, `--project-name=${document.name}`];
  try {
    writeFileSync(noValues, "");
    if (inFile) writeFileSync(file, inFile.text, { mode: 0o600 });
    return await runCompose([...project, `--env-file=${noValues}`, "--ansi=never", ...args], {
      cwd: root,
      input: inFile ? undefined : JSON.stringify(document),
      dockerFlags: daemon.flags,
      signal: daemon.signal,
      isLong: true,
      env: { ...env, ...daemon.environment, ...settingsFor(daemon), ...variables, ...inFile?.variables },
      ...options,
    });
  } finally {
    for (const path of [file, noValues]) rmSync(path, { force: true });
  }
}

/** A config or a secret that is made from a variable gets that under another name. */
async function withValues(
  given: ComposeDocument,
  { source, rendering }: RenderedStack,
): Promise<{ document: ComposeDocument; variables: Environment }> {
  const document = structuredClone(given);
  const contents = [document.configs, document.secrets].flatMap((all) => Object.values(all ?? {}));
  const names = contents.flatMap(({ environment }) => environment ?? []);
  const values = await readValues(source, rendering.environment, [...names, ...PROJECT_SETTINGS]);
  for (const { environment = "" } of Object.values(document.secrets ?? {})) hide(values[environment] ?? "");
  for (const content of contents) content.environment &&= VALUE_PREFIX + content.environment;
  const variables = Object.fromEntries([
    ...names.map((name) => [VALUE_PREFIX + name, values[name]]),
    ...PROJECT_SETTINGS.map((name) => [name, values[name]]),
  ]);
  return { document, variables };
}

/** For each run of Compose that talks to the daemon. */
export function settingsFor(daemon: Daemon): Environment {
  return {
    ...(daemon.fewCallsAtOnce && { COMPOSE_PARALLEL_LIMIT: "2" }),
    COMPOSE_IGNORE_ORPHANS: "true",
    COMPOSE_REMOVE_ORPHANS: "false",
  };
}

/** Any text may hold a secret, so the file has only the names of variables. */
function withTextsInVariables(document: ComposeDocument): { text: string; variables: Environment } {
  const variables: Environment = {};
  const text = JSON.stringify(document, (_key, value: unknown) => {
    if (typeof value !== "string") return value;
    const name = VALUE_PREFIX + Object.keys(variables).length;
    variables[name] = literal(value);
    return `\${${name}}`;
  });
  return { text, variables };
}
