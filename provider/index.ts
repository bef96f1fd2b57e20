import "./system/compile-cache";
import { engineFollowsSavedPlan, engineMayLeaveOut } from "./pulumi/engine-flags";
import { EngineLog } from "./pulumi/engine-log";
import { enginePort, watchEngine } from "./pulumi/engine-process";
import { lifecycles } from "./resources/kinds";
import { Run } from "./resources/run";
import type { KindName } from "./resources/stored";

/** The engine follows its SIGINT with SIGKILL after five seconds. */
const CLEAN_UP_TIME = 4000;
/** Without a terminal, the engine prints a line for each change of a row. */
const ENGINE_DETAIL_INTERVAL = 1500;

let lifecycleOfKind: ReturnType<typeof lifecycles> | undefined;

/**
 * What the code in Pulumi's state calls, so that old state always runs the installed release. The subpath
 * `pulumi-dockform/provider`, this name and the names of the kinds are permanent. Not for use in programs.
 */
export function lifecycle(kind: string): object {
  lifecycleOfKind ??= lifecycles(startRun(), enginePort());
  return lifecycleOfKind(kind as KindName);
}

function startRun(): Run {
  const { report, flush } = new EngineLog();
  let followsSavedPlan: boolean | undefined;
  const run = new Run({
    report,
    flush,
    detailInterval: ENGINE_DETAIL_INTERVAL,
    mayLeaveOut: engineMayLeaveOut,
    followsSavedPlan: () => (followsSavedPlan ??= engineFollowsSavedPlan()),
    announcesAdoption: true,
  });
  const stop = (): void => {
    setTimeout(() => process.exit(), CLEAN_UP_TIME);
    void run.end().then(() => process.exit());
  };
  process.on("SIGINT", stop).on("SIGTERM", stop);
  for (const output of [process.stdout, process.stderr]) output.on("error", () => undefined);
  watchEngine(stop);
  return run;
}
