import { type DockformError, inputError } from "../../provider/system/errors";

/** The error for something that the docker plugin cannot do. */
export function needsBuiltin(problem: string): DockformError {
  return inputError(`${problem}. Use the built-in back end: backend: "builtin".`);
}
