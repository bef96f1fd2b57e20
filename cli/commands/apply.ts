import type { Report } from "../../provider/system/report";
import { Engine, type Program } from "../engine";
import { withEngineProgress } from "../engine-progress";
import { print, warn } from "../output";
import { CollectedPlan, lineOf } from "../plan";
import { collectPlan, type SelectedProject, selectProject } from "../planning";
import { confirm } from "../prompt";
import type { PlanOptions } from "./plan";

export async function apply(options: PlanOptions & { skipConfirmation?: boolean }): Promise<void> {
  await applyProject(selectProject(options), options);
}

export async function applyProject(
  project: SelectedProject,
  options: { long?: boolean; skipConfirmation?: boolean },
): Promise<void> {
  const { baseDir } = project.model;
  const plan = await collectPlan(project, "await");
  const hasWork = plan.hasChanges || plan.hasWork;
  if (hasWork && options.skipConfirmation) {
    return Engine.use(baseDir, (engine) => carryOut(engine, project, { long: options.long }));
  }
  plan.print(options.long);
  print(plan.summary);
  if (!hasWork) return;
  if (plan.hasChanges && !(await confirm('Type "yes" to apply: ', "yes"))) return print("Nothing was changed.");
  await Engine.use(baseDir, (engine) => carryOut(engine, { ...project, approved: plan.removals }, { shown: plan }));
}

async function carryOut(
  engine: Engine,
  program: Program,
  { shown, long }: { shown?: CollectedPlan; long?: boolean },
): Promise<void> {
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
    engine.up(program, (report) => {
      showPlan(report);
      showProgress(report);
    }),
  );
  if (done.hasChanges) print(`Applied: ${done.totals(["created", "updated", "removed", "adopted"])}.`);
  else if (!shown) print("No changes.");
}
