import { basename, join, resolve } from "node:path";
import { readText, type SopsSettings, secondsOf, shownPath } from "../../provider/basics";
import {
  COMPOSE_FILES,
  discover,
  discoverAround,
  firstFile,
  isFile,
  isFolder,
  type StackFinds,
  secretsFileOf,
  subfolders,
} from "./discovery";
import { filesetsOf } from "./filesets";
import { mountRulesOf, placeOf, placeOfCopy } from "./host-place";
import { type FilesetModel, type Model, type StackModel, secretFilesOf, stacksIn } from "./model";
import { checkName } from "./names";
import type { Problems } from "./problems";
import type { ContextData, ManifestData } from "./schema";
import type { StackEntry } from "./stack-entries";
import { valuesOfStack } from "./stack-values";
import { existingFiles } from "./values";

const DEFAULT_WAIT = 300;
const DEFAULT_KEPT_IMAGES = 2;
export const OVERRIDE_FILES = COMPOSE_FILES.map((name) => name.replace(/\.(?=ya?ml$)/, ".override."));

/** What every entry of one manifest is read with. */
export interface ManifestContext {
  identifier: string;
  baseDir: string;
  sops: SopsSettings;
  problems: Problems;
}

type Context = { name: string; data: ContextData };

/** The stacks that are discovered in a context's folder, and those that its entries define. */
export function stacksOfContext(
  context: Context,
  entries: Map<string, StackEntry>,
  rules: ManifestData["discovery"],
  manifest: ManifestContext,
): { stack: StackModel; filesets: FilesetModel[] }[] {
  const { baseDir, problems } = manifest;
  const folder = join(baseDir, context.name);
  const found = rules === false ? new Map<string, StackFinds>() : discover(folder, rules);
  return [...new Set([...found.keys(), ...entries.keys()])].sort().flatMap((name) => {
    const entry = entries.get(name) ?? { at: ["stacks", `${context.name}/${name}`], data: {} };
    const { at, data, onHosts } = entry;
    const isDiscovered = found.has(name) && !onHosts;
    if (!isDiscovered) checkName(name, at, problems);
    if (!isDiscovered && data.root === undefined && !data.compose) {
      const has = subfolders(folder).includes(name)
        ? `${context.name}/${name}/ has no Compose file`
        : `found: ${[...found.keys()].join(", ") || "none"}`;
      problems.add(
        at,
        entry.isUnlisted
          ? `${context.name} is not among the "contexts" of the stack ${name}. List it there, or remove this entry.`
          : `no such stack in ${context.name}/ (${has}). Add "root" to define one.`,
      );
      return [];
    }
    const root = isDiscovered ? join(folder, name) : data.root === undefined ? undefined : resolve(baseDir, data.root);
    const finds = onHosts && rules !== false ? discoverAround(root, folder, name, rules) : found.get(name);
    const stack = stackOf({ context, name, entry, root: root ?? baseDir, finds, isDiscovered }, manifest);
    const discovered = new Map([...(finds?.own?.filesets ?? []), ...(finds?.ofHost?.filesets ?? [])]);
    return {
      stack,
      filesets: filesetsOf({ ...stack, stack: { name, discovered } }, data.filesets ?? {}, baseDir, problems),
    };
  });
}

/** A stack, as far as its entry and the folders tell. */
interface Definition {
  context: Context;
  name: string;
  entry: StackEntry;
  root: string;
  finds?: StackFinds;
  isDiscovered: boolean;
}

function composeFilesOf({ entry: { at, data }, root, finds, isDiscovered }: Definition, problems: Problems): string[] {
  if (!isFolder(root)) {
    problems.add([...at, "root"], `${shownPath(root)} is not a folder. The path is from the manifest's folder.`);
    return [];
  }
  for (const field of (["root", "files", "envFile"] as const).filter(
    (each) => isDiscovered && data[each] !== undefined,
  ))
    problems.warn([...at, field], `has no effect on a stack that is discovered in ${shownPath(root)}`);
  const files = existingFiles(["files"], isDiscovered ? [] : data.files, { at, folder: root, problems });
  if (files.length === 0 && (isDiscovered || !data.compose)) {
    const file = finds?.own?.composeFile ?? firstFile(root, COMPOSE_FILES);
    if (file) files.push(file);
    else
      problems.add(
        [...at, "root"],
        `${shownPath(root)} has no Compose file. Add a compose.yaml, or name one in "files".`,
      );
  }
  const override = files.length > 0 && firstFile(root, OVERRIDE_FILES);
  if (override && !files.includes(override)) {
    const fix = isDiscovered ? "Merge it into the stack's file." : 'List it in "files".';
    problems.warn(at, `${shownPath(override)} is not loaded. ${fix}`);
  }
  const copy = finds?.ofHost?.composeFile;
  if (copy)
    problems.warn(at, `${shownPath(copy)} is not loaded, since this entry defines the stack. Delete that file.`);
  return files;
}

