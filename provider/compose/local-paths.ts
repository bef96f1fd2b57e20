/** Refuses to mount this machine's files on a remote daemon, which would mount an empty folder in their place. */

import { existsSync, rmSync, symlinkSync } from "node:fs";
import { isAbsolute } from "node:path";
import { inputError } from "../system/errors";
import { maskName } from "../system/masking";
import { scratchPath } from "../system/scratch";
import type { StackSource } from "../system/specs";
import { isWithin } from "../system/text";
import { bindsOf, type ComposeDocument, contentsUsedBy, literal } from "./document";
import { writtenTextOf } from "./invocation";
import { readDocument } from "./read-document";
import type { Rendering } from "./render";

/** Variables that hold a folder of this machine. */
const LOCAL_FOLDERS = ["PWD", "HOME", "OLDPWD", "INIT_CWD"];

interface MountedPath {
  service: string;
  path: string;
}

/** A path counts as the host's own when the stack spells it out, or takes it from a variable that is not the project's. */
export async function refuseLocalPaths(source: StackSource, rendering: Rendering, manifestDir: string): Promise<void> {
  const resolved = mountedPaths(rendering.document);
  if (resolved.length === 0) return;
  const spelledOut = new Set(writtenTextOf(source).match(/(?<=^|[\s"'=,[]|:-)\/[^\s"':,\]}]*/g));
  if (resolved.every(({ path }) => spelledOut.has(path))) return;

  const isProjectFile = (path: string): boolean =>
    [source.root, manifestDir].some((folder) => folder !== "/" && isWithin(folder, path)) &&
    existsSync(path) &&
    ![...spelledOut].some((folder) => folder !== "/" && isWithin(folder, path));
  const problems = (await pathsAsWritten(source, rendering))
    .filter(({ path }) => !isAbsolute(path) || isProjectFile(path))
    .map(
      ({ service, path }) => `service ${service} mounts ${maskName(path)} from this machine, but the daemon is remote.`,
    );
  if (problems.length === 0) return;
  const fix = "Put the files in a fileset and mount its volume, or spell out an absolute path on the host.";
  throw inputError(`${problems.join(" ")} ${fix}`);
}

/**
 * Renders the stack again without resolving its paths. Each local folder's variable names a link to that folder
 * meanwhile, so that Compose still finds its files, and a path that came through the variable can be recognised.
 */
async function pathsAsWritten(source: StackSource, { environment }: Rendering): Promise<MountedPath[]> {
  // Compose fills PWD in where it is missing.
  const folders = { ...environment, PWD: environment.PWD ?? source.root } as Record<string, string>;
  const isTheCallers = (name: string): boolean => Boolean(folders[name]) && !Object.hasOwn(source.inline, name);
  const links = LOCAL_FOLDERS.filter(isTheCallers).map((name) => [name, scratchPath(name)] as const);
  try {
    for (const [name, link] of links) symlinkSync(folders[name] as string, link);
    const env = { ...environment, ...Object.fromEntries(links) };
    const { document } = await readDocument(source, env, ["--no-path-resolution"]);
    return mountedPaths(document).map(({ service, path }) => ({
      service,
      path: links.reduce((written, [name, link]) => written.replace(link, () => `\${${name}}`), path),
    }));
  } finally {
    for (const [, link] of links) rmSync(link, { force: true });
  }
}

function mountedPaths(document: ComposeDocument): MountedPath[] {
  return Object.entries(document.services ?? {}).flatMap(([name, service]) => {
    const binds = [service, ...(service.pre_start ?? [])].flatMap(({ volumes }) => bindsOf({ volumes }, document));
    const files = contentsUsedBy(service, document).flatMap(({ definition }) => definition.file ?? []);
    return [...binds.map(({ source }) => source), ...files.map(literal)].map((path) => ({ service: name, path }));
  });
}
