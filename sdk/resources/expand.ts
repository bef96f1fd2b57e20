import type * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/maps";
import type { DesiredStack } from "../../provider/stacks/deploy";
import type { DockformNetwork, DockformService, DockformStack, DockformVolume } from "../handles";
import type { Model, StackModel } from "../manifest/model";
import { likelyProject } from "../manifest/stacks";
import { type VolumeLink, volumeLinks } from "./attachments";
import { Child, withoutCallStacks } from "./child";
import { DockerBackend } from "./docker-backend";
import { type Node, nodeId, snapshotPlace } from "./graph";
import type { ManifestInputs } from "./inputs";

/** The component's children, by `context/name`. */
export interface Expansion {
  volumes: Map<string, DockformVolume>;
  networks: Map<string, DockformNetwork>;
  stacks: Map<string, DockformStack>;
}

export interface Expanding {
  component: pulumi.ComponentResource;
  name: string;
  options: pulumi.ComponentResourceOptions;
  shape: Model;
  inputs: ManifestInputs;
  usesDockerPlugin: boolean;
}

/**
 * Registers a resource for each node at once, from the manifest's shape. Their inputs and dependencies follow when
 * `graph` resolves. The children's names are in users' URNs, and permanent.
 */
export function expand(expanding: Expanding, shapes: Map<string, Node>, graph: Promise<Map<string, Node>>): Expansion {
  const { component, shape, inputs } = expanding;
  const expansion: Expansion = { volumes: new Map(), networks: new Map(), stacks: new Map() };
  /** What must be done before a node's dependents start. */
  const resources = new Map<string, pulumi.Resource[]>();
  const children = new Map<string, Child>();
  const backends = new Map<string, DockerBackend>();
  const stacks = new Map(shape.contexts.flatMap((context) => context.stacks.map((stack) => [stack.key, stack])));
  const nodeOf = (id: string): Promise<Node> => graph.then((nodes) => nodes.get(id) as Node);
  const backendOf = (name: string): DockerBackend =>
    getOrCreate(backends, name, () => {
      const id = nodeId("context", name);
      const context = {
        name,
        childName: `${expanding.name}/${name}`,
        resource: children.get(id) as Child,
        node: nodeOf(id),
      };
      return new DockerBackend(component, shape.identifier, inputs, context);
    });

  for (const [id, { kind, context, name, request }] of shapes) {
    const key = name ? `${context}/${name}` : context;
    const childName = `${expanding.name}/${key}`;
    const node = nodeOf(id);
    const isRoot = kind === "context";
    const dependsOn = isRoot
      ? expanding.options.dependsOn
      : node.then(({ after }) => after.flatMap((other) => resources.get(other) ?? []));
    const child = withoutCallStacks(
      () => new Child(kind, childName, node, { parent: component, dependsOn }, isRoot ? inputs.all : undefined),
    );
    const members: pulumi.Resource[] = [child];
    children.set(id, child);
    resources.set(id, members);
    const backend =
      expanding.usesDockerPlugin && request.selected ? (): DockerBackend => backendOf(context) : undefined;
    // Known in a preview, and yet it makes its users wait for the resource.
    const nameAfter = (resource: pulumi.Resource): pulumi.Output<string> => resource.urn.apply(() => name);

    if (kind === "volume") {
      const docker = backend?.().volume(childName, name, ["contexts", context, "volumes", name], child, node);
      if (docker) members.push(docker);
      const resource = docker ?? child;
      const handle = { name: nameAfter(resource), id: nameAfter(resource), resource, docker };
      const link: VolumeLink = { component, context, name, node, snapshots: snapshotPlace(shape), first: members };
      volumeLinks.set(handle, link);
      expansion.volumes.set(key, handle);
    } else if (kind === "network") {
      const docker = backend?.().network(childName, name, ["contexts", context, "networks", name], child, node);
      if (docker) members.push(docker);
      const resource = docker ?? child;
      expansion.networks.set(key, { name: nameAfter(resource), id: docker?.id ?? child.existingId, resource, docker });
    } else if (kind === "stack") {
      const guess = likelyProject(stacks.get(key) as StackModel);
      const project = node.then(
        (known) => (known.request.desired as DesiredStack | undefined)?.summary.project ?? guess,
      );
      expansion.stacks.set(key, {
        projectName: child.urn.apply(() => project),
        services: child.services.apply((services) => (services ?? {}) as Record<string, DockformService>),
        resource: child,
      });
    }
  }
  return expansion;
}
