import { listOf } from "../../provider/changes";
import type { Report } from "../../provider/report";
import { Engine, type Program } from "../engine";
import { paint, print, warn } from "../output";
import { CollectedPlan, lineOf } from "../plan";
import { collectPlan, selectProject } from "../planning";
import { withStatus } from "../progress";
import { confirm } from "../prompt";
import type { PlanOptions } from "./plan";

export async function apply(options: PlanOptions & { skipConfirmation?: boolean }): Promise<void> {
  const project = selectProject(options);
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
  const started = new Map<string, { subject: string; at: number }>();
  const listener = (report: Report): void => {
    done.add(report);
    if (report.type === "message") print(report.text);
    if (report.type === "plan") {
      warn(
        report.warnings
          .map((warning) => `${report.subject}: ${warning}`)
          .filter((warning) => !shown?.warnings.includes(warning)),
      );
      if (shown) return;
      for (const { action, subject, text } of report.changes) print(lineOf(action, subject, text));
      if (long && !report.pending && report.subject.includes("/")) print(lineOf("none", report.subject, "unchanged"));
    }
    if (report.type === "started")
      started.set(`${report.kind} ${report.subject}`, { subject: report.subject, at: Date.now() });
    if (report.type === "finished") {
      const key = `${report.kind} ${report.subject}`;
      const seconds = (Date.now() - (started.get(key)?.at ?? 0)) / 1000;
      started.delete(key);
      print(
        `${paint("green", "done")} ${report.kind === "orphans" ? `removals in ${report.subject}` : key} ${paint("dim", `(${seconds.toFixed(1)} s)`)}`,
      );
    }
  };
  const status = (): string =>
    `Applying ${listOf(
      [...started.values()].map(({ subject }) => subject),
      3,
    )}`;
  await withStatus(status, () => engine.up(program, listener));
  if (done.hasChanges) print(`Applied: ${done.totals(["created", "updated", "removed", "adopted"])}.`);
  else if (!shown) print("No changes.");
}
