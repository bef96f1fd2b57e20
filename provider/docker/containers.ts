import type Docker from "dockerode";
import { statusOf, tolerating } from "../errors";

const GONE = 404;

/** Removes a container at once, and waits if the daemon is removing it already. */
export async function discardContainer(docker: Docker, id: string): Promise<void> {
  const container = docker.getContainer(id);
  try {
    await tolerating([GONE], container.remove({ force: true }));
  } catch (error) {
    if (statusOf(error) !== 409) throw error;
    await tolerating([GONE], container.wait({ condition: "removed", abortSignal: AbortSignal.timeout(30_000) }));
  }
}
