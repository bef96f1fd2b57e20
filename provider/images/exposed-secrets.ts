/** Finds the keys and snapshots of ours that a build would put into an image. */

import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, posix, relative, sep } from "node:path";
import { findPlugin } from "../compose/binary";
import { type Build, type ComposeDocument, literal } from "../compose/document";
import { listOf } from "../system/changes";
import { printable } from "../system/printable";
import { isWithin, shownPath } from "../system/text";
import { dataFoldersOf, walkContext } from "./build-context";
import { dockerfilePathOf, sourcesOf } from "./dockerfile";
import { ignoreRulesIn } from "./dockerignore";

interface Context {
  folder: string;
  /** Missing for the main one. */
  name?: string;
  ignoreFile: string;
}

export interface Exposure {
  /** What the build would copy, and how to prevent that. */
  text: string;
  /** Otherwise it is only about the snapshots that a later run, or this one, may take. */
  exists: boolean;
}

/** A file or a folder of ours, by its path from the context, with its files. */
interface Secret {
  path: string;
  files: string[];
  exists: boolean;
}

const SNAPSHOT = /Z__spec-\w+\.tar\.zst$/;

/** By service. `withheld` are the paths of the manifest's keys and snapshots. Other snapshots are told by their names. */
export function exposedSecretsOf(document: ComposeDocument, withheld: string[]): Record<string, Exposure> {
  const exposures = Object.entries(document.services ?? {}).flatMap(([name, service]) => {
    const { build } = service;
    if (!build) return [];
    const data = dataFoldersOf(build, service, document);
    const found = contextsOf(build).flatMap((context) => exposureIn(context, build, withheld, data) ?? []);
    const text = `the build of ${name} would copy ${found.map((each) => each.text).join(" It would also copy ")}`;
    return found.length > 0 ? [[name, { text, exists: found.some(({ exists }) => exists) }]] : [];
  });
  return Object.fromEntries(exposures);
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
    return ignoreFiles.map((ignoreFile) => ({ folder, name, ignoreFile }));
  });
}

function surelyUsesBuildKit(): boolean {
  return findPlugin("buildx") !== undefined && !/^(0|f)/i.test(process.env.DOCKER_BUILDKIT ?? "");
}

function exposureIn(context: Context, build: Build, withheld: string[], data: Set<string>): Exposure | undefined {
  const { folder, name, ignoreFile } = context;
  const rules = ignoreRulesIn(ignoreFile);
  const known = withheldIn(folder, withheld).map((each) => ({
    ...each,
    files: each.files.filter((file) => !rules.ignores(file)),
  }));
  const snapshots: string[] = [];
  walkContext(folder, data, rules, (path) => {
    if (SNAPSHOT.test(path) && !known.some(({ files }) => files.includes(path))) snapshots.push(path);
  });
  if (snapshots.length === 0 && known.every(({ files }) => files.length === 0)) return undefined;

  const sources = sourcesOf(build, name);
  // Whoever copies a snapshot by its own name means to.
  const unmeant = snapshots.filter((file) => !sources.some((each) => each.endsWith(".zst") && takes(each, file)));
  const placeOf = (file: string): string => (file.includes("/") ? posix.dirname(file) : file);
  const others = [...Map.groupBy(unmeant, placeOf)].map(([path, files]) => ({ path, files, exists: true }));
  const exposed = [...known, ...others].filter(({ files }) =>
    files.some((file) => sources.some((each) => takes(each, file))),
  );
  if (exposed.length === 0) return undefined;

  const paths = exposed.map(
    ({ path, exists }) => `${exists ? "" : "any snapshot in "}${shownPath(join(folder, path))}`,
  );
  const lines = exposed.map(({ path }) => `"${printable(ignoreLineFor(path))}"`);
  const advice = `Add the line${lines.length > 1 ? "s" : ""} ${lines.join(" and ")} to the end of ${shownPath(ignoreFile)}.`;
  return { text: `${listOf(paths)} into its image. ${advice}`, exists: exposed.some(({ exists }) => exists) };
}

/** A link to a key is no danger, but what it leads to may be. */
function withheldIn(folder: string, withheld: string[]): Secret[] {
  const realFolder = realPathOf(folder);
  const fromContext = (path: string): string => relative(realFolder, path).split(sep).join("/");
  const inside = [...new Set(withheld.map(realPathOf))].filter(
    (path) => fromContext(path) && isWithin(realFolder, path),
  );
  return inside.map((path) => {
    const files = existsSync(path) ? filesOf(path) : [];
    const toCome = join(path, "volume", "snapshot.tar.zst");
    return {
      path: fromContext(path),
      files: (files.length > 0 ? files : [toCome]).map(fromContext),
      exists: files.length > 0,
    };
  });
}

function realPathOf(path: string): string {
  return existsSync(path) || dirname(path) === path
    ? realpathSync.native(path)
    : join(realPathOf(dirname(path)), basename(path));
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
