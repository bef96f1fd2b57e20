import type { TargetOptions } from "../options";
import { EXIT, print, printDocument, warn } from "../output";
import type { CollectedPlan } from "../plan";
import { collectPlan, type SelectedProject, selectProject } from "../planning";

export interface PlanOptions extends TargetOptions {
  long?: boolean;
  json?: boolean;
  detailedExitcode?: boolean;
}

export async function plan(options: PlanOptions): Promise<number> {
  const project = selectProject(options);
  const collected = await collectPlan(project);
  if (options.json) {
    warn(collected.warnings);
    printDocument(JSON.stringify(await asJson(project, collected, options.long), null, 2));
  } else {
    collected.print(options.long);
    print(collected.summary);
  }
  return options.detailedExitcode && collected.hasChanges ? EXIT.changes : 0;
}

async function asJson({ model, prepared }: SelectedProject, collected: CollectedPlan, long?: boolean): Promise<object> {
  const actions = ["create", "update", "delete", "adopt"] as const;
  return {
    identifier: model.identifier,
    hasChanges: collected.hasChanges,
    totals: Object.fromEntries(actions.map((action) => [action, collected.count(action)])),
    changes: collected.sorted(long).map(({ group: _group, ...item }) => item),
    warnings: [...model.warnings, ...(await prepared).warnings, ...collected.warnings],
  };
}
