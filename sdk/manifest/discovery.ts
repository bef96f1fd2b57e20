import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../provider/basics";
import type { ManifestData } from "./schema";

export const COMPOSE_FILES = ["compose.yaml", "compose.yml", "docker-compose.yaml", "docker-compose.yml"];

export type DiscoveryRules = Exclude<ManifestData["discovery"], false | undefined>;

/** What one folder holds under the names that discovery looks for. */
export interface Finds {
  composeFile?: string;
  envFiles: string[];
  secretFiles: string[];
  /** Their sources, by name. */
  filesets: Map<string, string>;
}

export interface StackFinds {
  ofContext: Pick<Finds, "envFiles" | "secretFiles">;
  own?: Finds;
  /** For a stack on several hosts, what lies in the folder of its name in the context's folder. */
  ofHost?: Finds;
}

/** By name. Each direct subfolder of a context's folder that holds a Compose file is a stack. */
export function discover(folder: string, rules: DiscoveryRules = {}): Map<string, StackFinds> {
  const names = subfolders(folder).filter((name) => composeFileIn(join(folder, name), rules));
  if (names.length === 0) return new Map();
  // As in the Go CLI, a context's env file is not read for these.
  const ofContext = { envFiles: [], secretFiles: [join(folder, secretsFileOf(rules))].filter(isFile) };
  return new Map(names.map((name) => [name, { ofContext, own: findIn(join(folder, name), rules) }]));
}

/** For a stack on several hosts. Its root is read as a discovered stack's is. */
export function discoverAround(
  root: string | undefined,
  folder: string,
  name: string,
  rules: DiscoveryRules = {},
): StackFinds {
  const ofHost = join(folder, name);
  return {
    ofContext: findIn(folder, rules),
    own: root === undefined ? undefined : findIn(root, rules),
    ofHost: ofHost === root ? undefined : findIn(ofHost, rules),
  };
}

function findIn(folder: string, rules: DiscoveryRules): Finds {
  const volumes = join(folder, rules.volumesDir || "volumes");
  return {
    composeFile: composeFileIn(folder, rules),
    envFiles: [join(folder, rules.environmentFile || "environment.env")].filter(isFile),
    secretFiles: [join(folder, secretsFileOf(rules))].filter(isFile),
    filesets: new Map(subfolders(volumes).map((each) => [each, join(volumes, each)])),
  };
}

function composeFileIn(folder: string, { composeFiles }: DiscoveryRules): string | undefined {
  return firstFile(folder, composeFiles?.length ? composeFiles : COMPOSE_FILES);
}

export function secretsFileOf({ secretsFile }: DiscoveryRules): string {
  return secretsFile || "secrets.env";
}

/** The subfolders that would have stacks if a context had their name. One that cannot be read is passed over. */
export function foldersWithStacks(baseDir: string, rules?: DiscoveryRules): string[] {
  return subfolders(baseDir).filter((name) => {
    try {
      return name !== "node_modules" && discover(join(baseDir, name), rules).size > 0;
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
