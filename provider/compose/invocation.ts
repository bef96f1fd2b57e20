/** Runs Compose on a stack's own files. Rendering and deploying both go through here, so they read the same project. */
import { rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { isNoteOfSops } from "../secrets/sops";
import type { Environment, Outcome } from "../system/programs";
import { scratchPath } from "../system/scratch";
import type { StackSource } from "../system/specs";
import { readText, statOfFile, type TextFile, withCleanCopies } from "../system/text";
import { type ComposeOptions, runCompose } from "./binary";
import { passValues, withRenamedValues } from "./values";

const OVERLAY_NAME = "dockform-overlay.yaml";

export interface Invocation extends Omit<ComposeOptions, "cwd" | "input" | "env"> {
  /** The variables that the stack sees. */
  env: Environment;
  /** Variables of ours that steer Compose. */
  settings?: Environment;
  /** A Compose document of ours that goes on top of the stack's. */
  overlay?: string;
}

export async function runOnStack(
  source: StackSource,
  args: string[],
  { overlay, env: values, settings, ...options }: Invocation,
): Promise<Outcome> {
  // The manifest's inline document may hold secrets, so it gets the input, and the overlay then needs a file.
  const input = source.compose ? JSON.stringify(source.compose) : overlay;
  const overlayFile = source.compose && overlay ? scratchPath(OVERLAY_NAME) : undefined;
  const files = [...source.files, ...(input ? ["-"] : []), ...(overlayFile ? [overlayFile] : [])];
  const { environment, renamed } = passValues(values);
  const own = renamed.length > 0 ? envFilesReadBy(source, values) : envFilesOf(source);
  const envFiles = withRenamedValues(own.map(readText).map(withoutNotesOfSops), renamed);
  const env = { ...environment, ...settings };
  try {
    if (overlayFile) writeFileSync(overlayFile, overlay as string, { mode: 0o600 });
    return await withCleanCopies(envFiles, async (copies) => {
      const flags = projectFlags(source, files, copies);
      const outcome = await runCompose([...flags, ...args], { ...options, env, cwd: source.root, input });
      const stderr = envFiles.reduce(
        (text, { path }, index) => text.split(copies[index] as string).join(path),
        outcome.stderr,
      );
      return { ...outcome, stderr };
    });
  } finally {
    if (overlayFile) rmSync(overlayFile, { force: true });
  }
}

/** They would fill the variables of their names, which our overlay leaves without a value so as to unset them. */
function withoutNotesOfSops(file: TextFile): TextFile {
  const text = file.text.replace(/^(sops_\w+)=.*/gm, (line, name: string) => (isNoteOfSops(name) ? "" : line));
  return /^sops_mac=/m.test(file.text) ? { ...file, text, clean: false } : file;
}

/** Whether the list of files in a container's label shows that we ran the Compose that created it. */
export function isOurFileList(files: string): boolean {
  return files.split(",").includes("-");
}

/** Compose reads `.env` beside the first file when it is given no env file. */
export function envFilesOf(source: Pick<StackSource, "root" | "files" | "envFiles">): string[] {
  const implicit = join(source.files[0] ? dirname(source.files[0]) : source.root, ".env");
  if (source.envFiles.length > 0 || source.files.length === 0) return source.envFiles;
  return statSync(implicit, { throwIfNoEntry: false })?.isFile() ? [implicit] : [];
}

/** The same, with those that Compose finds by itself as long as no flag names one. */
export function envFilesReadBy(source: StackSource, { COMPOSE_ENV_FILES: named }: Environment): string[] {
  const known = envFilesOf(source);
  if (known.length > 0) return known;
  const found = named?.split(",") ?? (source.files.length === 0 ? [".env"] : []);
  return found.map((path) => resolve(source.root, path)).filter(statOfFile);
}

/** The text of the stack's Compose files and its inline document, without the files that those include. */
export function composeTextOf(source: StackSource): string {
  return [...source.files.map((path) => readText(path).text), JSON.stringify(source.compose ?? "")].join("\n");
}

/** The same, with the text of its env files. */
export function writtenTextOf(source: StackSource): string {
  return [composeTextOf(source), ...envFilesOf(source).map((path) => readText(path).text)].join("\n");
}

/** Each value is joined to its flag, so that none can pass for a flag of its own. */
function projectFlags(source: StackSource, files: string[], envFiles: string[]): string[] {
  return [
    ...files.map((file) => `--file=${file}`),
    ...(source.files.length === 0 ? [`--project-directory=${source.root}`] : []),
    ...(source.project ? [`--project-name=${source.project}`] : []),
    ...envFiles.map((file) => `--env-file=${file}`),
    ...source.profiles.map((profile) => `--profile=${profile}`),
  ];
}
