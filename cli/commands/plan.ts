import type { TargetOptions } from "../options";
import { EXIT, print, printDocument, warn } from "../output";
import type { CollectedPlan } from "../plan";
import { asMarkdown } from "../plan-markdown";
import { collectPlan, selectProject } from "../planning";

export interface PlanOptions extends TargetOptions {
  long?: boolean;
  json?: boolean;
  format?: "text" | "json" | "markdown";
  detailedExitcode?: boolean;
}

export async function plan(options: PlanOptions): Promise<number> {
  const project = selectProject(options);
  const collected = await collectPlan(project);
  const { identifier } = project.model;
  const format = options.json ? "json" : (options.format ?? "text");
  const warnings = [...project.model.warnings, ...(await project.prepared).warnings, ...collected.warnings];
  if (format === "text") {
    collected.print(options.long);
    print(collected.summary);
  } else {
    warn(collected.warnings);
    printDocument((format === "json" ? asJson : asMarkdown)(identifier, collected, warnings, options.long));
  }
  return options.detailedExitcode && collected.hasChanges ? EXIT.changes : 0;
}

function asJson(identifier: string, collected: CollectedPlan, warnings: string[], long?: boolean): string {
  const actions = ["create", "update", "delete", "adopt"] as const;
  const document = {
    identifier,
    hasChanges: collected.hasChanges,
    totals: Object.fromEntries(actions.map((action) => [action, collected.count(action)])),
    changes: collected.sorted(long).map(({ group: _group, risk: _risk, ...item }) => item),
    warnings,
  };
  return JSON.stringify(document, null, 2);
}
