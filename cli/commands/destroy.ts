import { NOTHING_PREPARED } from "../../sdk/desired/prepare";
import { Engine } from "../engine";
import { withEngineProgress } from "../engine-progress";
import type { TargetOptions } from "../options";
import { print } from "../output";
import { CollectedPlan } from "../plan";
import { withStatus } from "../progress";
import { loadModel, prepareSelected, selectionOf } from "../project";
import { confirm } from "../prompt";

/** First a run that changes no host brings the contexts into state; then the engine destroys them. */
export async function destroy(options: TargetOptions & { skipConfirmation?: boolean }): Promise<void> {
  const model = loadModel(options);
  const selection = selectionOf(model, options);
  // Everything is found by its label, without secrets or Compose. Only targets need their project names.
  const prepared = selection.partial ? prepareSelected(model, selection, true) : Promise.resolve(NOTHING_PREPARED);
  await prepared;
  return Engine.use(model.baseDir, async (engine) => {
    const plan = new CollectedPlan();
    await withStatus(
      () => "Looking for what to remove",
      () =>
        engine.up({ model, selection, prepared, destroying: true }, (report) =>
          report.type === "message" ? print(report.text) : plan.add(report),
        ),
    );
    plan.print();
    if (plan.hasChanges && !options.skipConfirmation) {
      const question = `Type the identifier, "${model.identifier}", to remove all of this: `;
      if (!(await confirm(question, model.identifier))) return print("Nothing was changed.");
    }
    if (!plan.hasChanges && !options.skipConfirmation) return print("Nothing to destroy.");
    await withEngineProgress("Removing", (listener) => engine.destroy(listener));
    print(plan.hasChanges ? `Destroyed: ${plan.count("delete")} removed.` : "Nothing to destroy.");
  });
}
