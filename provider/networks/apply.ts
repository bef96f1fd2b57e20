import { BlockList } from "node:net";
import type Docker from "dockerode";
import { isHelper } from "../docker/helper";
import { type Container, listContainers, listNetworks, type Network } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import { about, DockformError, gather, messageOf, tolerating } from "../errors";
import type { Host } from "../host/host";
import type { Attachment, NetworkEntry } from "../host/record";
import { mask } from "../secrets/masking";
import type { NetworkSpec } from "../specs";
import { planNetwork } from "./plan";

export function attachedTo(network: string, containers: Container[]): Container[] {
  return containers.filter((container) => network in container.networks && !isHelper(container));
}

export function networkEntry(spec: NetworkSpec, context: string, live?: Network, old?: NetworkEntry): NetworkEntry {
  const declared = Object.keys(spec.options ?? {}).sort();
  const filled =
    live &&
    (old?.filled ??
      Object.keys(live.options)
        .filter((name) => !declared.includes(name))
        .sort());
  return { context, keep: spec.keep, declared, filled };
}

/**
 * Makes the network match its spec, and returns its ID. One that is simply missing is left to the docker plugin when
 * `usesDockerPlugin`; the ID is then empty.
 */
export async function applyNetwork(
  host: Host,
  context: string,
  spec: NetworkSpec,
  usesDockerPlugin: boolean,
): Promise<string> {
  const { docker, swarm } = host.daemon;
  const { name } = spec;
  const record = await host.record();
  const find = async (): Promise<Network | undefined> => (await listNetworks(docker)).get(name);
  const live = await find();
  const entry = record.get("networks", name);
  const { verb } = planNetwork(spec, { live, entry, identifier: host.identifier, swarm });
  if (verb === "use") return (live as Network).id;

  let rejoin = entry?.rejoin;
  try {
    if (live && verb === "recreate") {
      const attachments = [...(rejoin?.attachments ?? []), ...(await attachmentsOf(docker, name))];
      rejoin = {
        previous: live,
        attachments: [...new Map(attachments.map((each) => [each.container, each])).values()],
      };
      await record.set("networks", name, { ...(entry ?? networkEntry(spec, context, live)), rejoin });
      await disconnect(docker, live, rejoin.attachments);
      await docker.getNetwork(live.id).remove();
    }
    if (verb === "recreate" || (verb === "create" && (!usesDockerPlugin || rejoin))) {
      await docker.createNetwork(creationOf(spec, host.identifier));
    }
  } catch (error) {
    const failure = `cannot create network ${name}: ${mask(messageOf(error))}`;
    if (!rejoin) throw new DockformError("tool", failure, error);
    await putNetworkBack(docker, { network: rejoin.previous, attachments: rejoin.attachments });
    await record.set("networks", name, entry && { ...entry, rejoin: undefined });
    throw new DockformError("tool", `${failure}. The old network is back, with its containers.`, error);
  }
  if (rejoin) await reconnect(docker, name, rejoin.attachments);
  const result = await find();
  await record.set("networks", name, networkEntry(spec, context, result, verb === "keep" ? entry : undefined));
  return result?.id ?? "";
}

export interface RemovedNetwork {
  network: Network;
  attachments: Attachment[];
}

/** Disconnects a network's containers and removes it. Returns what it takes to undo that. */
export async function takeNetworkAway(docker: Docker, name: string): Promise<RemovedNetwork> {
  const removed = {
    network: (await listNetworks(docker)).get(name) as Network,
    attachments: await attachmentsOf(docker, name),
  };
  try {
    await disconnect(docker, removed.network, removed.attachments);
    await docker.getNetwork(removed.network.id).remove();
    return removed;
  } catch (error) {
    await putNetworkBack(docker, removed);
    throw about(`cannot remove network ${name}`, error);
  }
}

/** Connects the containers again, to the network that now has the name, or else to a copy of the old one. */
export async function putNetworkBack(docker: Docker, { network, attachments }: RemovedNetwork): Promise<void> {
  if (!(await listNetworks(docker)).has(network.name)) await docker.createNetwork(replicaOf(network));
  await reconnect(docker, network.name, attachments);
}

