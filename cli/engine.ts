/** One run of the command that may change hosts: its provider, and the Pulumi engine that calls it. */
import { DockformError, gather, interrupted, messageOf } from "../provider/basics";
import {
  COMMAND_PROVIDER,
  openStack,
  serveComponent,
  withoutCompiler,
  withoutPulumiVariables,
} from "../provider/command";
import { withEngineProgress } from "./engine-progress";
import { debug } from "./output";
import { CollectedPlan } from "./plan";
import { desiredStateOf, type SelectedProject, whileComparing } from "./planning";
import { type Listener, ProviderProcess } from "./provider-process";
import { pulumiCommand } from "./pulumi-command";

/** Each host has a limit of its own; the engine's must not make one stack's wait hold up the others. */
const PARALLEL = 256;

export interface CommandRun {
  /** The plan that the run has made under the hosts' locks. */
  plan(): Promise<CollectedPlan>;
  /** Has the engine carry that plan out. It need not be made yet, and the engine then starts meanwhile. */
  carryOut(title: string, listener?: Listener): Promise<void>;
}

/** Locks and plans the project's hosts while `work` runs. With `approved`, only the plan of that digest is carried out. */
export async function withRun(
  project: SelectedProject,
  approved: string | undefined,
  work: (run: CommandRun) => Promise<void>,
): Promise<void> {
  const [outline, complete] = desiredStateOf(project, { locks: "take", approved });
  complete.catch(() => undefined);
  const { address, close } = serveComponent({ outline: Promise.resolve(outline), complete });
  const provider = new ProviderProcess(address);
  try {
    await work({
      // A fault in the project is known here alone, and comes before any of a host.
      plan: () => whileComparing(async () => CollectedPlan.of(await complete.then(() => provider.plan))),
      carryOut: (title, listener) =>
        withEngineProgress(title, (showProgress) => {
          provider.listener = (report) => {
            listener?.(report);
            showProgress(report);
          };
          return runEngine(project, provider);
        }),
    });
  } finally {
    await provider.end();
    close();
  }
}

/**
 * Runs the `Dockform` component on the real Pulumi engine. The host is the record, so each command starts from an empty
 * state, as a fresh CI checkout does: no stale lock, pending operation or dropped context can outlive a run.
 */
async function runEngine(project: SelectedProject, provider: ProviderProcess): Promise<void> {
  const outcome = await withoutPulumiVariables(async () => {
    // The provider and Pulumi's CLI work while this process loads the rest of the SDK.
    const starting = Promise.all([provider.serveEngine(), pulumiCommand()]);
    const program = inline(project, provider.address);
    const stack = await openStack(...(await starting));
    interrupted.throwIfAborted();
    const options = { parallel: PARALLEL, signal: interrupted, onOutput: debug, continueOnError: true, program };
    return stack.up(options).then(
      () => undefined,
      (error: unknown) => new DockformError("tool", `the Pulumi engine failed: ${messageOf(error)}`, error),
    );
  });
  await provider.end();
  interrupted.throwIfAborted();
  await gather(provider.failures.map((failure) => Promise.reject(failure)));
  if (outcome) throw outcome;
}

function inline(project: SelectedProject, address: string): () => Promise<void> {
  const { Dockform } = withoutCompiler(() => require("../sdk/dockform") as typeof import("../sdk/dockform"));
  const command = { ...project, provider: { address, providerModule: COMMAND_PROVIDER } };
  return async () => void new Dockform("dockform", { backend: "builtin", command });
}
