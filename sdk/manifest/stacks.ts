import { basename, join, resolve } from "node:path";
import { readText, type SopsSettings, secondsOf, shownPath } from "../../provider/basics";
import { COMPOSE_FILES, type DiscoveredStack, firstFile, isFile, isFolder, secretsFileOf } from "./discovery";
import { mountRulesOf, placeOf } from "./host-place";
import { type Model, type StackModel, secretFilesOf, stacksIn } from "./model";
import type { Problems } from "./problems";
import type { ContextData, ManifestData, StackData } from "./schema";
import { checkNamesOfSecretFiles, combined, existingFiles, valuesOf, withFound } from "./values";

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

/** A discovered stack with its entry's additions, or the stack that the entry defines. */
export function stackOf(
  { name: context, data: contextData }: { name: string; data: ContextData },
  name: string,
  data: StackData,
  found: DiscoveredStack | undefined,
  manifest: ManifestContext,
): StackModel {
  const { baseDir, sops, problems } = manifest;
  const key = `${context}/${name}`;
  const at = ["stacks", key];
  const root = found?.root ?? resolve(baseDir, data.root ?? ".");
  const rootExists = isFolder(root);
  if (!rootExists)
    problems.add([...at, "root"], `${shownPath(root)} is not a folder. The path is from the manifest's folder.`);
  const origin = { at, folder: root, problems };

  if (found) {
    const ignored = (["root", "files", "envFile"] as const).filter((field) => data[field] !== undefined);
    for (const field of ignored)
      problems.warn([...at, field], `has no effect on a stack that is discovered in ${shownPath(root)}`);
  }
  const files = found ? [found.file] : existingFiles(["files"], data.files, origin);
  if (files.length === 0 && !data.compose) {
    const file = firstFile(root, COMPOSE_FILES);
    if (file) files.push(file);
    else if (rootExists)
      problems.add(
        [...at, "root"],
        `${shownPath(root)} has no Compose file. Add a compose.yaml, or name one in "files".`,
      );
  }
  const override = files.length > 0 && firstFile(root, OVERRIDE_FILES);
  if (override && !files.includes(override)) {
    const fix = found ? "Merge it into the stack's file." : 'List it in "files".';
    problems.warn(at, `${shownPath(override)} is not loaded. ${fix}`);
  }

  const contextAt = ["contexts", context];
  const own = valuesOf(data, origin);
  own.envFiles.push(...(found ? [] : existingFiles(["envFile"], data.envFile, origin)));
  checkNamesOfSecretFiles(found?.secretFiles ?? [], [...at, "secrets", "sops"], problems);
  const values = combined(
    { root, files },
    valuesOf(contextData, { at: contextAt, folder: baseDir, problems }),
    withFound(own, found),
  );
  // Compose would name a document without a folder of its own after the manifest's folder.
  const isNameless = files.length === 0 && data.root === undefined && data.compose?.name === undefined;
  const { wait = true, stepTimeout = true } = data;
  return {
    key,
    name,
    at,
    alsoAt: [
      [...contextAt, "environment"],
      [...contextAt, "secrets"],
    ],
    discovered: found !== undefined,
    source: {
      root,
      files,
      compose: data.compose,
      profiles: data.profiles ?? [],
      project: data.project?.name ?? (isNameless ? projectName(name) : undefined),
      ...values,
      sops,
    },
    place: placeOf({ name, root }, data, contextData, manifest),
    mounts: mountRulesOf(root, data),
    dependsOn: (data.dependsOn ?? []).map((other) => (other.includes("/") ? other : `${context}/${other}`)),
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
