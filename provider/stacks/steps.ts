/** The steps of a stack's plan, and the lines that a preview prints for them. */

import { type Container, isActive, replicasOf } from "../docker/inventory";
import { type Change, listOf } from "../system/changes";

export interface Step {
  service: string;
  /** `run` is for a job or a provider, and `build` for a service that has an image and no replicas. */
  verb: "create" | "recreate" | "scale" | "start" | "unpause" | "restart" | "reload" | "run" | "build" | "wait for";
  reasons: string[];
  build?: boolean;
  /** The registry has a newer image. */
  pull?: boolean;
  /** The containers are replaced only if the build or the pull gives another image. */
  ifImageChanges?: boolean;
  /** The service's running containers stop and start again, beside what the verb says. */
  restarts?: boolean;
  /** It only carries out what a fileset's change asks for. */
  forFileset?: boolean;
  /** Each new container comes up before an old one stops. */
  startFirst?: boolean;
  /** Why the update is stop-first, though the service asks for start-first. */
  stopFirstBecause?: string;
}

export interface StackPlan {
  steps: Step[];
  /** The stack's own networks that are removed, for Compose to create them anew. */
  networks: string[];
  /** Our containers of services that the stack no longer has. */
  dropped: Container[];
  /** Replicas beyond the number that their service asks for. */
  surplus: Container[];
  /** Replacements that a killed run left beside their originals, and dead containers. Compose trips over them. */
  leftovers: Container[];
  /** The volumes that are copied before anything is replaced, for a rollback with data. */
  savedVolumes: string[];
  /** Services that are jobs, and have done their work. */
  finished: string[];
  warnings: string[];
}

export function isReplacement(step?: Step): boolean {
  return step?.verb === "create" || step?.verb === "recreate";
}

export function needsImage({ verb }: Step): boolean {
  return ["create", "recreate", "scale", "build"].includes(verb);
}

/** Whether the service's containers run on as they are. */
export function leavesRunning({ verb }: Step): boolean {
  return verb === "wait for" || verb === "reload";
}

/**
 * A stack is planned again when its turn comes, which may show that less is needed. It never does more than the
 * preview printed, under the stack or under a fileset: what has changed on the host since is for the next run.
 */
export function withinPreview(current: StackPlan, previewed: StackPlan): StackPlan {
  const steps = current.steps.flatMap((step) => {
    const shown = previewed.steps.find(({ service }) => service === step.service);
    if (!shown) return step.forFileset ? [step] : [];
    if (step.verb === "recreate" && !isReplacement(shown)) return [shown];
    return [{ ...step, startFirst: step.startFirst && shown.startFirst }];
  });
  const hasStep = ({ service }: Container): boolean => steps.some((step) => step.service === service);
  return {
    ...current,
    steps,
    networks: current.networks.filter((name) => previewed.networks.includes(name)),
    dropped: current.dropped.filter(({ id }) => previewed.dropped.some((shown) => shown.id === id)),
    savedVolumes: current.savedVolumes.filter((name) => previewed.savedVolumes.includes(name)),
    surplus: current.surplus.filter(hasStep),
    leftovers: current.leftovers.filter(hasStep),
  };
}

/** A start-first update stops containers too, but never all of a service's. */
function stopsService(
  { service, verb, restarts, startFirst }: Step,
  surplus: Container[],
  containers: Container[],
): boolean {
  const running = replicasOf(containers, service).filter(isActive);
  const stopsAll = restarts || verb === "restart" || (verb === "recreate" && !startFirst);
  return running.length > 0 && (stopsAll || running.every((replica) => surplus.includes(replica)));
}

/** `containers` are those that the stack has now. */
export function describeStack(
  subject: string,
  { steps, dropped, surplus }: Pick<StackPlan, "steps" | "dropped" | "surplus">,
  containers: Container[],
): Change[] {
  const riskOf = (step: Step): Change["risk"] =>
    stopsService(step, surplus, containers) ? "stops a service" : undefined;
  const created = steps.filter(({ verb }) => verb === "create").map(({ service }) => service);
  const gone = [...new Set(dropped.map(({ service, name }) => service ?? name))];
  const changes = steps
    .filter(({ verb }) => verb !== "create")
    .map((step): Change => ({ subject, action: "update", text: describeStep(step), risk: riskOf(step) }));
  if (created.length > 0) changes.unshift({ subject, action: "create", text: `create ${listOf(created, 30)}` });
  if (gone.length > 0) {
    const text = `remove ${listOf(gone, 30)}: no longer in the stack`;
    const removes = dropped.map(({ id }) => `container ${id}`);
    changes.push({ subject, action: "delete", text, removes, risk: "stops a service" });
  }
  return changes;
}

function describeStep({ verb, service, reasons, ifImageChanges, startFirst, stopFirstBecause }: Step): string {
  const condition = ifImageChanges ? " (unless the image comes out the same)" : "";
  const order = startFirst ? "; start-first" : stopFirstBecause ? `; stop-first, because ${stopFirstBecause}` : "";
  return `${verb} ${service}: ${reasons.join(", ")}${condition}${order}`;
}
