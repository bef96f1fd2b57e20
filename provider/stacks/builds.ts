/** Tells which of a stack's services a deploy would build, and what stands against that. It is pure. */

import { listOf } from "../system/changes";
import type { PlannedStack } from "./plan";
import { needsImage } from "./steps";
import type { ServiceSummary } from "./summary";

/** An image that the host lacks may yet be pulled in place of a build. */
export function servicesToBuild({ desired: { summary }, seen, plan }: PlannedStack): ServiceSummary[] {
  const needed = summary.services
    .filter(({ name }) => plan.steps.some((step) => step.service === name && needsImage(step)))
    .map(({ listedName }) => listedName);
  return summary.services.filter(
    ({ name, built, listedName }) =>
      plan.steps.some(({ service, build }) => service === name && build) ||
      (built && needed.includes(listedName) && !seen.inventory.images.has(listedName)),
  );
}

/** What would stop a build is only a warning until that build is due. So are snapshots that may yet come before it. */
export function checkBuilds(stack: PlannedStack): { problems: string[]; warnings: string[] } {
  const due = servicesToBuild(stack).flatMap(({ name, buildsOn }) => [name, ...buildsOn]);
  const problems = [...new Set(due.flatMap((name) => stack.seen.evidence.buildObstacles[name] ?? []))];
  const warnings: string[] = [];
  for (const [name, { text, exists }] of Object.entries(stack.desired.exposedSecrets ?? {})) {
    if (exists && due.includes(name)) problems.push(text);
    else if (exists || due.includes(name)) warnings.push(text);
  }
  return { problems, warnings };
}

export function describeLocalBuilds(stack: PlannedStack): string[] {
  const names = stack.desired.buildsLocally ? servicesToBuild(stack).map(({ name }) => name) : [];
  return names.length > 0 ? [`build ${listOf(names)} on this machine, and send the layers that the host lacks`] : [];
}
