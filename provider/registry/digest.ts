/** Tells which image a tag leads to in its registry. */

import type { Daemon } from "../docker/daemon";
import { get } from "../docker/get";
import { imageName, parseReference } from "../docker/image-identity";
import { loginFor } from "../docker/logins";
import { DockformError } from "../system/errors";
import { registryFor } from "./registry";
import { RegistryNotReached } from "./route";

const TIME_LIMIT = 15_000;

/** Docker Hub counts the daemon's question as a pull, and not ours. So the daemon asks only where we cannot. */
export async function registryDigest(daemon: Daemon, reference: string): Promise<string> {
  const image = parseReference(reference);
  try {
    return await registryFor(image, daemon).digestOf(image, image.tag ?? "latest");
  } catch (error) {
    if (!(error instanceof RegistryNotReached)) throw error;
    return digestByDaemon(daemon, reference);
  }
}

async function digestByDaemon({ docker }: Daemon, reference: string): Promise<string> {
  const request = { authconfig: await loginFor(reference), abortSignal: AbortSignal.timeout(TIME_LIMIT) };
  const path = `/distribution/${imageName(reference)}/json`;
  try {
    // dockerode's own `distribution` takes no abort signal.
    return (await get<{ Descriptor: { digest: string } }>(docker, path, request)).Descriptor.digest;
  } catch (error) {
    throw request.abortSignal.aborted ? new DockformError("other", "it does not answer") : error;
  }
}