function stackOf(definition: Definition, manifest: ManifestContext): StackModel {
  const { context, name, entry, root, isDiscovered } = definition;
  const { at, data, onHosts } = entry;
  const { sops, problems } = manifest;
  const key = `${context.name}/${name}`;
  const files = composeFilesOf(definition, problems);
  const withEffect = isDiscovered ? { ...entry, data: { ...data, envFile: undefined } } : entry;
  const { values, ofHost, alsoAt } = valuesOfStack({ ...definition, entry: withEffect, key, files }, manifest);
  const leftBehind = join(manifest.baseDir, key, ".env");
  if (definition.finds?.ofHost && isFile(leftBehind) && !values.envFiles.includes(leftBehind))
    problems.warn(at, `${shownPath(leftBehind)} is not loaded. List it in "environment.files" of an entry ${key}.`);
  const place = placeOf({ name, root }, data, context.data, manifest);
  // Compose would name a document without a folder of its own after the manifest's folder.
  const isNameless = files.length === 0 && data.root === undefined && data.compose?.name === undefined;
  const { wait = true, stepTimeout = true } = data;
  return {
    key,
    name,
    at,
    alsoAt,
    discovered: isDiscovered,
    onHosts: onHosts?.groups,
    ofHost: onHosts && ofHost,
    source: {
      root,
      files,
      compose: data.compose,
      profiles: data.profiles ?? [],
      project: data.project?.name ?? (isNameless ? projectName(name) : undefined),
      ...values,
      sops,
    },
    place,
    placeOfCopy: onHosts && placeOfCopy(key, place),
    mounts: mountRulesOf(root, data),
    dependsOn: (data.dependsOn ?? []).map((other) => (other.includes("/") ? other : `${context.name}/${other}`)),
    wait: typeof wait === "boolean" ? Number(wait) * DEFAULT_WAIT : secondsOf(wait),
    stepTimeout: stepTimeout === true ? undefined : secondsOf(stepTimeout || 0),
    rollback: data.rollback ?? true,
    moveFrom: data.moveFrom,
    buildsLocally: data.buildOn === "local",
    keepImages: Number(data.keepImages ?? DEFAULT_KEPT_IMAGES),
  };
}

/** Only discovery loads a secrets file by its name. A Compose file that names it has Compose load it. */
export function warnOfUnloadedSecrets(
  model: Pick<Model, "contexts" | "backups">,
  rules: ManifestData["discovery"],
  problems: Problems,
): void {
  const name = secretsFileOf(rules || {});
  const loaded = [...secretFilesOf(model), ...stacksIn(model).flatMap(({ source }) => source.envFiles)];
  for (const { at, source } of stacksIn(model)) {
    const file = join(source.root, name);
    if (loaded.includes(file) || !isFile(file)) continue;
    const texts = source.files.filter(isFile).map((path) => readText(path).text);
    if ([...texts, JSON.stringify(source.compose ?? {})].some((text) => text.includes(name))) continue;
    problems.warn(
      at,
      `${shownPath(file)} is not loaded, since this stack is not discovered. List it in "secrets.sops".`,
    );
  }
}

/** The project name that a stack most likely has, for when it cannot be rendered. */
export function likelyProject({ source }: StackModel): string {
  const folder = source.files[0] ? resolve(source.files[0], "..") : source.root;
  return (
    source.project ?? projectName(typeof source.compose?.name === "string" ? source.compose.name : basename(folder))
  );
}

function projectName(text: string): string {
  return text
    .toLowerCase()
    .replace(/[^a-z0-9_-]/g, "")
    .replace(/^[_-]+/, "");
}
