/** Finds the keys and snapshots of ours that a build would put into an image. */

import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, join, posix, relative, sep } from "node:path";
import { findPlugin } from "../compose/binary";
import { type Build, type ComposeDocument, literal } from "../compose/document";
import { listOf } from "../system/changes";
import { printable } from "../system/printable";
import { isWithin, shownPath } from "../system/text";
import { dockerfilePathOf, sourcesOf } from "./dockerfile";
import { ignoreRulesIn } from "./dockerignore";

interface Context {
  folder: string;
  /** Missing for the main one. */
  name?: string;
  ignoreFile: string;
}

/** By service, what its build would copy of the `withheld` files and folders, and how to prevent that. */
export function exposedSecretsOf({ services = {} }: ComposeDocument, withheld: string[]): Record<string, string> {
  const found = Object.entries(services).flatMap(([name, { build }]) => {
    const texts = build ? contextsOf(build).flatMap((context) => exposureIn(context, build, withheld) ?? []) : [];
    return texts.length > 0 ? [[name, `the build of ${name} would copy ${texts.join("\nIt would also copy ")}`]] : [];
  });
  return Object.fromEntries(found);
}

function contextsOf(build: Build): Context[] {
  const paths: [string | undefined, string][] = [
    [undefined, build.context ?? ""],
    ...Object.entries(build.additional_contexts ?? {}),
  ];
  return paths.flatMap(([name, path]) => {
    const folder = literal(path);
    if (!isAbsolute(folder) || !existsSync(folder)) return [];
    const [common, own] = [join(folder, ".dockerignore"), `${dockerfilePathOf(build)}.dockerignore`];
    // BuildKit prefers the Dockerfile's own list, and the classic builder does not know of it.
    const ignoreFiles = name || !existsSync(own) ? [common] : surelyUsesBuildKit() ? [own] : [own, common];
    return ignoreFiles.map((ignoreFile) => ({ folder: realpathSync.native(folder), name, ignoreFile }));
  });
}

function surelyUsesBuildKit(): boolean {
  return findPlugin("buildx") !== undefined && !/^(0|f)/i.test(process.env.DOCKER_BUILDKIT ?? "");
}

function exposureIn({ folder, name, ignoreFile }: Context, build: Build, withheld: string[]): string | undefined {
  const fromContext = (path: string): string => relative(folder, path).split(sep).join("/");
  const inside = [...new Set(withheld.filter(existsSync).map((path) => realpathSync.native(path)))].filter(
    (path) => path !== folder && isWithin(folder, path),
  );
  if (inside.length === 0) return undefined;
  const rules = ignoreRulesIn(ignoreFile);
  const sent = inside.map((path) =>
    filesOf(path)
      .map(fromContext)
      .filter((file) => !rules.ignores(file)),
  );
  if (sent.flat().length === 0) return undefined;

  const sources = sourcesOf(build, name);
  const exposed = inside.filter((_, index) => sent[index]?.some((file) => sources.some((each) => takes(each, file))));
  if (exposed.length === 0) return undefined;
  const lines = exposed.map((path) => `\n  ${printable(ignoreLineFor(fromContext(path)))}`);
  return (
    `${listOf(exposed.map(shownPath))} into its image. ` +
    `Add ${lines.length === 1 ? "this line" : "these lines"} to the end of ${shownPath(ignoreFile)}:${lines.join("")}`
  );
}

function filesOf(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  const entries = readdirSync(path, { recursive: true, withFileTypes: true });
  return entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
}

/** Whether a source of `COPY` leads to the file, or to a folder above it. A variable may stand for any path. */
function takes(source: string, file: string): boolean {
  const pattern = posix.resolve("/", source).slice(1);
  if (pattern === "" || /^[^/]*\$/.test(pattern)) return true;
  const { isMatch } = require("picomatch") as typeof import("picomatch");
  const fixedPart = pattern.replace(/\/[^/]*\$.*/, "");
  return isMatch(file, [fixedPart, `${fixedPart}/**`], { dot: true });
}

/** All of `.dockform` is ours. */
export function ignoreLineFor(path: string): string {
  return path.replace(/(^|\/)\.dockform\/.*/, "$1.dockform").replace(/[*?[\]\\]|^[#!]/g, "\\$&");
}
