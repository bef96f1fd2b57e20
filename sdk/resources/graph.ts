import { relative } from "node:path";
import { type KindName, type Request, STATE_FORMAT, type Stored } from "../../provider/resources/kind";
import type { Connection, DesiredComponent, DesiredContext, NetworkSpec, SnapshotPlace } from "../../provider/specs";
import { addressOf } from "../desired/order";
import { isConnectionPending, type Prepared, type Scope } from "../desired/prepare";
import type { ContextModel, Model } from "../manifest/model";
import type { Path } from "../manifest/problems";
import { likelyProject } from "../manifest/stacks";
import { needsBuiltin } from "./docker-backend";

/** One dynamic resource of the component. */
export interface Node {
  kind: KindName;
  context: string;
  /** Empty for a context and its orphans. */
  name: string;
  inputs: Stored<unknown>;
  request: Request<unknown>;
  /** The IDs of the nodes that come first. */
  after: string[];
  providerModule?: string;
}

export interface GraphOptions
  extends Scope,
    Pick<DesiredComponent, "component" | "guarded" | "mayAwaitExternals" | "destroying" | "sameIdentifierComponents"> {
  /** `@pulumi/docker` creates the volumes and networks. */
  usesDockerPlugin: boolean;
  isSecret(at: Path): boolean;
  secrets: string[];
  /** The removals of a confirmed plan, by the subject that showed them. */
  approved?: Map<string, string[]>;
  /** Where the provider is, for a run whose state is not kept and whose folder has no node_modules. */
  providerModule?: string;
}

export function nodeId(kind: KindName, context: string, name = ""): string {
  return `${kind} ${name ? `${context}/${name}` : context}`;
}

export function snapshotPlace({ snapshots, contexts }: Model): SnapshotPlace {
  return { ...snapshots, directory: relative(process.cwd(), snapshots.directory), perContext: contexts.length > 1 };
}

export function connectionOf(context: ContextModel, options: GraphOptions): Connection | null {
  if (isConnectionPending(context, options)) return null;
  return { ...context.connection, secret: options.isSecret(["contexts", context.name, "host"]) || undefined };
}

/**
 * The component's resources, each after those that it needs:
 * context -> volumes and networks -> filesets -> stacks -> orphans.
 * Which nodes there are depends on the model alone, and never on an output's value.
 */
export function graphOf(model: Model, prepared: Prepared, options: GraphOptions): Map<string, Node> {
  const { selection, isPending, usesDockerPlugin, destroying } = options;
  const nodes = new Map<string, Node>();
  const snapshots = snapshotPlace(model);
  const { component, guarded, mayAwaitExternals, sameIdentifierComponents } = options;
  const contexts = model.contexts.map((context) => outlineOf(context, prepared, snapshots, options));
  const desired: DesiredComponent = {
    component,
    identifier: model.identifier,
    partial: selection.partial,
    guarded,
    mayAwaitExternals,
    destroying,
    sameIdentifierComponents,
    contexts,
  };
  const objects = options.approved && [...options.approved.values()].flat().filter((key) => !key.startsWith("file "));

  for (const context of model.contexts) {
    const connection = connectionOf(context, options);
    const reached = selection.hasContext(context.name);
    const root = nodeId("context", context.name);
    const add = (
      kind: KindName,
      name: string,
      selected: boolean,
      desired: unknown,
      after: string[],
      settings: object = {},
    ): void => {
      const approved =
        kind === "fileset" ? options.approved && (options.approved.get(`${context.name}/${name}`) ?? []) : objects;
      nodes.set(nodeId(kind, context.name, name), {
        kind,
        context: context.name,
        name,
        inputs: {
          format: STATE_FORMAT,
          identifier: model.identifier,
          context: context.name,
          name,
          connection,
          settings,
        },
        request: { selected, partial: selection.partial, desired, secrets: options.secrets, approved },
        after,
        providerModule: options.providerModule,
      });
    };
    add("context", "", reached, desired, []);
    if (destroying) continue;

    const volumes = selection.volumesOf(context);
    for (const volume of context.volumes) {
      const { spec, at } = volume;
      const settings = { keep: spec.keep, finalSnapshot: spec.finalSnapshot, snapshots };
      add(
        "volume",
        spec.name,
        volumes.has(volume),
        isPending(at) ? undefined : { spec, usesDockerPlugin },
        [root],
        settings,
      );
    }
    for (const network of context.networks) {
      const [spec, at] = [networkSpecOf(network, options), network.at];
      add("network", spec.name, reached, isPending(at) ? undefined : { spec, usesDockerPlugin }, [root], {
        keep: spec.keep,
      });
    }
    for (const fileset of context.filesets) {
      const { key, volume } = fileset.spec;
      const after = [nodeId("volume", context.name, volume)];
      add(
        "fileset",
        key.slice(context.name.length + 1),
        selection.hasFileset(fileset),
        prepared.filesets.get(key),
        after,
      );
    }
    const needs = needsOf(context, model, prepared);
    for (const { key, name } of context.stacks) {
      const stacks = [...(prepared.order.get(key)?.keys() ?? [])].map((other) => `stack ${other}`);
      add("stack", name, selection.hasStack(key), prepared.stacks.get(key), [root, ...needs(key), ...stacks]);
    }
    add("orphans", "", !selection.partial, desired, []);
  }

  // Any two contexts may turn out to share a daemon, so nothing is pruned until all of them are deployed.
  const needed = new Set([...nodes.values()].flatMap(({ after }) => after));
  const last = [...nodes].filter(([id, { kind }]) => kind !== "orphans" && !needed.has(id)).map(([id]) => id);
  for (const node of nodes.values()) if (node.kind === "orphans") node.after = last;
  return nodes;
}

