/** Narrows a stack's deploy to some of its services, so that the others' pending changes stay pending. It is pure. */
import type { StackEntry } from "../host/entries";
import { withDependencies } from "./service-rules";
import { isReplacement, type Step } from "./steps";
import type { ServiceSummary } from "./summary";

/** A dependency that is not running must still be brought up for them. */
export function stepsOfOnly(only: string[] | undefined, steps: Step[], services: ServiceSummary[]): Step[] {
  if (!only) return steps;
  const needed = withDependencies(only, services);
  const bringsUp = ({ verb }: Step): boolean => ["create", "start", "unpause"].includes(verb);
  return steps.filter((step) => only.includes(step.service) || (needed.has(step.service) && bringsUp(step)));
}

/** The record after such a deploy. It goes on saying what it said of each service whose containers were not replaced. */
export function entryOfOnly(before: StackEntry, after: StackEntry, steps: Step[]): StackEntry {
  const replaced = steps.filter(isReplacement).map(({ service }) => service);
  const renewed = Object.entries(after.services).filter(([name]) => replaced.includes(name));
  return { ...after, services: { ...before.services, ...Object.fromEntries(renewed) } };
}
