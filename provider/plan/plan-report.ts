/** A component's plan as plain data, for the `dockform` command to print. */
import { hasWork } from "../system/changes";
import type { Report } from "../system/report";
import { digestOfPlan, type PlannedHost } from "./plan-component";

export interface PlanReport {
  digest: string;
  parts: Report[];
}

export function reportOfPlan(hosts: PlannedHost[]): PlanReport {
  const parts = hosts.flatMap((host) => host.parts);
  return {
    digest: digestOfPlan(hosts),
    parts: parts.map(({ kind, subject, part }) => {
      const { changes, warnings } = part;
      return { type: "plan", kind, subject, changes, warnings, pending: hasWork(part) };
    }),
  };
}
