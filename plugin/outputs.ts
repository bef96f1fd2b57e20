/**
 * The components' outputs. In most languages one unknown or secret value makes all of its output so. Therefore each
 * kind of value has a map of its own, and a volume's name stays known while a stack changes.
 */
import * as pulumi from "@pulumi/pulumi";
import type { RenderedCompose } from "../sdk/compose-types";
import type { Dockform } from "../sdk/dockform";
import type { VolumeSnapshot } from "../sdk/volume-snapshot";

export function outputsOfProject({ children }: Dockform, snapshots: Map<string, VolumeSnapshot>): pulumi.Inputs {
  const { volumes, networks, stacks } = children;
  const ports = [...stacks].map(([key, stack]) =>
    stack.ports().apply((own) => Object.entries(own).map(([port, published]) => [`${key}/${port}`, published])),
  );
  return {
    volumeNames: byKey(volumes, ({ name }) => name),
    networkNames: byKey(networks, ({ name }) => name),
    networkIds: byKey(networks, ({ id }) => id),
    projectNames: byKey(stacks, ({ projectName }) => projectName),
    services: byKey(stacks, ({ services }) => services),
    ports: pulumi.all(ports).apply((lists) => Object.fromEntries(lists.flat())),
    composeDocuments: byKey(stacks, (stack) =>
      stack.documentIfRendered().apply((document) => document && withNamedNetworks(document)),
    ),
    snapshots: byKey(snapshots, outputsOfSnapshot),
  };
}

export function outputsOfSnapshot({ path, checksum, size, fileCount }: VolumeSnapshot): pulumi.Inputs {
  return { path, checksum, size, fileCount };
}

/** Compose writes a network without settings as `null`, and other languages' SDKs drop such an entry. */
function withNamedNetworks(document: RenderedCompose): object {
  const services = Object.entries(document.services ?? {}).map(([name, service]) => {
    const networks = Object.entries(service.networks ?? {}).map(([network, settings]) => [network, settings ?? {}]);
    return [name, service.networks ? { ...service, networks: Object.fromEntries(networks) } : service];
  });
  return { ...document, services: Object.fromEntries(services) };
}

function byKey<Handle>(handles: Map<string, Handle>, read: (handle: Handle) => unknown): pulumi.Output<object> {
  return pulumi.output(Object.fromEntries([...handles].map(([key, handle]) => [key, read(handle)])));
}
