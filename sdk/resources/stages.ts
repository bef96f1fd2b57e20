/** Gives the graph and the desired state at each stage of a run, and serves the desired state to the provider. */
import { serveComponent } from "../../provider/component";
import { type ComponentScope, desiredComponent } from "../desired/component";
import { NOTHING_PREPARED, type Prepared } from "../desired/prepare";
import type { Model } from "../manifest/model";
import { forUser } from "./child";
import type { Graphs } from "./expand";
import { graphOf, type Node } from "./graph";

export interface Sources {
  /** The model with a placeholder for each output. */
  shape: Model;
  /** The model once the manifest's outputs have settled. */
  model: Promise<Model>;
  prepared: Promise<Prepared>;
  /** Asked again at each stage, since more is known by then. */
  scope(): ComponentScope;
  provider?: RunningProvider;
}

/** The `dockform` command starts its provider itself, and has served it the desired state at `address` already. */
export interface RunningProvider {
  address: string;
  providerModule: string;
}

/** `close` ends the serving. All but the contexts wait for the complete graph, so a fault in any stack stops them all. */
export function startStages({ shape, model, prepared, scope, provider }: Sources): {
  graphs: Graphs;
  close(): void;
} {
  const outline = model.then((known) => desiredComponent(known, NOTHING_PREPARED, scope()));
  const complete = Promise.all([model, prepared]).then(([known, all]) => desiredComponent(known, all, scope()));
  const { close, ...place } = provider
    ? { ...provider, close: () => undefined }
    : serveComponent({ outline, complete });

  const graph = (known: Model, all: Prepared): Map<string, Node> => graphOf(known, all, { ...scope(), ...place });
  const reported = <T>(work: Promise<T>): Promise<T> => work.catch((error: unknown) => Promise.reject(forUser(error)));
  const outlineGraph = reported(outline.then(async () => graph(await model, NOTHING_PREPARED)));
  // After the outline, so that a fault in the manifest is one error, and is reported once.
  const completeGraph = outlineGraph.then(() =>
    reported(complete.then(async () => graph(await model, await prepared))),
  );
  complete.catch(() => undefined);
  return { graphs: { shape: graph(shape, NOTHING_PREPARED), outline: outlineGraph, complete: completeGraph }, close };
}
