import type Docker from "dockerode";
import { says, statusOf, tolerating } from "../system/errors";

const GONE = 404;

/** Removes a container at once, and waits if the daemon is removing it already. */
export async function discardContainer(docker: Docker, id: string): Promise<void> {
  const container = docker.getContainer(id);
  try {
    await tolerating([GONE], removeByForce(container));
  } catch (error) {
    if (statusOf(error) !== 409) throw error;
    await tolerating([GONE], container.wait({ condition: "removed", abortSignal: AbortSignal.timeout(30_000) }));
  }
}

/** The daemon fails to kill a container that ends by itself at that very moment. A second attempt finds it ended. */
function removeByForce(container: Docker.Container): Promise<unknown> {
  return container.remove({ force: true }).catch((error: unknown) => {
    if (!says(error, /could not kill/i)) throw error;
    return container.remove({ force: true });
  });
}
