import { Engine, type Program } from "../engine";
import { EXIT, print, warn } from "../output";
import { CollectedPlan } from "../plan";
import type { TargetOptions } from "../program";
import { withStatus } from "../progress";
import { loadModel, prepareSelected, selectionOf } from "../project";

export interface PlanOptions extends TargetOptions {
  long?: boolean;
  json?: boolean;
  detailedExitcode?: boolean;
}

export async function plan(options: PlanOptions): Promise<number> {
  const program = programOf(options);
  const collected = await Engine.use(program.model.baseDir, program.prepared, (engine) => previewOf(engine, program));
  if (options.json) {
    const { hasChanges, warnings } = collected;
    const totals = Object.fromEntries(
      (["create", "update", "delete", "adopt"] as const).map((action) => [action, collected.count(action)]),
    );
    const changes = collected.sorted(options.long).map(({ group: _group, ...item }) => item);
    const all = [...program.model.warnings, ...(await program.prepared).warnings, ...warnings];
    warn(warnings);
    print(
      JSON.stringify({ identifier: program.model.identifier, hasChanges, totals, changes, warnings: all }, null, 2),
    );
  } else {
    collected.print(options.long);
    print(collected.summary);
  }
  return options.detailedExitcode && collected.hasChanges ? EXIT.changes : 0;
}

export function programOf(options: TargetOptions): Program {
  const model = loadModel(options);
  const selection = selectionOf(model, options);
  return { model, selection, destroying: false, prepared: prepareSelected(model, selection) };
}

export async function previewOf(engine: Engine, program: Program): Promise<CollectedPlan> {
  const collected = new CollectedPlan();
  await withStatus(
    () => "Comparing the project with its hosts",
    () => engine.preview(program, collected.add),
  );
  return collected;
}
