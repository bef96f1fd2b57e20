/** The Docker CLI's own configuration on this machine. */
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

export interface DockerConfig {
  cliPluginsExtraDirs?: string[];
  auths?: Record<string, { auth?: string; identitytoken?: string; username?: string; password?: string }>;
  credsStore?: string;
  credHelpers?: Record<string, string>;
}

export function dockerConfigFolder(): string {
  return process.env.DOCKER_CONFIG || join(homedir(), ".docker");
}

export function dockerConfig(): DockerConfig {
  try {
    return (JSON.parse(readFileSync(join(dockerConfigFolder(), "config.json"), "utf8")) as DockerConfig) ?? {};
  } catch {
    // The Docker CLI also goes on without a configuration that is missing, or that it cannot read.
    return {};
  }
}
