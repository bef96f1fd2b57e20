/** Registers a Pulumi resource for each node of the graph. The children's names are in users' URNs, and permanent. */

import type * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/basics";
import { labelOfFolder } from "../../provider/projects";
import { snapshotPlace } from "../desired/component";
import type { DockformNetwork, DockformVolume } from "../handles";
import { contextIn, type Model, type StackModel, stacksIn } from "../manifest/model";
import { linkVolume } from "./attachments";
import { Child, type Registered } from "./child";
import { DockerBackend, type Guard } from "./docker-backend";
import { type Node, nodeId } from "./graph";
import type { ManifestInputs } from "./inputs";
import { StackHandle } from "./stack-handle";

export interface Parent {
  component: pulumi.ComponentResource;
  name: string;
  options: pulumi.ComponentResourceOptions;
  /** The model with a placeholder for each output. */
  shape: Model;
  inputs: ManifestInputs;
  usesDockerPlugin: boolean;
}

/** The graph at three times. Its nodes are the same each time, and more is known of them. */
export interface Graphs {
  /** At once, from the manifest's shape. */
  shape: Map<string, Node>;
  /** When the manifest's outputs have settled. */
  outline: Promise<Map<string, Node>>;
  /** When the stacks are rendered and the filesets hashed. */
  complete: Promise<Map<string, Node>>;
}

/** The component's children. The maps' keys are `context/name`. */
export class Expansion {
  readonly volumes = new Map<string, DockformVolume>();
  readonly networks = new Map<string, DockformNetwork>();
  readonly stacks = new Map<string, StackHandle>();
  private readonly registered = new Map<string, Registered>();
  /** By a stack's node, the snapshots and restores of its folders that it waits for. */
  private readonly beforeStacks = new Map<string, pulumi.Resource[]>();
  private readonly backends = new Map<string, DockerBackend>();

  constructor(
    private readonly parent: Parent,
    private readonly graphs: Graphs,
  ) {
    const { shape, inputs, usesDockerPlugin } = parent;
    const models = new Map(stacksIn(shape).map((stack) => [stack.key, stack]));
    for (const [id, { kind, inputs: stored, request }] of graphs.shape) {
      const { context, name } = stored;
      const key = name ? `${context}/${name}` : context;
      const registered = this.register(id, kind, key);
      const { child, node } = registered;
      const folderAt = (path: string): DockformVolume => this.folderOf(id, context, labelOfFolder(key, path));
      if (kind === "stack")
        this.stacks.set(key, new StackHandle(child, node, models.get(key) as StackModel, inputs, folderAt));
      if (kind !== "volume" && kind !== "network") continue;

      const isKept = contextIn(shape, context)[`${kind}s`].some(({ spec }) => spec.name === name && spec.keep);
      const guard = { ...registered, name, at: ["contexts", context, `${kind}s`, name], isKept };
      const backend = usesDockerPlugin && request.selected ? this.backendOf(context) : undefined;
      if (kind === "volume") this.volumes.set(key, this.volumeOf(guard, context, backend));
      else this.networks.set(key, this.networkOf(guard, backend));
    }
  }

  get all(): Child[] {
    return [...this.registered.values()].map(({ child }) => child);
  }

  /** A context is registered before the stacks are rendered, so that the provider starts and observes the hosts meanwhile. */
  private register(id: string, kind: Node["kind"], key: string): Registered {
    const { component, name, options, inputs } = this.parent;
    const isContext = kind === "context";
    const childName = `${name}/${key}`;
    const node = (isContext ? this.graphs.outline : this.graphs.complete).then((nodes) => nodes.get(id) as Node);
    const dependsOn = isContext
      ? options.dependsOn
      : node.then(({ after }) => [
          ...after.flatMap((other) => this.registered.get(other)?.members ?? []),
          ...(this.beforeStacks.get(id) ?? []),
        ]);
    const child = new Child(
      kind,
      childName,
      node,
      { parent: component, dependsOn },
      isContext ? inputs.all : undefined,
    );
    const registered = { child, childName, node, members: [child] };
    this.registered.set(id, registered);
    return registered;
  }

  private volumeOf(guard: Guard, context: string, backend?: DockerBackend): DockformVolume {
    const { child, name, node, members } = guard;
    const docker = backend?.volume(guard);
    if (docker) members.push(docker);
    const resource = docker ?? child;
    const handle = { name: knownAfter(resource, name), id: knownAfter(resource, name), resource, docker };
    const { component, shape } = this.parent;
    linkVolume(handle, { component, context, name, node, snapshots: snapshotPlace(shape), first: members });
    return handle;
  }

  private folderOf(stackId: string, context: string, name: string): DockformVolume {
    const { child: resource } = this.registered.get(nodeId("context", context)) as Registered;
    const { node } = this.registered.get(stackId) as Registered;
    const handle = { name: knownAfter(resource, name), id: knownAfter(resource, name), resource };
    const { component, shape } = this.parent;
    const first = getOrCreate(this.beforeStacks, stackId, () => []);
    linkVolume(handle, { component, context, name, node, snapshots: snapshotPlace(shape), first });
    return handle;
  }

  private networkOf(guard: Guard, backend?: DockerBackend): DockformNetwork {
    const { child, name, members } = guard;
    const docker = backend?.network(guard);
    if (docker) members.push(docker);
    const resource = docker ?? child;
    return { name: knownAfter(resource, name), id: docker?.id ?? child.existingId, resource, docker };
  }

  private backendOf(context: string): DockerBackend {
    return getOrCreate(this.backends, context, () => {
      const { component, shape, inputs } = this.parent;
      const registered = this.registered.get(nodeId("context", context)) as Registered;
      return new DockerBackend(component, shape.identifier, inputs, { ...registered, name: context });
    });
  }
}

/** An output that is known in a preview, and yet makes its users wait for the resource. */
function knownAfter(resource: pulumi.Resource, value: string): pulumi.Output<string> {
  return resource.urn.apply(() => value);
}