function networkSpecOf(
  { spec, at }: ContextModel["networks"][number],
  { isSecret, usesDockerPlugin }: GraphOptions,
): NetworkSpec {
  if (!isSecret(at)) return spec;
  if (!usesDockerPlugin) return { ...spec, secret: true };
  throw needsBuiltin(
    `network ${spec.name} has a secret value, which the docker plugin would read back into the state as plain text`,
  );
}

/** The volumes, networks and filesets that a stack must wait for, in its own context or one with the same address. */
function needsOf(context: ContextModel, model: Model, prepared: Prepared): (key: string) => string[] {
  const near = model.contexts.filter((other) => addressOf(other) === addressOf(context));
  const links = near.flatMap(({ name, volumes, networks, filesets }) => [
    ...volumes.map(({ spec }) => ({
      id: nodeId("volume", name, spec.name),
      via: spec.restoreFrom ? "all" : `volume ${spec.name}`,
    })),
    ...networks.map(({ spec }) => ({ id: nodeId("network", name, spec.name), via: `network ${spec.name}` })),
    ...filesets.flatMap(({ spec, stack }) => {
      const restart = prepared.filesets.get(spec.key)?.restart;
      const projects = Array.isArray(restart) ? restart.map(({ project }) => `project ${project}`) : [];
      return [`volume ${spec.volume}`, `stack ${stack}`, ...projects].map((via) => ({
        id: `fileset ${spec.key}`,
        via,
      }));
    }),
  ]);
  const byLink = Map.groupBy(links, ({ via }) => via);
  return (key) => {
    const summary = prepared.stacks.get(key)?.summary;
    // What a stack that was not rendered uses is not known; a destroy must still remove it before them.
    const vias = summary
      ? [
          ...summary.volumes.map(({ name }) => `volume ${name}`),
          ...summary.networks.map(({ name }) => `network ${name}`),
          `project ${summary.project}`,
        ]
      : [...byLink.keys()];
    return [...new Set(["all", `stack ${key}`, ...vias].flatMap((via) => byLink.get(via) ?? []).map(({ id }) => id))];
  };
}

function outlineOf(
  context: ContextModel,
  prepared: Prepared,
  snapshots: SnapshotPlace,
  options: GraphOptions,
): DesiredContext {
  const { selection, isPending, destroying } = options;
  const connection = connectionOf(context, options);
  const whole = selection.isWhole(context.name);
  return {
    connection: connection ?? { context: context.name },
    contacted: connection !== null && selection.hasContext(context.name),
    whole,
    missingFolder: context.missingFolder,
    volumes: Object.fromEntries(
      context.volumes.map(({ spec: { name, keep, finalSnapshot } }) => [name, { keep, finalSnapshot }]),
    ),
    networks: Object.fromEntries(context.networks.map(({ spec: { name, keep } }) => [name, { keep }])),
    volumeSpecs: [...selection.volumesOf(context)].filter(({ at }) => !isPending(at)).map(({ spec }) => spec),
    networkSpecs: context.networks.filter(({ at }) => !isPending(at)).map((network) => networkSpecOf(network, options)),
    filesets: context.filesets
      // Destroying one stack must not take a fileset that all of them share.
      .filter((fileset) => selection.hasFileset(fileset) && (whole || !destroying || fileset.stack))
      .map(({ spec: { key, volume } }) => ({ key, volume })),
    stacks: context.stacks.map((stack) => {
      const summary = prepared.stacks.get(stack.key)?.summary;
      return {
        key: stack.key,
        selected: selection.hasStack(stack.key),
        project: summary?.project ?? likelyProject(stack),
        services: summary?.services.map(({ name }) => name),
        volumes: summary?.volumes.map(({ name, external }) => ({ name, external })) ?? [],
        networks: summary?.networks.map(({ name, external }) => ({ name, external })) ?? [],
      };
    }),
    snapshots,
  };
}
