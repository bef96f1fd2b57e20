import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../provider/basics";
import type { ManifestData } from "./schema";

export const COMPOSE_FILES = ["compose.yaml", "compose.yml", "docker-compose.yaml", "docker-compose.yml"];

export type DiscoveryRules = Exclude<ManifestData["discovery"], false | undefined>;

export interface DiscoveredStack {
  name: string;
  root: string;
  file: string;
  envFiles: string[];
  /** The context's, then the stack's own. */
  secretFiles: string[];
  /** Their sources, by name. */
  filesets: Map<string, string>;
}

/** Each direct subfolder of a context's folder that holds a Compose file is a stack. */
export function discover(folder: string, rules: DiscoveryRules = {}): DiscoveredStack[] {
  const secretsName = secretsFileOf(rules);
  return subfolders(folder).flatMap((name) => {
    const root = join(folder, name);
    const file = firstFile(root, rules.composeFiles?.length ? rules.composeFiles : COMPOSE_FILES);
    if (!file) return [];
    const volumes = join(root, rules.volumesDir || "volumes");
    return {
      name,
      root,
      file,
      envFiles: [join(root, rules.environmentFile || "environment.env")].filter(isFile),
      secretFiles: [join(folder, secretsName), join(root, secretsName)].filter(isFile),
      filesets: new Map(subfolders(volumes).map((each) => [each, join(volumes, each)])),
    };
  });
}

export function secretsFileOf({ secretsFile }: DiscoveryRules): string {
  return secretsFile || "secrets.env";
}

/** The subfolders that would have stacks if a context had their name. One that cannot be read is passed over. */
export function foldersWithStacks(baseDir: string, rules?: DiscoveryRules): string[] {
  return subfolders(baseDir).filter((name) => {
    try {
      return name !== "node_modules" && discover(join(baseDir, name), rules).length > 0;
    } catch {
      return false;
    }
  });
}

export function firstFile(folder: string, names: string[]): string | undefined {
  return names.map((name) => join(folder, name)).find(isFile);
}

/** Only a path that is not there counts as absent. One that cannot be read is an error, or its stack would be removed. */
function statOf(path: string): ReturnType<typeof statSync> {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (codeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

export function isFile(path: string): boolean {
  return statOf(path)?.isFile() ?? false;
}

export function isFolder(path: string): boolean {
  return statOf(path)?.isDirectory() ?? false;
}

/** Links to folders are skipped, as the Go CLI skips them. */
export function subfolders(folder: string): string[] {
  if (!isFolder(folder)) return [];
  const entries = readdirSync(folder, { withFileTypes: true });
  return entries
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => name)
    .sort();
}
