/** The Docker CLI's own configuration on this machine. */
import { homedir } from "node:os";
import { join } from "node:path";
import { TooLarge } from "../system/limits";
import { readBytes } from "../system/text";

export interface DockerConfig {
  currentContext?: string;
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
    return (JSON.parse(readBytes(join(dockerConfigFolder(), "config.json")).toString()) as DockerConfig) ?? {};
  } catch (error) {
    if (error instanceof TooLarge) throw error;
    // The Docker CLI also goes on without a configuration that is missing, or that it cannot read.
    return {};
  }
}
