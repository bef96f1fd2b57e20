/**
 * Reads Pulumi's state, for what the engine does not tell a provider: which resources `pulumi state protect` guards,
 * and what other resources than the one in hand have stored. It costs a run of `pulumi`, so it is asked for rarely.
 */
import { DockformError } from "../system/errors";
import { findProgram, runProgram } from "../system/programs";

export interface StateEntry<Inputs> {
  urn: string;
  type: string;
  protect?: boolean;
  inputs?: Partial<Inputs>;
  outputs?: { project?: string };
}

/** `pulumiStack` is `organization/project/stack`. Returns our resources alone. */
export async function exportState<Inputs>(pulumiStack: string): Promise<StateEntry<Inputs>[]> {
  const pulumi = findProgram("pulumi");
  let problem = "pulumi is not on PATH";
  // An old file back end knows its stacks by their last name only.
  for (const name of pulumi ? [pulumiStack, pulumiStack.split("/").at(-1)] : []) {
    const { ok, stdout, stderr } = await runProgram(pulumi as string, ["stack", "export", `--stack=${name}`]);
    if (ok) {
      const { deployment } = JSON.parse(stdout) as { deployment?: { resources?: StateEntry<Inputs>[] } };
      return (deployment?.resources ?? []).filter(({ type }) => /\/dockform:|^dockform:resources:/.test(type));
    }
    problem = stderr.trim();
  }
  throw new DockformError("tool", problem);
}
