/** Tells whether a build would read other files than last time. */

import { existsSync, lstatSync, readdirSync, readlinkSync, type Stats } from "node:fs";
import { isAbsolute, join, relative } from "node:path";
import { type Build, bindsOf, type ComposeDocument, literal, type Service } from "../compose/document";
import { hashFile } from "../filesets/scan";
import { digestOf } from "../system/digest";
import { codeOf, inputError } from "../system/errors";
import { shownPath } from "../system/text";
import { dockerfilePathOf, dockerfileTextOf } from "./dockerfile";
import { type IgnoreRules, ignoreRulesIn } from "./dockerignore";

/** A digest of all that a build reads from this machine. It does not depend on where the project is checked out. */
export function buildContextDigest(build: Build, service: Service, document: ComposeDocument): string {
  const context = literal(build.context ?? "");
  const [dockerfile, data] = [dockerfilePathOf(build), dataFoldersOf(build, service, document)];
  const others = Object.entries(build.additional_contexts ?? {}).map(([name, path]) => [
    name,
    isAbsolute(path) ? folderDigest(literal(path), data) : path,
  ]);
  if (!dockerfile) return digestOf([context, others]);
  return digestOf([
    folderDigest(context, data, `${dockerfile}.dockerignore`),
    existsSync(dockerfile) ? hashFile(dockerfile) : "",
    others,
  ]);
}

/** A folder that only another service mounts is still this image's source if the Dockerfile copies it by name. */
export function dataFoldersOf(build: Build, service: Service, document: ComposeDocument): Set<string> {
  const [context, recipe] = [literal(build.context ?? ""), dockerfileTextOf(build)];
  const mounted = Object.values(document.services ?? {}).flatMap((each) => writablePaths(each, document));
  return new Set([
    ...writablePaths(service, document),
    ...mounted.filter((path) => !copiesByName(recipe, relative(context, path))),
  ]);
}

/** The paths on this machine that the service may write to, because it mounts them. */
function writablePaths(service: Service, document: ComposeDocument): string[] {
  const writable = bindsOf(service, document).filter((bind) => !bind.read_only);
  return writable.map(({ source }) => source.replace(/(?<=.)\/+$/, ""));
}

function copiesByName(recipe: string, path: string): boolean {
  const lines = recipe.replace(/\\\r?\n/g, " ").match(/^[ \t]*(COPY|ADD)\s.*/gim) ?? [];
  const words = lines.flatMap((line) => line.split(/[\s",[\]]+/)).map((word) => word.replace(/^\.\//, ""));
  return words.some((word) => word === path || word.startsWith(`${path}/`));
}

function folderDigest(root: string, data: ReadonlySet<string>, ownIgnoreFile?: string): string {
  if (!existsSync(root)) throw inputError(`the build context ${shownPath(root)} does not exist`);
  const ignoreFile = ownIgnoreFile && existsSync(ownIgnoreFile) ? ownIgnoreFile : join(root, ".dockerignore");
  const entries: unknown[] = [];
  walkContext(root, data, ignoreRulesIn(ignoreFile), (path, stats) => {
    if (stats.isSymbolicLink()) entries.push([path, readlinkSync(join(root, path))]);
    // Only the executable bit, as git keeps it: the rest differs between checkouts.
    else if (stats.isFile()) entries.push([path, stats.mode & 0o100, hashFile(join(root, path))]);
  });
  return digestOf(entries);
}

/** Visits each path that is not ignored, from `root`, but for the `data` folders and our own. */
export function walkContext(
  root: string,
  data: ReadonlySet<string>,
  ignored: IgnoreRules,
  visit: (path: string, stats: Stats) => void,
): void {
  const addEntry = (path: string): void => {
    const stats = lstatSync(join(root, path));
    const included = !ignored.ignores(path);
    if (stats.isDirectory() && (included || ignored.hasExceptions)) addFolder(path);
    if (included) visit(path, stats);
  };
  const addFolder = (folder: string): void => {
    for (const name of readdirSync(join(root, folder)).sort()) {
      const path = folder ? `${folder}/${name}` : name;
      // Our own state and snapshots change with each run, so the plan would never be empty.
      if (name === ".dockform" || name === ".pulumi" || data.has(join(root, path))) continue;
      try {
        addEntry(path);
      } catch (error) {
        // A container's files may vanish, or belong to another user. If the build needs them, it says so itself.
        if (!["ENOENT", "EACCES"].includes(codeOf(error) ?? "")) throw error;
      }
    }
  };
  addFolder("");
}