async function attachmentsOf(docker: Docker, network: string): Promise<Attachment[]> {
  const containers = attachedTo(network, await listContainers(docker, {}));
  return Promise.all(
    containers.map(async ({ id }) => {
      const endpoint = (await docker.getContainer(id).inspect()).NetworkSettings.Networks[network];
      return {
        container: id,
        aliases: ((endpoint?.Aliases ?? []) as string[]).filter((alias) => alias !== id.slice(0, 12)),
        links: endpoint?.Links ?? undefined,
        addresses: endpoint?.IPAMConfig ?? undefined,
        driverOptions: (endpoint as { DriverOpts?: Record<string, string> } | undefined)?.DriverOpts ?? undefined,
      };
    }),
  );
}

async function disconnect(docker: Docker, network: Network, attachments: Attachment[]): Promise<void> {
  const attached = new Set(attachedTo(network.name, await listContainers(docker, {})).map(({ id }) => id));
  for (const { container } of attachments.filter((each) => attached.has(each.container))) {
    await tolerating([404], docker.getNetwork(network.name).disconnect({ Container: container, Force: true }));
  }
}

async function reconnect(docker: Docker, name: string, attachments: Attachment[]): Promise<void> {
  const containers = new Map((await listContainers(docker, {})).map((container) => [container.id, container]));
  const pools = (await listNetworks(docker)).get(name)?.ipam.Config ?? [];
  const fits = (address?: string): string | undefined =>
    address && pools.some(({ Subnet }) => Subnet && contains(Subnet, address)) ? address : undefined;
  const connect = async ({ container: id, aliases, links, addresses, driverOptions }: Attachment): Promise<void> => {
    const container = containers.get(id);
    if (!container || name in container.networks) return;
    // A fixed address outside the new subnet would keep the container off the network, or from starting.
    const IPAMConfig = { IPv4Address: fits(addresses?.IPv4Address), IPv6Address: fits(addresses?.IPv6Address) };
    const EndpointConfig = { Aliases: aliases, Links: links, DriverOpts: driverOptions };
    const network = docker.getNetwork(name);
    await network
      .connect({ Container: id, EndpointConfig: { ...EndpointConfig, IPAMConfig } })
      .catch(() => network.connect({ Container: id, EndpointConfig }))
      .catch((error: unknown) => Promise.reject(about(`cannot reconnect ${container.name} to network ${name}`, error)));
  };
  // Fixed addresses go first, before the daemon can hand them to others.
  const isFixed = ({ addresses }: Attachment): boolean => Boolean(addresses?.IPv4Address || addresses?.IPv6Address);
  const fixed = attachments.filter(isFixed).map(connect);
  await Promise.allSettled(fixed);
  await gather([...fixed, ...attachments.filter((each) => !isFixed(each)).map(connect)]);
}

function contains(subnet: string, address: string): boolean {
  const [base = "", bits] = subnet.split("/");
  const family = (ip: string): "ipv4" | "ipv6" => (ip.includes(":") ? "ipv6" : "ipv4");
  const range = new BlockList();
  range.addSubnet(base, Number(bits), family(base));
  return range.check(address, family(address));
}

function creationOf(spec: NetworkSpec, identifier: string): Docker.NetworkCreateOptions {
  const pool = {
    Subnet: spec.subnet,
    Gateway: spec.gateway,
    IPRange: spec.ipRange,
    AuxiliaryAddresses: spec.auxAddresses,
  };
  return replicaOf({
    name: spec.name,
    labels: { [IDENTIFIER]: identifier },
    driver: spec.driver ?? "bridge",
    options: spec.options ?? {},
    internal: spec.internal ?? false,
    attachable: spec.attachable ?? false,
    ipv6: spec.ipv6 ?? false,
    ipam: { Driver: "default", Config: spec.subnet ? [pool] : [] },
  });
}

function replicaOf(network: Omit<Network, "id">): Docker.NetworkCreateOptions {
  return {
    Name: network.name,
    CheckDuplicate: true,
    Labels: network.labels as Record<string, string>,
    Driver: network.driver,
    Options: network.options,
    Internal: network.internal,
    Attachable: network.attachable,
    EnableIPv6: network.ipv6,
    IPAM: network.ipam as Docker.IPAM,
  };
}
