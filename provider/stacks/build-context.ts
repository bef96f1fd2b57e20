import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import { type Build, literal } from "../compose/document";
import { digestOf } from "../digest";
import { DockformError } from "../errors";
import { hashFile } from "../filesets/scan";
import { shownPath } from "../system/text";

/** A digest of all that a build reads from this machine. It does not depend on where the project is checked out. */
export function buildContextDigest(build: Build): string {
  const context = literal(build.context ?? "");
  const others = Object.entries(build.additional_contexts ?? {}).map(([name, path]) => [
    name,
    isAbsolute(path) ? folderDigest(literal(path)) : path,
  ]);
  if (!isAbsolute(context)) return digestOf([context, others]);
  const dockerfile = resolve(context, literal(build.dockerfile ?? "Dockerfile"));
  const recipe = existsSync(dockerfile) ? hashFile(dockerfile) : "";
  return digestOf([folderDigest(context, `${dockerfile}.dockerignore`), recipe, others]);
}

function folderDigest(root: string, ownIgnoreFile?: string): string {
  if (!existsSync(root)) throw new DockformError("input", `the build context ${shownPath(root)} does not exist`);
  const ignoreFile = [ownIgnoreFile, join(root, ".dockerignore")].find((path) => path && existsSync(path));
  const rules = ignoreFile ? readFileSync(ignoreFile, "utf8") : "";
  const dockerignore = require("@balena/dockerignore") as typeof import("@balena/dockerignore").default;
  const ignored = dockerignore({ ignorecase: false }).add(rules);
  const hasExceptions = /^\s*!/m.test(rules);
  const entries: unknown[] = [];
  const visit = (folder: string): void => {
    for (const name of readdirSync(join(root, folder)).sort()) {
      // Our own state and snapshots change with each run, so the plan would never be empty.
      if (name === ".dockform" || name === ".pulumi") continue;
      const path = folder ? `${folder}/${name}` : name;
      const full = join(root, path);
      const stats = lstatSync(full);
      const included = !ignored.ignores(path);
      if (stats.isDirectory() && (included || hasExceptions)) visit(path);
      if (!included) continue;
      if (stats.isSymbolicLink()) entries.push([path, readlinkSync(full)]);
      // Only the executable bit, as git keeps it: the rest differs between checkouts.
      else if (stats.isFile()) entries.push([path, stats.mode & 0o100, hashFile(full)]);
    }
  };
  visit("");
  return digestOf(entries);
}
