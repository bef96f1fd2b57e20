import type { CommandRuns } from "../../provider/projects";
import type { ContextModel, StackModel } from "../manifest/model";
import type { Path } from "../manifest/problems";
import type { Selection } from "./selection";

/** What a run acts on, and what it knows of the outputs in a typed manifest. */
export interface Scope {
  selection: Selection;
  /** Whether a value at or below this place waits for another resource's output. */
  isPending(at: Path, except?: string): boolean;
  /** The places of those values, from `at` on. Only a preview has it, since an `up` must not deploy around them. */
  pendingInPreview?(at: Path): Path[];
  /** Whether a value at or below this place came from a secret. */
  isSecret?(at: Path): boolean;
  /** Stacks are rendered for their names alone, and filesets are not read. */
  namesOnly?: boolean;
  /** The secrets commands of this run. Default: those of this process. */
  commands?: CommandRuns;
}

/** The places in the manifest that a stack is rendered from, beside its filesets. */
export function placesOf({ at, alsoAt }: StackModel): Path[] {
  return [at, ...alsoAt];
}

export function isStackPending(stack: StackModel, { isPending }: Pick<Scope, "isPending">): boolean {
  return placesOf(stack).some((place) => isPending(place, "filesets"));
}

export function isConnectionPending({ name }: ContextModel, { isPending }: Scope): boolean {
  return ["host", "ssh", "connectTimeout"].some((field) => isPending(["contexts", name, field]));
}
