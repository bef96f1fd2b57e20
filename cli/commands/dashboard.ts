import { inputError, shownPath } from "../../provider/basics";
import { findManifest } from "../../sdk/manifest/load";
import { Monitor } from "../dashboard/monitor";
import type { TargetOptions } from "../options";
import { isLive } from "../output";
import { commandOnTargets, loadModel, selectionOf } from "../project";

export async function dashboard(options: TargetOptions): Promise<void> {
  const model = loadModel(options);
  if (!process.stdin.isTTY || !isLive(process.stdout))
    throw inputError(`the dashboard needs a terminal. "${commandOnTargets(options, "status")}" prints much the same.`);
  const monitor = new Monitor(model, selectionOf(model, options));
  // React's development build keeps a record of every redraw. Stacks are rendered with the variable as it was.
  const { NODE_ENV } = process.env;
  process.env.NODE_ENV = "production";
  if (options.color === false || process.env.NO_COLOR) process.env.FORCE_COLOR = "0";
  const { showDashboard } = await import("../dashboard/app.mjs");
  if (NODE_ENV === undefined) delete process.env.NODE_ENV;
  else process.env.NODE_ENV = NODE_ENV;
  await showDashboard(monitor, shownPath(findManifest(options.manifest)));
}
