/**
 * Colima and rootless Docker have no socket in the usual place, and make a Docker context of their own the active one.
 * No context of a manifest follows the active one, or "docker context use" would redirect a deploy.
 */
import { existsSync } from "node:fs";
import { DockformError } from "../system/errors";
import type { Connection } from "../system/specs";
import { dockerConfig } from "./config";
import { type Endpoint, resolveEndpoint } from "./endpoint";

/** Docker runs, but not where the context `default` looks for it. */
export class DockerIsElsewhere extends DockformError {
  constructor(missing: Endpoint, { dockerContext, url, tls }: Endpoint) {
    const remedy = tls
      ? `call the manifest's context "${dockerContext}" in place of "default"`
      : `give the manifest's context "default" this line:\n  host: ${url}`;
    const cause = `there is no Docker at ${missing.url}, and your active Docker context is "${dockerContext}"`;
    super("unreachable", `${cause}. To deploy there, ${remedy}`);
  }
}

/** The Docker context that the Docker CLI uses. With `DOCKER_HOST` set, that is `default`. */
export function activeContextName(): string {
  const { DOCKER_HOST, DOCKER_CONTEXT } = process.env;
  return (!DOCKER_HOST && (DOCKER_CONTEXT || dockerConfig().currentContext)) || "default";
}

/** The active Docker context, if the connection is to the usual socket and that does not exist. */
export function activeContextInPlaceOf(connection: Connection): Endpoint | undefined {
  if (connection.context !== "default" || connection.host !== undefined || process.env.DOCKER_HOST) return undefined;
  const usual = resolveEndpoint(connection);
  const active = activeContextName();
  if (active === "default" || (usual.kind === "socket" && existsSync(usual.path))) return undefined;
  try {
    return resolveEndpoint({ context: active });
  } catch {
    // Docker itself does not work with that one, so there is nothing to advise.
    return undefined;
  }
}
