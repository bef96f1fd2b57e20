import { statSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import type { StackSource } from "../desired";
import { DockformError, gather } from "../errors";
import { parseDotenv } from "../secrets/dotenv";
import { mask } from "../secrets/masking";
import { readSecrets } from "../secrets/sops";
import type { Environment } from "../system/programs";
import { readText, shownPath, type TextFile, withCleanCopies } from "../system/text";
import { runCompose } from "./binary";
import { type ComposeDocument, literal } from "./document";

export interface Rendering {
  document: ComposeDocument;
  /** The process environment that the document was rendered in. */
  environment: Environment;
  warnings: string[];
}

/**
 * Renders a stack's Compose files. Values rank, from low to high: env files, the caller's environment, inline values,
 * secrets. The upper three travel in the process environment, where Compose takes them byte for byte.
 */
export async function render(source: StackSource, caller: Environment, flags: string[] = []): Promise<Rendering> {
  const secrets = await gather(source.secretFiles.map((path) => readSecrets(path, source.sops)));
  const environment: Environment = { ...caller, ...source.inline };
  for (const { values } of secrets) Object.assign(environment, Object.fromEntries(values));

  const envFiles = envFilesOf(source).map(readText);
  // Compose reads the values; this finds repeated keys and open quotes, whose lines Compose would print.
  for (const file of envFiles) parseDotenv(file.text, file.path);
  const result = await withCleanCopies(envFiles, async (paths) => {
    const outcome = await runCompose([...projectArguments(source, paths), "config", "--format=json", ...flags], {
      cwd: source.root,
      env: environment,
      input: source.compose && JSON.stringify(source.compose),
    });
    if (!outcome.ok) throw new DockformError("input", explain(outcome.stderr, envFiles, paths));
    return outcome;
  });

  const plain = source.secretFiles.filter((_, index) => !secrets[index]?.encrypted);
  const unset = new Set([...result.stderr.matchAll(/The \\?"(\w+)\\?" variable is not set/g)].map((match) => match[1]));
  const warnings = [
    ...plain.map((path) => `${shownPath(path)} is not encrypted. Encrypt it with "dockform secrets edit".`),
    ...secrets.flatMap(({ skipped }) => skipped),
    ...[...unset].map((name) => mask(`nothing sets the variable ${name}, so it is empty`)),
  ];
  return { document: JSON.parse(result.stdout) as ComposeDocument, environment, warnings };
}

/**
 * The caller's variables that the stack may use. A program's changes to its own environment do not reach the
 * provider's process, so these travel with the stack.
 */
export function variablesFor(source: StackSource): Record<string, string> {
  const text = [...source.files, ...envFilesOf(source)].map((path) => readText(path).text).join("\n");
  const words = new Set(`${text}\n${JSON.stringify(source.compose ?? "")}`.match(/\w+/g));
  const used = Object.entries(process.env).filter(([name]) => words.has(name) || name.startsWith("COMPOSE_"));
  return Object.fromEntries(used) as Record<string, string>;
}

/** Refuses what Compose would mount from this machine's project folder: a remote daemon has no such files. */
export async function refuseLocalMounts(source: StackSource, { document }: Rendering): Promise<void> {
  const resolved = mountedPaths(document);
  if (resolved.length === 0) return;
  const text = source.files.map((path) => readText(path).text).join("\n");
  if (resolved.every(({ path }) => text.includes(`- ${path}:`)) && !/\.\/|~\//.test(text)) return;
  const written = mountedPaths((await render(source, process.env, ["--no-path-resolution"])).document);
  const problems = written
    .filter(({ path }) => !isAbsolute(path))
    .map(({ user, path }) => `${user} mounts ${mask(path)} from this machine, but the daemon is remote.`);
  if (problems.length === 0) return;
  const fix = "Put the files in a fileset and mount its volume, or give an absolute path on the host.";
  throw new DockformError("input", `${problems.join(" ")} ${fix}`);
}

function mountedPaths(document: ComposeDocument): { user: string; path: string }[] {
  return Object.entries(document.services ?? {}).flatMap(([name, service]) =>
    [
      ...(service.volumes ?? []).map((mount) => (mount.type === "bind" ? mount.source : undefined)),
      ...(service.configs ?? []).map((use) => document.configs?.[use.source]?.file),
      ...(service.secrets ?? []).map((use) => document.secrets?.[use.source]?.file),
    ].flatMap((path) => (path ? [{ user: `service ${name}`, path: literal(path) }] : [])),
  );
}

/** Compose reads `.env` beside the first file when it is given no env file. */
function envFilesOf(source: StackSource): string[] {
  const implicit = join(source.files[0] ? join(source.files[0], "..") : source.root, ".env");
  if (source.envFiles.length > 0 || source.files.length === 0) return source.envFiles;
  return statSync(implicit, { throwIfNoEntry: false })?.isFile() ? [implicit] : [];
}

/** Each value is joined to its flag, so that none can pass for a flag of its own. */
function projectArguments(source: StackSource, envFiles: string[]): string[] {
  return [
    ...source.files.map((file) => `--file=${file}`),
    ...(source.compose ? ["--file=-"] : []),
    ...(source.files.length === 0 ? [`--project-directory=${source.root}`] : []),
    ...(source.project ? [`--project-name=${source.project}`] : []),
    ...envFiles.map((file) => `--env-file=${file}`),
    ...source.profiles.map((profile) => `--profile=${profile}`),
  ];
}

function explain(stderr: string, envFiles: TextFile[], copies: string[]): string {
  const text = complaintsOf(stderr);
  // Compose quotes the line of an env file that it cannot read.
  const [, path, number, template] = /failed to read (.+?): (?:line (\d+):|Invalid template: "(.*)")/.exec(text) ?? [];
  if (!path) return `Compose rejects it: ${text.replace("validating -: ", "compose.")}`;
  const file = envFiles[copies.indexOf(path)] ?? readText(path);
  const line = number ?? file.text.split("\n").findIndex((each) => each.includes(template as string)) + 1;
  const fix = template
    ? "Close each ${, or put the value in single quotes."
    : "Write it as KEY=value in UTF-8, and close each quote.";
  return `${shownPath(file.path)}${line ? `:${line}` : ""}: Compose cannot read this line. ${fix}`;
}

/** The end of what Compose printed, without its progress and its warnings, and with secrets masked. */
export function complaintsOf(stderr: string): string {
  const noise = /level=warning|^\s*WARN|^\s*(Container|Network|Volume|Image) \S+\s+[A-Z]\w+\s*$/;
  const lines = mask(stderr).split("\n");
  const kept = lines.filter((line) => line.trim() && !noise.test(line)).map((line) => line.trim());
  return [...new Set(kept)].slice(-15).join("\n  ");
}
