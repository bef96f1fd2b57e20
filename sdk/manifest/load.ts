import { dirname, join, resolve } from "node:path";
import {
  inputError,
  LIMITS,
  nearPath,
  noteWritten,
  readTextWithin,
  runManifests,
  shownPath,
} from "../../provider/basics";
import { buildModel } from "./build";
import { firstFile, isFile, isFolder, subfolders } from "./discovery";
import { olderManifest, upgrade } from "./generations";
import type { Model } from "./model";
import { type Path, Problems } from "./problems";
import { type ManifestData, manifest } from "./schema";
import { type Reading, validate } from "./validate";
import { isMapping, parseYaml } from "./yaml";

export const MANIFEST_NAMES = ["dockform.yml", "dockform.yaml", "Dockform.yml", "Dockform.yaml"];
const SEARCH_DEPTH = 4;

/** The manifest that a path means. With none given, the working folder is searched, and then the folders below it. */
export function findManifest(given?: string): string {
  const file = search(given);
  runManifests.add(given === undefined || file === firstFile(resolve(), MANIFEST_NAMES) ? "" : nearPath(file));
  return file;
}

function search(given?: string): string {
  const path = resolve(given ?? ".");
  const direct = isFolder(path) ? firstFile(path, MANIFEST_NAMES) : path;
  if (direct && isFile(direct)) return direct;
  if (direct) throw inputError(`the manifest ${shownPath(path)} does not exist`);
  const below = given === undefined ? manifestsBelow(path, SEARCH_DEPTH) : [];
  if (below.length === 1) return below[0] as string;
  if (below.length > 1) {
    throw inputError(`there are several manifests here. Name one: ${below.map(shownPath).join(", ")}`);
  }
  const above = manifestAbove(path);
  const advice = above
    ? `There is one in ${dirname(above)}: run the command there, or name that manifest.`
    : 'Name a manifest, or create one with "dockform init".';
  throw inputError(`there is no dockform.yml in ${path}. ${advice}`);
}

function manifestAbove(folder: string): string | undefined {
  const parent = dirname(folder);
  return parent === folder ? undefined : (firstFile(parent, MANIFEST_NAMES) ?? manifestAbove(parent));
}

export function readManifestText(file: string): string {
  return readTextWithin(file, LIMITS.manifest).text;
}

/** A YAML manifest of any generation, as data of the current one. Its problems are gathered, and not yet thrown. */
export function readManifest(file: string): { data: ManifestData; problems: Problems } {
  const problems = new Problems(shownPath(file));
  const text = readManifestText(file);
  noteWritten(text);
  const { root, positions } = parseYaml(text, problems);
  const isOlder = isMapping(root) && !("contexts" in root) && ("docker" in root || "applications" in root);
  const data = isOlder
    ? upgrade(validate(olderManifest, root, { positions }, problems), dirname(file), problems)
    : validate(manifest, root, { positions }, problems);
  return { data, problems };
}

export function modelFromFile(file: string): Model {
  const { data, problems } = readManifest(file);
  return buildModel(data, dirname(file), problems);
}

export function modelFromObject(
  object: unknown,
  baseDir: string,
  inputs?: Reading & { isPending(at: Path): boolean },
): Model {
  const problems = new Problems("the manifest");
  const data = validate(manifest, object, inputs ?? {}, problems);
  return buildModel(data, baseDir, problems, inputs?.isPending);
}

function manifestsBelow(folder: string, depth: number): string[] {
  if (depth === 0) return [];
  return subfolders(folder)
    .filter((name) => name !== "node_modules" && !name.startsWith("."))
    .flatMap((name) => {
      try {
        return firstFile(join(folder, name), MANIFEST_NAMES) ?? manifestsBelow(join(folder, name), depth - 1);
      } catch {
        // A folder that the user cannot enter holds no manifest of theirs.
        return [];
      }
    });
}
