import { NOTHING_PREPARED } from "../../sdk/desired/prepare";
import { runEngine } from "../engine";
import { withEngineProgress } from "../engine-progress";
import type { TargetOptions } from "../options";
import { print } from "../output";
import { withPlan } from "../planning";
import { loadModel, prepareSelected, selectionOf } from "../project";
import { confirm } from "../prompt";

export async function destroy(options: TargetOptions & { skipConfirmation?: boolean }): Promise<void> {
  const model = loadModel(options);
  const selection = selectionOf(model, options);
  // Everything is found by its label, without secrets or Compose. Only targets need their project names.
  const prepared = selection.partial ? prepareSelected(model, selection, true) : Promise.resolve(NOTHING_PREPARED);
  const project = { model, selection, prepared, destroying: true };
  return withPlan(project, async (plan) => {
    plan.print();
    if (plan.hasChanges && !options.skipConfirmation) {
      const question = `Type the identifier, "${model.identifier}", to remove all of this: `;
      if (!(await confirm(question, model.identifier))) return print("Nothing was changed.");
    }
    if (!plan.hasChanges && !options.skipConfirmation) return print("Nothing to destroy.");
    const approved = options.skipConfirmation ? undefined : plan.digest;
    await withEngineProgress("Removing", (listener) => runEngine({ ...project, approved }, listener));
    print(plan.hasChanges ? `Destroyed: ${plan.count("delete")} removed.` : "Nothing to destroy.");
  });
}
