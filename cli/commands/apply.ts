import { type CommandRun, withRun } from "../engine";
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
  const show = (plan: CollectedPlan): void => {
    plan.print(options.long);
    print(plan.summary);
  };
  if (options.skipConfirmation) {
    return withRun(project, undefined, async (run) => {
      const plan = await run.plan();
      if (plan.needsEngine) await carryOut(run, { long: options.long });
      else show(plan);
    });
  }
  return withPlan(project, async (plan) => {
    show(plan);
    if (!plan.needsEngine) return;
    if (plan.hasChanges && !(await confirm('Type "yes" to apply: ', "yes"))) return print("Nothing was changed.");
    await withRun(project, plan.digest, (run) => carryOut(run, { shown: plan }));
  });
}

async function carryOut(run: CommandRun, { shown, long }: { shown?: CollectedPlan; long?: boolean }): Promise<void> {
  const done = new CollectedPlan();
  await run.carryOut("Applying", (report) => {
    if (report.type !== "plan") return;
    done.add(report);
    const warnings = report.warnings.map((warning) => `${report.subject}: ${warning}`);
    warn(warnings.filter((warning) => !shown?.warnings.includes(warning)));
    if (shown) return;
    for (const { action, subject, text } of report.changes)
      print(lineOf(action, subject.padEnd(report.width ?? 0), text));
    if (long && !report.pending && report.subject.includes("/")) print(lineOf("none", report.subject, "unchanged"));
  });
  if (done.hasChanges) print(`Applied: ${done.totals(["created", "updated", "removed", "adopted"])}.`);
  else if (!shown) print("No changes.");
}
