import type { Report } from "../../provider/basics";
import { type Program, runEngine } from "../engine";
import { withEngineProgress } from "../engine-progress";
import { print, warn } from "../output";
import { CollectedPlan, lineOf } from "../plan";
import { type SelectedProject, selectProject, withPlan } from "../planning";
import { confirm } from "../prompt";
import type { PlanOptions } from "./plan";

export async function apply(options: PlanOptions & { skipConfirmation?: boolean }): Promise<void> {
  await applyProject(selectProject(options), options);
}

export function applyProject(
  project: SelectedProject,
  options: { long?: boolean; skipConfirmation?: boolean },
): Promise<void> {
  return withPlan(project, async (plan) => {
    const hasWork = plan.hasChanges || plan.hasWork;
    if (hasWork && options.skipConfirmation) return carryOut(project, { long: options.long });
    plan.print(options.long);
    print(plan.summary);
    if (!hasWork) return;
    if (plan.hasChanges && !(await confirm('Type "yes" to apply: ', "yes"))) return print("Nothing was changed.");
    await carryOut({ ...project, approved: plan.digest }, { shown: plan });
  });
}

async function carryOut(program: Program, { shown, long }: { shown?: CollectedPlan; long?: boolean }): Promise<void> {
  const done = new CollectedPlan();
  const showPlan = (report: Report): void => {
    if (report.type !== "plan") return;
    done.add(report);
    const warnings = report.warnings.map((warning) => `${report.subject}: ${warning}`);
    warn(warnings.filter((warning) => !shown?.warnings.includes(warning)));
    if (shown) return;
    for (const { action, subject, text } of report.changes)
      print(lineOf(action, subject.padEnd(report.width ?? 0), text));
    if (long && !report.pending && report.subject.includes("/")) print(lineOf("none", report.subject, "unchanged"));
  };
  await withEngineProgress("Applying", (showProgress) =>
    runEngine(program, (report) => {
      showPlan(report);
      showProgress(report);
    }),
  );
  if (done.hasChanges) print(`Applied: ${done.totals(["created", "updated", "removed", "adopted"])}.`);
  else if (!shown) print("No changes.");
}
