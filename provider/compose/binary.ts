import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { dockerConfigFolder } from "../docker/endpoint";
import { DockformError } from "../errors";
import { type Environment, findProgram, type Outcome, requireProgram, runProgram } from "../system/programs";

const SYSTEM_PLUGIN_FOLDERS = ["/usr/local/lib", "/usr/local/libexec", "/usr/lib", "/usr/libexec"].map((folder) =>
  join(folder, "docker", "cli-plugins"),
);

/** Runs Compose. Its plugin is called directly where it is found, which saves starting `docker` for each call. */
export async function runCompose(
  args: string[],
  options: { cwd?: string; env?: Environment; input?: string; signal?: AbortSignal } = {},
): Promise<Outcome> {
  const docker = requireProgram("docker");
  const plugin = findProgram("docker-compose", pluginFolders());
  if (plugin) return runProgram(plugin, args, options);
  if (!(await runProgram(docker, ["compose", "version"])).ok) {
    throw new DockformError(
      "tool",
      "Docker Compose is not installed. Install its plugin for the Docker CLI: https://docs.docker.com/compose/install/",
    );
  }
  return runProgram(docker, ["compose", ...args], options);
}

/** In the order in which the Docker CLI searches them. */
function pluginFolders(): string[] {
  const file = join(dockerConfigFolder(), "config.json");
  let extra: string[] = [];
  try {
    if (existsSync(file)) extra = JSON.parse(readFileSync(file, "utf8")).cliPluginsExtraDirs ?? [];
  } catch {
    // The Docker CLI goes on without a configuration that it cannot read, too.
  }
  return [...extra, join(dockerConfigFolder(), "cli-plugins"), ...SYSTEM_PLUGIN_FOLDERS];
}
