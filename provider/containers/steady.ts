import type Docker from "dockerode";
import { tolerating } from "../system/errors";

/** Whether the container runs, is healthy if it has a health check, and has not crashed since it was last started. */
export function isSteady({ State, RestartCount }: Docker.ContainerInspectInfo): boolean {
  const isUp = State.Running && !State.Restarting;
  return isUp && (State.Health ? State.Health.Status === "healthy" : RestartCount === 0);
}

export async function allAreSteady(docker: Docker, containers: { id: string }[]): Promise<boolean> {
  const all = await Promise.all(containers.map(({ id }) => tolerating([404], docker.getContainer(id).inspect())));
  return all.every((details) => details && isSteady(details));
}
