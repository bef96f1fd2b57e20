/** Finds and runs the Compose program. */
import { join } from "node:path";
import { dockerConfig, dockerConfigFolder } from "../docker/config";
import { DockformError } from "../system/errors";
import { getOrCreate } from "../system/maps";
import {
  type Environment,
  findProgram,
  type Outcome,
  type RunOptions,
  requireProgram,
  runProgram,
} from "../system/programs";

const SYSTEM_PLUGIN_FOLDERS = ["/usr/local/lib", "/usr/local/libexec", "/usr/lib", "/usr/libexec"].map((folder) =>
  join(folder, "docker", "cli-plugins"),
);

/** Older versions lack `--dry-run` or `--progress`. */
const OLDEST_VERSION = "2.19.0";

export interface ComposeOptions extends RunOptions {
  /** Flags of the Docker CLI itself, such as `--host`. */
  dockerFlags?: string[];
}

/** Runs Compose. Its plugin is called directly where it is found, which saves starting `docker` for each call. */
export async function runCompose(
  args: string[],
  { dockerFlags = [], ...options }: ComposeOptions = {},
): Promise<Outcome> {
  const docker = requireProgram("docker");
  const plugin = findPlugin("compose");
  // Only the Docker CLI has a flag that leads back to the deployer's configuration.
  const config = dockerFlags.length > 0 && hasOtherConfig(options.env) ? [`--config=${dockerConfigFolder()}`] : [];
  if (plugin && config.length === 0) return runProgram(plugin, [...dockerFlags, ...args], options);
  if (!plugin && !(await runProgram(docker, ["compose", "version"])).ok) {
    throw new DockformError(
      "tool",
      "Docker Compose is not installed. Install its plugin for the Docker CLI: https://docs.docker.com/compose/install/",
    );
  }
  return runProgram(docker, [...config, ...dockerFlags, "compose", ...args], options);
}

function hasOtherConfig(env: Environment = process.env): boolean {
  return env.DOCKER_CONFIG !== process.env.DOCKER_CONFIG || (!env.DOCKER_CONFIG && env.HOME !== process.env.HOME);
}

/** A plugin of the Docker CLI, from the folders that the CLI searches, in its order. */
export function findPlugin(name: string): string | undefined {
  const extra = dockerConfig().cliPluginsExtraDirs ?? [];
  return findProgram(`docker-${name}`, [...extra, join(dockerConfigFolder(), "cli-plugins"), ...SYSTEM_PLUGIN_FOLDERS]);
}

const versionsByPath = new Map<string | undefined, Promise<string>>();

/** The version's numbers, such as "2.20.3". A build without them gives what it calls itself. */
export function composeVersion(): Promise<string> {
  return getOrCreate(versionsByPath, findPlugin("compose"), async () => {
    const { ok, stdout, stderr } = await runCompose(["version", "--short"]);
    if (!ok) throw new DockformError("tool", `Compose does not run (${stderr.trim()}). Install it again.`);
    return /\d+\.\d+\.\d+/.exec(stdout)?.[0] ?? stdout.trim();
  });
}

export function isOlder(version: string, than: string): boolean {
  return /^\d/.test(version) && version.localeCompare(than, "en", { numeric: true }) < 0;
}

export async function requireSupportedCompose(): Promise<string> {
  const version = await composeVersion();
  if (!isOlder(version, OLDEST_VERSION)) return version;
  throw new DockformError("tool", `Compose ${version} is too old. Upgrade it to ${OLDEST_VERSION} or later.`);
}
