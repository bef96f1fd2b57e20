/** Registers a Pulumi resource for each node of the graph. The children's names are in users' URNs, and permanent. */
import type * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/system/maps";
import { snapshotPlace } from "../desired/component";
import type { DockformNetwork, DockformStack, DockformVolume } from "../handles";
import type { Model, StackModel } from "../manifest/model";
import { linkVolume } from "./attachments";
import { Child } from "./child";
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

/** One registered child. `members` is what must be done before the node's dependents start. */
interface Registered {
  child: Child;
  childName: string;
  node: Promise<Node>;
  members: pulumi.Resource[];
}

/** The component's children. The maps' keys are `context/name`. */
export class Expansion {
  readonly volumes = new Map<string, DockformVolume>();
  readonly networks = new Map<string, DockformNetwork>();
  readonly stacks = new Map<string, DockformStack>();
  private readonly registered = new Map<string, Registered>();
  private readonly backends = new Map<string, DockerBackend>();

  constructor(
    private readonly parent: Parent,
    private readonly graphs: Graphs,
  ) {
    const models = new Map(parent.shape.contexts.flatMap(({ stacks }) => stacks.map((stack) => [stack.key, stack])));
    for (const [id, { kind, inputs, request }] of graphs.shape) {
      const { context, name } = inputs;
      const key = name ? `${context}/${name}` : context;
      const registered = this.register(id, kind, key);
      const isMirrored = parent.usesDockerPlugin && request.selected;
      if (kind === "volume") this.volumes.set(key, this.volumeOf(registered, context, name, isMirrored));
      if (kind === "network") this.networks.set(key, this.networkOf(registered, context, name, isMirrored));
      if (kind === "stack")
        this.stacks.set(
          key,
          new StackHandle(registered.child, registered.node, models.get(key) as StackModel, parent.inputs),
        );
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
      : node.then(({ after }) => after.flatMap((other) => this.registered.get(other)?.members ?? []));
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

  private volumeOf(registered: Registered, context: string, name: string, isMirrored: boolean): DockformVolume {
    const { child, node, members } = registered;
    const docker = isMirrored
      ? this.backendOf(context).volume(this.guardOf(registered, context, "volumes", name))
      : undefined;
    if (docker) members.push(docker);
    const resource = docker ?? child;
    const handle = { name: knownAfter(resource, name), id: knownAfter(resource, name), resource, docker };
    const { component, shape } = this.parent;
    linkVolume(handle, { component, context, name, node, snapshots: snapshotPlace(shape), first: members });
    return handle;
  }

  private networkOf(registered: Registered, context: string, name: string, isMirrored: boolean): DockformNetwork {
    const { child, members } = registered;
    const docker = isMirrored
      ? this.backendOf(context).network(this.guardOf(registered, context, "networks", name))
      : undefined;
    if (docker) members.push(docker);
    const resource = docker ?? child;
    return { name: knownAfter(resource, name), id: docker?.id ?? child.existingId, resource, docker };
  }

  private guardOf(
    { child, childName, node }: Registered,
    context: string,
    kind: "volumes" | "networks",
    name: string,
  ): Guard {
    const declared = this.parent.shape.contexts.find((each) => each.name === context)?.[kind] ?? [];
    const isKept = declared.some(({ spec }) => spec.name === name && spec.keep);
    return { child, childName, node, name, at: ["contexts", context, kind, name], isKept };
  }

  private backendOf(context: string): DockerBackend {
    return getOrCreate(this.backends, context, () => {
      const { component, shape, inputs } = this.parent;
      const { child, childName, node } = this.registered.get(nodeId("context", context)) as Registered;
      return new DockerBackend(component, shape.identifier, inputs, {
        name: context,
        childName,
        resource: child,
        node,
      });
    });
  }
}

/** An output that is known in a preview, and yet makes its users wait for the resource. */
function knownAfter(resource: pulumi.Resource, value: string): pulumi.Output<string> {
  return resource.urn.apply(() => value);
}
