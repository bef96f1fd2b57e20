/** Tells which services a deploy that did not succeed has left down. Jobs do not count. */

import type Docker from "dockerode";
import { listProject, replicasOf } from "../../docker/inventory";
import { SERVICE } from "../../docker/labels";
import type { RollbackPoint } from "../../host/entries";
import type { Host } from "../../host/host";
import type { StackPart } from "../part";
import { leavesRunning, type Step } from "../steps";
import type { ServiceSummary } from "../summary";

export function isRunning({ State }: Docker.ContainerInspectInfo): boolean {
  return State.Running && !State.Restarting;
}

export async function servicesDown(
  { daemon: { docker } }: Host,
  part: StackPart,
  isUp: (details: Docker.ContainerInspectInfo) => boolean,
): Promise<string[]> {
  const containers = await listProject(docker, part.desired.summary.project);
  const down: string[] = [];
  for (const { name, role } of servicesOf(part, part.plan.steps)) {
    const all = await Promise.all(replicasOf(containers, name).map(({ id }) => docker.getContainer(id).inspect()));
    const hasFinished = role !== "server" && all.some(({ State }) => State.Status === "exited" && State.ExitCode === 0);
    const isStarting = all.some(
      ({ State, RestartCount }) => State.Running && RestartCount === 0 && State.Health?.Status === "starting",
    );
    if (!all.some(isUp) && !hasFinished && !isStarting) down.push(name);
  }
  return down;
}

/** Those that the plan stops, for when the host cannot be asked. */
export function servicesStopped(part: StackPart): string[] {
  const stopping = part.plan.steps.filter((step) => !leavesRunning(step) && !step.startFirst);
  return servicesOf(part, stopping).map(({ name }) => name);
}

/** Those that had containers at the rollback point, of which none was up or had finished its work. */
export function servicesDownAt({ containers, entry }: RollbackPoint, services: ServiceSummary[]): string[] {
  const wasDown = ({ name, role }: ServiceSummary): boolean => {
    const own = containers.filter(({ config, isOutside }) => !isOutside && config.Labels[SERVICE] === name);
    return role !== "job" && !entry?.services[name]?.finished && own.length > 0 && !own.some(({ ran }) => ran);
  };
  return services.filter(wasDown).map(({ name }) => name);
}

function servicesOf({ desired }: StackPart, steps: Step[]): ServiceSummary[] {
  return desired.summary.services.filter(
    ({ name, replicas, role }) => replicas > 0 && role !== "job" && steps.some(({ service }) => service === name),
  );
}
