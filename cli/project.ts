import { messageOf, ownCommand } from "../provider/basics";
import { type Prepared, prepare } from "../sdk/desired/prepare";
import { Selection } from "../sdk/desired/selection";
import { findManifest, modelFromFile } from "../sdk/manifest/load";
import type { Model } from "../sdk/manifest/model";
import type { GlobalOptions, TargetOptions } from "./options";
import { warn } from "./output";

export function loadModel({ manifest }: GlobalOptions): Model {
  return modelFromFile(findManifest(manifest));
}

/** Whether the working folder has a manifest, in it or below. */
export function hasManifest(mustBeOne = false): boolean {
  try {
    return Boolean(findManifest());
  } catch (error) {
    return !mustBeOne && !messageOf(error).startsWith("there is no");
  }
}

export function selectionOf(model: Model, { context, stack, deployment }: TargetOptions): Selection {
  return new Selection(model, { contexts: context, stacks: stack, deployments: deployment });
}

/** A command for the user to paste, which selects what this one did. */
export function commandOnTargets(options: TargetOptions, ...words: string[]): string {
  const flags = (["context", "stack", "deployment"] as const).flatMap((flag) =>
    (options[flag] ?? []).flatMap((name) => [`--${flag}`, name]),
  );
  return ownCommand(...words, ...flags);
}

/** Renders and hashes what is selected, and prints the warnings. */
export async function prepareSelected(model: Model, selection: Selection, namesOnly = false): Promise<Prepared> {
  const prepared = await prepare(model, { selection, namesOnly, isPending: () => false });
  warn([...model.warnings, ...prepared.warnings]);
  return prepared;
}
