/** Has Compose create the containers of a stack's steps, and replace no others. It starts none. */

import type { Project } from "../compose/project";
import { inOrder } from "../containers/order";
import { type Container, listProject, replicasOf } from "../docker/inventory";
import { stepLimit } from "../docker/service-rules";
import type { Host } from "../host/host";
import { listOf } from "../system/changes";
import { during } from "../system/progress";
import { type TimeLimit, within } from "../system/time-limit";
import { withDependencies } from "./service-rules";
import { isReplacement, type StackPlan, type Step } from "./steps";
import type { ServiceSummary, StackSummary } from "./summary";

/** Asks Compose its questions now, while the services still run, and returns what creates the containers. */
export async function prepareCreation(
  host: Host,
  summary: StackSummary,
  plan: StackPlan,
  before: Container[],
  openProject: () => Promise<Project>,
): Promise<() => Promise<void>> {
  // A start-first update creates its own containers, when its turn comes.
  const steps = plan.steps.filter(({ startFirst }) => !startFirst);
  const names = (list: Step[]): string[] => list.map(({ service }) => service);
  const needsOrder = steps.some(
    (step) => isReplacement(step) && serviceOf(summary, step.service).joins.some((join) => join.byContainerName),
  );
  const recreates = needsOrder || steps.some(({ verb }) => verb === "recreate");
  const replaced = recreates ? names(steps.filter(isReplacement)) : [];
  const growing = steps.filter((step) => addsContainers(step, serviceOf(summary, step.service), before));
  const added = names(growing).filter((name) => !replaced.includes(name));
  if (replaced.length + added.length === 0) return async () => undefined;

  const project = await openProject();
  const together = recreates && !needsOrder && (await sparesDependencies(project, summary, replaced, before));
  return () =>
    during(`creating ${listOf([...replaced, ...added])}`, async () => {
      if (together) await project.recreate(replaced);
      // Compose runs the programs behind providers here.
      const limit = (): TimeLimit =>
        stepLimit(serviceOf(summary, added[0] as string).rules, `creating ${listOf(added)}`);
      if (added.length > 0) await within(limit(), () => project.create(added));
      if (recreates && !together) await recreateOneByOne(host, project, summary, replaced);
    });
}

function addsContainers({ verb }: Step, { name, replicas, provided }: ServiceSummary, before: Container[]): boolean {
  return verb === "create" || provided || (verb === "scale" && replicasOf(before, name).length < replicas);
}

/** Compose also recreates a dependency whose hash differs from its own, as after an upgrade. The plan did not show that. */
async function sparesDependencies(
  project: Project,
  { services }: StackSummary,
  replaced: string[],
  before: Container[],
): Promise<boolean> {
  const needed = [...withDependencies(replaced, services)].filter((name) => !replaced.includes(name));
  // Older versions also recreate a service in between, for the sake of the one that it depends on.
  const isInBetween = (name: string): boolean =>
    replaced.some((other) => withDependencies([name], services).has(other));
  if (needed.some(isInBetween)) return false;
  const others = needed.flatMap((name) => replicasOf(before, name));
  return others.length === 0 || (await project.wouldRecreate(replaced, others)).length === 0;
}

function recreateOneByOne(host: Host, project: Project, summary: StackSummary, replaced: string[]): Promise<void> {
  const dependenciesOf = (name: string): string[] =>
    serviceOf(summary, name).rules.dependsOn.map(({ service }) => service);
  return inOrder(replaced, dependenciesOf, async (name) => {
    if (!replaced.includes(name)) return;
    const containers = await listProject(host.daemon.docker, summary.project);
    const joined = serviceOf(summary, name)
      .joins.filter(({ shares, byContainerName }) => shares !== "volumes_from" && !byContainerName)
      .map(({ shares, service }) => [shares, `container:${replicasOf(containers, service)[0]?.id}`]);
    const isSafe = await sparesDependencies(project, summary, [name], containers);
    // Two runs of Compose at once could both create a network that is missing.
    await host.exclusively(`project ${summary.project}`, () =>
      isSafe ? project.recreate([name]) : project.recreateAlone(name, Object.fromEntries(joined)),
    );
  });
}

function serviceOf({ services }: StackSummary, name: string): ServiceSummary {
  return services.find((service) => service.name === name) as ServiceSummary;
}
