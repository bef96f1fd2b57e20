/** Plans without the engine. The command starts from an empty state, so the engine would add nothing to the plan. */

import { kindOf } from "../provider/basics";
import { Hosts, planComponent, reportOfPlan } from "../provider/command";
import type { DesiredComponent, RunSettings } from "../provider/projects";
import { desiredComponent } from "../sdk/desired/component";
import { NOTHING_PREPARED, type Prepared } from "../sdk/desired/prepare";
import type { Selection } from "../sdk/desired/selection";
import type { Model } from "../sdk/manifest/model";
import type { TargetOptions } from "./options";
import { remark } from "./output";
import { CollectedPlan } from "./plan";
import { withStatus } from "./progress";
import { loadModel, prepareSelected, selectionOf } from "./project";

/** The manifest, what the flags select of it, and the work of rendering and hashing that, which has begun. */
export interface SelectedProject {
  model: Model;
  selection: Selection;
  prepared: Promise<Prepared>;
  destroying?: boolean;
}

export function selectProject(options: TargetOptions): SelectedProject {
  const model = loadModel(options);
  const selection = selectionOf(model, options);
  const prepared = prepareSelected(model, selection);
  prepared.catch(() => undefined);
  return { model, selection, prepared };
}

/** The desired state before the stacks are rendered, and after. */
export function desiredStateOf(
  { model, selection, prepared, destroying = false }: SelectedProject,
  { locks, approved }: Pick<RunSettings, "locks" | "approved"> = {},
): [outline: DesiredComponent, complete: Promise<DesiredComponent>] {
  const settings = {
    name: "dockform",
    locks,
    approved,
    guarded: false,
    mayAwaitExternals: false,
    destroying,
    usesDockerPlugin: false,
    sameIdentifierComponents: [],
  };
  const scope = { selection, settings, isPending: () => false, isSecret: () => false };
  return [
    desiredComponent(model, NOTHING_PREPARED, scope),
    prepared.then((all) => desiredComponent(model, all, scope)),
  ];
}

export async function collectPlan(project: SelectedProject, locks?: RunSettings["locks"]): Promise<CollectedPlan> {
  const hosts = await whileComparing(() => planComponent(new Hosts(remark), ...desiredStateOf(project, { locks })));
  return CollectedPlan.of(reportOfPlan(hosts));
}

export function whileComparing<T>(work: () => Promise<T>): Promise<T> {
  return withStatus(() => "Comparing the project with its hosts", work);
}

/** Gives `work` the plan, and a new one each time that the run finds the hosts changed since. */
export async function withPlan(project: SelectedProject, work: (plan: CollectedPlan) => Promise<void>): Promise<void> {
  try {
    await work(await collectPlan(project, "await"));
  } catch (error) {
    if (kindOf(error) !== "outdated") throw error;
    remark("A host has changed since that plan was made, so nothing was done. This is the new plan.");
    await withPlan(project, work);
  }
}
