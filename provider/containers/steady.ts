import type Docker from "dockerode";
import type { Container } from "../docker/inventory";
import { tolerating } from "../system/errors";

/** Whether the container runs, is healthy if it has a health check, and has not crashed since it was last started. */
export function isSteady({ State, RestartCount }: Docker.ContainerInspectInfo): boolean {
  const isUp = State.Running && !State.Restarting;
  return isUp && (State.Health ? State.Health.Status === "healthy" : RestartCount === 0);
}

export interface Inspected extends Container {
  isSteady: boolean;
  hasCrashed: boolean;
  startedAt: string;
}

/** Leaves out those that have gone. */
export async function inspectAll(docker: Docker, containers: Container[]): Promise<Inspected[]> {
  const all = containers.map(async (container) => {
    const details = await tolerating([404], docker.getContainer(container.id).inspect());
    if (!details) return [];
    return {
      ...container,
      isSteady: isSteady(details),
      hasCrashed: details.RestartCount > 0,
      startedAt: details.State.StartedAt,
    };
  });
  return (await Promise.all(all)).flat();
}
