import { NOTHING_PREPARED } from "../../sdk/desired/prepare";
import { type CommandRun, withRun } from "../engine";
import type { TargetOptions } from "../options";
import { print } from "../output";
import type { CollectedPlan } from "../plan";
import { withPlan } from "../planning";
import { loadModel, prepareSelected, selectionOf } from "../project";
import { confirm } from "../prompt";

export async function destroy(options: TargetOptions & { skipConfirmation?: boolean }): Promise<void> {
  const model = loadModel(options);
  const selection = selectionOf(model, options);
  // Everything is found by its label, without secrets or Compose. Only targets need their project names.
  const prepared = selection.partial ? prepareSelected(model, selection, true) : Promise.resolve(NOTHING_PREPARED);
  const project = { model, selection, prepared, destroying: true };
  const carryOut = async (run: CommandRun, plan: CollectedPlan): Promise<void> => {
    await run.carryOut("Removing");
    print(plan.hasChanges ? `Destroyed: ${plan.count("delete")} removed.` : "Nothing to destroy.");
  };
  if (options.skipConfirmation) {
    return withRun(project, undefined, async (run) => {
      const plan = await run.plan();
      plan.print();
      await carryOut(run, plan);
    });
  }
  return withPlan(project, async (plan) => {
    plan.print();
    if (!plan.hasChanges) return print("Nothing to destroy.");
    const question = `Type the identifier, "${model.identifier}", to remove all of this: `;
    if (!(await confirm(question, model.identifier))) return print("Nothing was changed.");
    await withRun(project, plan.digest, (run) => carryOut(run, plan));
  });
}
