/** What a service asks for when its containers start and stop: its dependencies and its hooks. */

import type { TimeLimit } from "../system/time-limit";
import type { Container } from "./inventory";
import { DEPENDS_ON } from "./labels";

export interface Dependency {
  service: string;
  /** As Compose spells it: `service_started`, `service_healthy` or `service_completed_successfully`. */
  condition: string;
  /** The dependent service restarts with this one. */
  restart: boolean;
  required: boolean;
}

export interface Hook {
  command?: string[];
  user?: string;
  workingDir?: string;
  privileged?: boolean;
  /** As `KEY=value`, on top of the container's own. */
  environment: string[];
}

/** A `pre_start` hook runs in a container of its own. */
export interface InitHook extends Hook {
  image?: string;
  entrypoint?: string[];
  /** As `source:target`, beside the service's own mounts. */
  binds: string[];
  /** The paths of the configs and secrets that Compose copied into the service's container. */
  copiedFiles: string[];
}

export interface Hooks {
  preStart?: InitHook[];
  postStart?: Hook[];
  preStop?: Hook[];
}

export interface ServiceRules {
  dependsOn: Dependency[];
  hooks: Hooks;
  /** Its stack's `step_timeout` in seconds, if that is given. 0 lifts the limit. */
  stepTimeout?: number;
}

export type RulesOf = (container: Container) => ServiceRules;

export const COMPLETED = "service_completed_successfully";
export const HEALTHY = "service_healthy";

/** What Compose notes on the container itself: the dependencies that it was created with, and no hooks. */
export function rulesInLabels({ labels }: Container): ServiceRules {
  const entries = (labels[DEPENDS_ON] ?? "").split(",").filter(Boolean);
  const dependsOn = entries.map((entry): Dependency => {
    const [service = "", condition = "service_started", restart] = entry.split(":");
    return { service, condition, restart: restart === "true", required: true };
  });
  return { dependsOn, hooks: {} };
}

/** The limit on one wait for a dependency, a job or a hook. `most` is a lower one that the caller needs. */
export function stepLimit(
  { stepTimeout = 3600 }: ServiceRules,
  step: string,
  most = Number.POSITIVE_INFINITY,
): TimeLimit {
  const seconds = Math.min(stepTimeout || most, most);
  const advice = seconds === stepTimeout ? `. Raise the stack's "step_timeout" if it needs longer` : "";
  return { seconds, problem: `${step} took longer than ${seconds} s${advice}` };
}
