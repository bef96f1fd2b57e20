import type Docker from "dockerode";
import { about, gather, statusOf, tolerating } from "../errors";
import type { Container } from "./inventory";
import { DEPENDS_ON } from "./labels";

const UNCHANGED = 304;
const GONE = 404;

export async function stopContainers(docker: Docker, containers: Container[]): Promise<void> {
  for (const wave of inStartOrder(containers).reverse()) {
    await each(wave, "stop", (id) => tolerating([UNCHANGED, GONE], docker.getContainer(id).stop()));
  }
}

export async function startContainers(docker: Docker, containers: Container[]): Promise<void> {
  // One that fails must not keep the later ones down.
  const attempts: Promise<void>[] = [];
  for (const wave of inStartOrder(containers)) {
    attempts.push(each(wave, "start", (id) => tolerating([UNCHANGED, GONE], docker.getContainer(id).start())));
    await Promise.allSettled(attempts);
  }
  await gather(attempts);
}

export async function restartContainers(docker: Docker, containers: Container[]): Promise<void> {
  for (const wave of inStartOrder(containers)) await each(wave, "restart", (id) => docker.getContainer(id).restart());
}

/** Stops them gracefully first. Their anonymous volumes stay. */
export async function removeContainers(docker: Docker, containers: Container[]): Promise<void> {
  await stopContainers(docker, containers);
  await each(containers, "remove", (id) => discardContainer(docker, id));
}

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

async function each(containers: Container[], verb: string, act: (id: string) => Promise<unknown>): Promise<void> {
  await gather(
    containers.map(({ id, name }) =>
      act(id).catch((error: unknown) => Promise.reject(about(`cannot ${verb} container ${name}`, error))),
    ),
  );
}

/** Groups containers so that each comes after those that its service depends on. */
function inStartOrder(containers: Container[]): Container[][] {
  const waves: Container[][] = [];
  let waiting = containers;
  while (waiting.length > 0) {
    const services = new Set(waiting.map(({ project, service }) => `${project}/${service}`));
    const blocked = waiting.filter(({ project, labels }) =>
      (labels[DEPENDS_ON] ?? "").split(",").some((need) => services.has(`${project}/${need.split(":")[0]}`)),
    );
    const later = new Set(blocked.length < waiting.length ? blocked : []);
    waves.push(waiting.filter((container) => !later.has(container)));
    waiting = [...later];
  }
  return waves;
}
