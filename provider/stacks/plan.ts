/** Compares a stack with what its host runs, and gives the steps that make them equal. It is pure. */

import { type Container, replicasOf } from "../docker/inventory";
import { NUMBER, onlyOurs } from "../docker/labels";
import { addDependentSteps } from "./dependent-restarts";
import { changedTraits, isRecorded } from "./entry";
import { isLeftover } from "./leftovers";
import { stepsOfOnly } from "./narrowing";
import type { StackObservation } from "./observation";
import { planOwnNetworks } from "./own-networks";
import { planSavedData, withRestartsFor } from "./rollback/plan-data";
import { type Comparison, hasFinished, planService } from "./service-step";
import { leavesRunning, type StackPlan, type Step } from "./steps";
import type { DesiredStack, StackSummary } from "./summary";
import { planUpdateOrder } from "./update-order";
import { serviceWarnings, storageWarnings, volumeWarnings } from "./warnings";

export interface PlannedStack {
  desired: DesiredStack;
  seen: StackObservation;
  plan: StackPlan;
}

export function planStack(summary: StackSummary, seen: StackObservation): StackPlan {
  const networks = planOwnNetworks(summary, seen.inventory, seen.entry);
  const comparisons = summary.services.map((service): Comparison => {
    const replicas = replicasOf(seen.containers, service.name);
    const recorded = isRecorded(replicas, seen.entry?.services[service.name]);
    return { service, replicas, recorded, changed: changedTraits(service, seen.entry), seen };
  });
  const needed = comparisons.flatMap((comparison) => planService(comparison, networks.changes) ?? []);
  const own = stepsOfOnly(seen.only, needed, summary.services);
  const names = new Set(summary.services.map(({ name }) => name));
  const ours = onlyOurs(seen.containers, seen.identifier);
  const leftovers = ours.filter((container) => isLeftover(container, seen.containers));
  const withEffects = (steps: Step[]): Step[] => addDependentSteps(steps, summary.services, seen.containers, seen.owed);
  const data = planSavedData(seen.savesData ? withEffects(own) : [], summary.services, seen);
  const steps = withEffects(withRestartsFor(data.volumes, own, summary.services, seen));
  const order = planUpdateOrder(steps, summary.services, {
    containers: seen.containers.filter((container) => !leftovers.includes(container)),
    renewedNetworks: [...networks.changes.keys()],
    savedVolumes: data.volumes,
  });
  return {
    steps: order.steps,
    savedVolumes: data.volumes,
    networks: [...networks.changes.keys()],
    dropped: ours.filter(({ service = "" }) => !seen.only && !names.has(service)),
    surplus: comparisons.flatMap((comparison) => surplusOf(comparison, leftovers)),
    leftovers,
    finished: comparisons
      .filter((each) => each.replicas.length > 0 && each.replicas.every((replica) => hasFinished(replica, each)))
      .map(({ service }) => service.name),
    warnings: [
      ...seen.evidence.warnings,
      ...networks.warnings,
      ...data.warnings,
      ...order.warnings,
      ...volumeWarnings(summary, seen.inventory, seen.identifier),
      ...comparisons
        .filter(({ service }) => own.some((step) => step.service === service.name && step.verb === "recreate"))
        .flatMap(({ service, replicas }) => storageWarnings(service, replicas)),
      ...comparisons
        .filter(({ service }) => own.every((step) => step.service !== service.name || leavesRunning(step)))
        .flatMap(({ service, replicas }) => serviceWarnings(service, replicas, seen.entry)),
    ],
  };
}

/** As in Compose, scaling down keeps the replicas with the lowest numbers. */
function surplusOf({ service, replicas }: Comparison, leftovers: Container[]): Container[] {
  return replicas
    .filter((replica) => !leftovers.includes(replica))
    .sort((a, b) => Number(a.labels[NUMBER]) - Number(b.labels[NUMBER]))
    .slice(service.replicas);
}
