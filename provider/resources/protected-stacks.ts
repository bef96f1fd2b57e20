/**
 * Finds the stacks that `pulumi state protect` guards. Only Pulumi's state knows of that, and the engine refuses their
 * deletes last, after another stack may have taken their port. So this file asks for the state before that happens.
 */
import { DockformError } from "../errors";
import { findProgram, runProgram } from "../system/programs";

interface StateEntry {
  type: string;
  protect?: boolean;
  outputs?: { identifier?: string; project?: string };
}

/** `pulumiStack` is `organization/project/stack`. Returns `identifier/project` for each protected stack. */
export async function readProtectedStacks(pulumiStack: string): Promise<Set<string>> {
  const pulumi = findProgram("pulumi");
  let problem = "pulumi is not on PATH";
  // An old file back end knows its stacks by their last name only.
  for (const name of pulumi ? [pulumiStack, pulumiStack.split("/").at(-1)] : []) {
    const { ok, stdout, stderr } = await runProgram(pulumi as string, ["stack", "export", `--stack=${name}`]);
    if (ok)
      return protectedIn(
        (JSON.parse(stdout) as { deployment?: { resources?: StateEntry[] } }).deployment?.resources ?? [],
      );
    problem = stderr.trim();
  }
  throw new DockformError("tool", problem);
}

function protectedIn(entries: StateEntry[]): Set<string> {
  const stacks = entries.filter(({ type, protect }) => protect && type.endsWith("dockform:Stack"));
  return new Set(stacks.map(({ outputs }) => `${outputs?.identifier}/${outputs?.project}`));
}
