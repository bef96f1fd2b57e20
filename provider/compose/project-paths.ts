/** Tells which of a stack's mounted paths mean the project's own files, and which mean the server's. */

import { existsSync, rmSync, symlinkSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import type { Environment } from "../system/programs";
import { scratchPath } from "../system/scratch";
import type { StackSource } from "../system/specs";
import { isWithin } from "../system/text";
import type { ComposeDocument } from "./document";
import { writtenTextOf } from "./invocation";
import { type MountedPath, mountedPaths } from "./mounted-paths";
import { readDocument } from "./read-document";

/** Variables that hold a folder of this machine. */
const LOCAL_FOLDERS = ["PWD", "HOME", "OLDPWD", "INIT_CWD"];
const NAMES_A_LOCAL_FOLDER = /\$\{?(PWD|HOME)\b|(^|[\s"'=,[-])~([/:"'\s]|$)/;

/** A path of the project on this machine, a path below the server's home folder, or neither. */
export type Meaning = { inProject?: string; inHome?: string };

/**
 * By the mount's ID. A path is the server's own when the stack spells it out, or takes it from a variable that does not
 * lead to a file of the project. `folders` hold the project's files.
 */
export async function meaningsOf(
  source: StackSource,
  document: ComposeDocument,
  environment: Environment,
  folders: string[],
): Promise<Map<string, Meaning>> {
  const mounts = mountedPaths(document);
  if (mounts.length === 0) return new Map();
  const text = writtenTextOf(source);
  const spelledOut = text.match(/(?<=^|[\s"'=,[]|:-)\/[^\s"':,\]}]*/g) ?? ([] as string[]);
  const names = (text.match(/\w+/g) ?? []).filter((name) => !LOCAL_FOLDERS.includes(name));
  const inVariables = [...new Set(names)].flatMap((name) => environment[name] ?? []).filter(isAbsolute);
  const isBelow = (parents: string[], path: string): boolean =>
    parents.some((parent) => parent !== "/" && isWithin(parent, path));
  const isProjectFile = (path: string): boolean =>
    isBelow(folders, path) && !isBelow(spelledOut, path) && (existsSync(path) || !isBelow(inVariables, path));
  const isPlain = ({ path }: MountedPath): boolean =>
    isAbsolute(path) && (isProjectFile(path) || (spelledOut.includes(path) && !isBelow(folders, path)));

  // Most stacks are told without another run of Compose, which would take as long as the rest of their plan.
  const needsSecondLook = NAMES_A_LOCAL_FOLDER.test(text) || !mounts.every(isPlain);
  const written = needsSecondLook ? await pathsAsWritten(source, environment) : new Map<string, string>();
  const projectFolder = source.files[0] ? dirname(source.files[0]) : source.root;
  const meaningOf = ({ id, path }: MountedPath): Meaning => {
    const [, start, rest = ""] = /^(~|\$\{PWD\}|\$\{HOME\})($|\/.*)/s.exec(written.get(id) ?? "") ?? [];
    // On the server, Compose would be run in the project's folder.
    if (start) return start.includes("PWD") ? { inProject: resolve(join(projectFolder, rest)) } : { inHome: rest };
    const isRelative = !isAbsolute(written.get(id) ?? path);
    return isRelative || isProjectFile(path) ? { inProject: resolve(projectFolder, path) } : {};
  };
  return new Map(mounts.map((mount) => [mount.id, meaningOf(mount)]));
}

/**
 * Renders the stack again without resolving its paths. Each local folder's variable names a link to that folder
 * meanwhile, so that Compose still finds its files, and a path that came through the variable can be recognised.
 */
async function pathsAsWritten(source: StackSource, environment: Environment): Promise<Map<string, string>> {
  // Compose fills PWD in where it is missing.
  const folders = { ...environment, PWD: environment.PWD ?? source.root } as Record<string, string>;
  const isTheCallers = (name: string): boolean => Boolean(folders[name]) && !Object.hasOwn(source.inline, name);
  const links = LOCAL_FOLDERS.filter(isTheCallers).map((name) => [name, scratchPath(name)] as const);
  try {
    for (const [name, link] of links) symlinkSync(folders[name] as string, link);
    const env = { ...environment, ...Object.fromEntries(links) };
    const { document } = await readDocument(source, env, ["--no-path-resolution"]);
    return new Map(
      mountedPaths(document).map(({ id, path }) => [
        id,
        links.reduce((written, [name, link]) => written.replace(link, () => `\${${name}}`), path),
      ]),
    );
  } finally {
    for (const [, link] of links) rmSync(link, { force: true });
  }
}
