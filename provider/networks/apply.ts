/** Creates and recreates networks. The record notes a recreation first, so that the next run finishes a killed one. */

import type Docker from "dockerode";
import type { Daemon } from "../docker/daemon";
import { findNetwork, type Network, type Pool } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import type { NetworkEntry, Rejoin } from "../host/entries";
import type { Host } from "../host/host";
import { about, DockformError, messageOf } from "../system/errors";
import type { NetworkSpec } from "../system/specs";
import { isV6 } from "./addresses";
import { attachmentsOf, disconnect, reconnect } from "./attachments";
import { movesAddresses, networkEntry, planNetwork } from "./plan";
import { restartAttached, type StackPlace } from "./restart";

/**
 * Makes the network match its spec, and returns its ID. With the docker plugin, one that is simply missing is left for
 * the plugin to create, and the ID is empty.
 */
export async function applyNetwork(
  host: Host,
  context: string,
  spec: NetworkSpec,
  usesDockerPlugin: boolean,
  stacks: ReadonlyMap<string, StackPlace>,
): Promise<string> {
  const { docker, swarm } = host.daemon;
  const record = await host.record();
  const live = await findNetwork(docker, spec.name);
  const entry = record.get("networks", spec.name);
  const { verb } = planNetwork(spec, { live, entry, identifier: host.identifier, swarm });
  if (verb === "use") return (live as Network).id;

  let failures: string[] = [];
  if (verb === "recreate" || entry?.rejoin) {
    const outdated = verb === "recreate" ? live : undefined;
    failures = await recreate(host, spec, entry ?? networkEntry(spec, context, live), stacks, outdated);
  } else if (verb === "create" && !usesDockerPlugin) {
    await createNetwork(docker, spec, host.identifier);
  }
  const result = await findNetwork(docker, spec.name);
  await record.set("networks", spec.name, networkEntry(spec, context, result, verb === "keep" ? entry : undefined));
  if (failures.length > 0)
    throw new DockformError("tool", `it is recreated, but after the restart ${failures.join("\n")}`);
  return result?.id ?? "";
}

/** Disconnects a network's containers and removes it. Returns what it takes to undo that. */
export async function takeNetworkAway(daemon: Daemon, name: string): Promise<Rejoin> {
  const { docker } = daemon;
  const rejoin = {
    previous: (await findNetwork(docker, name)) as Network,
    attachments: await attachmentsOf(docker, name),
  };
  try {
    await disconnect(docker, name, rejoin.attachments);
    await docker.getNetwork(rejoin.previous.id).remove();
    return rejoin;
  } catch (error) {
    await putNetworkBack(daemon, rejoin);
    throw about(`cannot remove network ${name}`, error);
  }
}

/** Connects the containers again, to the network that now has the name, or else to a copy of the old one. */
export async function putNetworkBack(daemon: Daemon, { previous, attachments }: Rejoin): Promise<void> {
  if (!(await findNetwork(daemon.docker, previous.name))) await daemon.docker.createNetwork(creationOf(previous));
  await reconnect(daemon, previous.name, attachments, true);
}

/** `outdated` is the live network, unless a killed run has removed it already. Returns what has not come up again. */
async function recreate(
  host: Host,
  spec: NetworkSpec,
  entry: NetworkEntry,
  stacks: ReadonlyMap<string, StackPlace>,
  outdated?: Network,
): Promise<string[]> {
  const { daemon } = host;
  const record = await host.record();
  const rejoin = outdated ? await rejoinOf(daemon.docker, outdated, entry.rejoin) : (entry.rejoin as Rejoin);
  await record.set("networks", spec.name, { ...entry, rejoin });
  const keepsAddresses = !movesAddresses(spec, rejoin.previous, entry);
  try {
    if (outdated) {
      await disconnect(daemon.docker, spec.name, rejoin.attachments);
      await daemon.docker.getNetwork(outdated.id).remove();
    }
    if (!(await findNetwork(daemon.docker, spec.name)))
      await createSuccessor(host, spec, rejoin.previous, keepsAddresses);
  } catch (error) {
    await putNetworkBack(daemon, rejoin);
    await record.set("networks", spec.name, { ...entry, rejoin: undefined });
    throw new DockformError("tool", `${messageOf(error)}. The old network is back, with its containers.`, error);
  }

  const moved = await reconnect(daemon, spec.name, rejoin.attachments, keepsAddresses);
  if (keepsAddresses && moved.length > 0)
    host.warn(`network ${spec.name} could not keep its addresses, so its containers restart`);
  const needsRestart = !keepsAddresses || moved.length > 0 || rejoin.restarting;
  return needsRestart ? restartAttached(host, spec.name, { ...entry, rejoin }, stacks) : [];
}

export async function rejoinOf(docker: Docker, live: Network, earlier?: Rejoin): Promise<Rejoin> {
  const attachments = [...(earlier?.attachments ?? []), ...(await attachmentsOf(docker, live.name))];
  const unique = new Map(attachments.map((each) => [each.container, each]));
  return { ...earlier, previous: live, attachments: [...unique.values()] };
}

/** The manifest may leave the subnet to the daemon. The old one is then asked for, unless another network has taken it. */
async function createSuccessor(
  host: Host,
  spec: NetworkSpec,
  previous: Network,
  keepsAddresses: boolean,
): Promise<void> {
  const { docker } = host.daemon;
  const kept = (previous.ipam.Config ?? [])
    .filter(({ Subnet }) => (spec.ipv6 || !isV6(Subnet)) && (!spec.subnet || isV6(spec.subnet) !== isV6(Subnet)))
    .map(({ Subnet, Gateway }) => ({ Subnet, Gateway: Gateway?.split("/")[0] }));
  if (!keepsAddresses || kept.length === 0) return createNetwork(docker, spec, host.identifier);
  await createNetwork(docker, spec, host.identifier, kept).catch(() => createNetwork(docker, spec, host.identifier));
}

async function createNetwork(
  docker: Docker,
  spec: NetworkSpec,
  identifier: string,
  morePools: Pool[] = [],
): Promise<void> {
  const pool = {
    Subnet: spec.subnet,
    Gateway: spec.gateway,
    IPRange: spec.ipRange,
    AuxiliaryAddresses: spec.auxAddresses,
  };
  const creation = creationOf({
    name: spec.name,
    labels: { [IDENTIFIER]: identifier },
    driver: spec.driver ?? "bridge",
    options: spec.options ?? {},
    internal: spec.internal ?? false,
    attachable: spec.attachable ?? false,
    ipv6: spec.ipv6 ?? false,
    ipam: { Driver: "default", Config: [...(spec.subnet ? [pool] : []), ...morePools] },
  });
  await docker.createNetwork(creation).catch((error: unknown) => {
    throw new DockformError("tool", `cannot create network ${spec.name}: ${messageOf(error)}`, error);
  });
}

function creationOf(network: Omit<Network, "id">): Docker.NetworkCreateOptions {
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
