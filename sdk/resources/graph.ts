/**
 * The component's resources, each after those that it needs:
 * context -> volumes and networks -> filesets -> stacks -> backups -> orphans.
 * Which nodes there are depends on the model alone, and never on an output's value.
 */

import type { NetworkSpec, VolumeSpec } from "../../provider/basics";
import { type KindName, type Request, STATE_FORMAT, type Stored } from "../../provider/component";
import type { ComposeDocument } from "../../provider/projects";
import { type ComponentScope, connectionOf, snapshotPlace } from "../desired/component";
import type { Prepared } from "../desired/prepare";
import { prerequisitesOf } from "../desired/prerequisites";
import { placesOf } from "../desired/scope";
import { type ContextModel, type Model, onEarlierHosts, stacksIn } from "../manifest/model";

/** One dynamic resource of the component. */
export interface Node {
  kind: KindName;
  inputs: Stored<unknown>;
  request: Request;
  /** The IDs of the nodes that come first. */
  after: string[];
  /** What the docker plugin creates, once all its fields are known. */
  spec?: VolumeSpec | NetworkSpec;
  /** A stack's Compose project, once it is rendered. */
  project?: string;
  /** A stack's document, as Compose renders it. It holds secrets, and stays in the program. */
  document?: ComposeDocument;
  providerModule?: string;
}

export interface GraphScope extends ComponentScope {
  /** Where the component's desired state is served. */
  address: string;
  /** Where the provider is, for a run whose state is not kept and whose folder has no node_modules. */
  providerModule?: string;
}

/** A node before what all of a context's nodes share is added. */
type Draft = Pick<Node, "kind" | "after" | "spec" | "project" | "document"> & {
  name: string;
  selected: boolean;
  settings?: object;
};

export function nodeId(kind: KindName, context: string, name = ""): string {
  return `${kind} ${name ? `${context}/${name}` : context}`;
}

export function graphOf(model: Model, prepared: Prepared, scope: GraphScope): Map<string, Node> {
  const { address, providerModule } = scope;
  const nodes = new Map<string, Node>();
  for (const context of model.contexts) {
    const shared = { format: STATE_FORMAT, identifier: model.identifier, context: context.name };
    const connection = connectionOf(context, scope);
    for (const { name, selected, settings = {}, ...draft } of draftsOf(context, model, prepared, scope)) {
      const inputs = { ...shared, name, connection, settings };
      nodes.set(nodeId(draft.kind, context.name, name), {
        ...draft,
        inputs,
        request: { address, selected },
        providerModule,
      });
    }
  }

  holdFilesetsBack(nodes, model);
  // Any two contexts may turn out to share a daemon, so nothing is pruned until all of them are deployed.
  const needed = new Set([...nodes.values()].flatMap(({ after }) => after));
  const last = [...nodes].filter(([id, { kind }]) => kind !== "orphans" && !needed.has(id)).map(([id]) => id);
  for (const node of nodes.values()) if (node.kind === "orphans") node.after = last;
  return nodes;
}

/**
 * A fileset comes after the stacks that all its users come after, and after its own stack on earlier hosts. If one of
 * those fails, its files stay as they are.
 */
function holdFilesetsBack(nodes: Map<string, Node>, model: Model): void {
  const ancestorsOf = (id: string): Set<string> => {
    const reached = new Set(nodes.get(id)?.after);
    for (const other of reached) for (const next of nodes.get(other)?.after ?? []) reached.add(next);
    return reached;
  };
  const renderedStacks = [...nodes].filter(([, { kind, project }]) => kind === "stack" && project !== undefined);
  for (const [id, fileset] of [...nodes].filter(([, { kind }]) => kind === "fileset")) {
    const users = renderedStacks.filter(([, { after }]) => after.includes(id)).map(([user]) => ancestorsOf(user));
    const isAwaitedByAll = (stack: string): boolean => users.length > 0 && users.every((each) => each.has(stack));
    const owner = stacksIn(model).find(({ key }) => id.startsWith(`${nodeId("fileset", key)}/`));
    const earlier = new Set([
      ...renderedStacks.map(([stack]) => stack).filter(isAwaitedByAll),
      ...(owner ? onEarlierHosts(owner) : []).map((key) => nodeId("stack", key)),
    ]);
    fileset.after = [...fileset.after, ...[...earlier].filter((stack) => !ancestorsOf(stack).has(id))];
  }
}

function draftsOf(context: ContextModel, model: Model, prepared: Prepared, scope: GraphScope): Draft[] {
  const { selection, isPending } = scope;
  const reached = selection.hasContext(context.name);
  const root: Draft = { kind: "context", name: "", selected: reached, after: [] };
  if (scope.settings.destroying) return [root];

  const afterRoot = [nodeId("context", context.name)];
  const selectedVolumes = selection.volumesOf(context);
  const volumes = context.volumes.map((volume): Draft => {
    const { name, keep, finalSnapshot } = volume.spec;
    const settings = { keep, finalSnapshot, snapshots: snapshotPlace(model) };
    const spec = isPending(volume.at) ? undefined : volume.spec;
    return { kind: "volume", name, selected: selectedVolumes.has(volume), after: afterRoot, settings, spec };
  });
  const networks = context.networks.map(({ spec, at }): Draft => {
    const { name, keep } = spec;
    const known = isPending(at) ? undefined : spec;
    return {
      kind: "network",
      name,
      selected: selection.hasNetworksOf(context.name),
      after: afterRoot,
      settings: { keep },
      spec: known,
    };
  });
  const filesets = context.filesets.map((fileset): Draft => {
    const { key, volume } = fileset.spec;
    const after = [nodeId("volume", context.name, volume)];
    return {
      kind: "fileset",
      name: key.slice(context.name.length + 1),
      selected: selection.hasFileset(fileset),
      after,
    };
  });
  const prerequisites = prerequisitesOf(context, model, prepared);
  const stacks = context.stacks.map((stack): Draft => {
    const { key, name } = stack;
    // A saved plan holds the dependencies too, and its preview may not know what the stack uses.
    const usesAnything =
      scope.followsSavedPlan &&
      [...placesOf(stack), ["sops"]].some((place) => scope.comesFromResource?.(place, "filesets"));
    const after = [
      ...afterRoot,
      ...prerequisites(key, usesAnything).map(({ kind, subject }) => nodeId(kind, subject)),
      ...[...(prepared.order.get(key)?.keys() ?? [])].map((other) => nodeId("stack", other)),
    ];
    const project = prepared.stacks.get(key)?.summary.project;
    return {
      kind: "stack",
      name,
      selected: selection.hasStack(key),
      after,
      project,
      document: prepared.documents.get(key),
    };
  });
  const backups = model.backups
    .filter(({ settings }) => settings.context === context.name)
    .map((backup): Draft => {
      // A run that is made up for starts at once, and must find the volumes filled and the services up.
      const after = [
        ...afterRoot,
        ...[...volumes, ...stacks].map(({ kind, name }) => nodeId(kind, context.name, name)),
      ];
      return { kind: "backup", name: backup.settings.name, selected: selection.hasBackup(backup), after };
    });
  const orphans: Draft = { kind: "orphans", name: "", selected: !selection.partial, after: [] };
  return [root, ...volumes, ...networks, ...filesets, ...stacks, ...backups, orphans];
}
