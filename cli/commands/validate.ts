import { count, inputError } from "../../provider/basics";
import { sharedProjects } from "../../provider/command";
import type { GlobalOptions } from "../options";
import { print } from "../output";
import { loadModel, prepareSelected, selectionOf } from "../project";

export async function validate(options: GlobalOptions): Promise<void> {
  const model = loadModel(options);
  const { stacks, filesets } = await prepareSelected(model, selectionOf(model, {}));
  const collisions = [...Map.groupBy(stacks.values(), ({ context }) => context).values()].flatMap((members) =>
    sharedProjects(
      members.map(({ key, summary }) => ({ key, project: summary.project })).sort((a, b) => a.key.localeCompare(b.key)),
    ),
  );
  if (collisions.length > 0) throw inputError(collisions.join("\n"));
  print(
    `The project is valid: ${count(model.contexts.length, "context")}, ${count(stacks.size, "stack")}, ${count(filesets.size, "fileset")}.`,
  );
}
