/** Frees a port, a name or a subnet for a stack. The removal of what held it stays with that thing's own part. */
import { Lifecycle } from "../containers/lifecycle";
import type { Container, Network } from "../docker/inventory";
import type { Host } from "../host/host";
import { tolerating } from "../system/errors";

export interface Handover {
  release: "stop" | "rename" | "remove";
  container?: Container;
  network?: Network;
  /** The key of the holder's stack. Missing when the holder has left the manifest. */
  from?: string;
  reason: string;
}

const GIVEN_UP = /-replaced-[0-9a-f]{6}$/;

/** Whether a handover renamed the container. If it is still there, the run that did so failed. */
export function hasGivenUpName({ name }: Container): boolean {
  return GIVEN_UP.test(name);
}

export function describeHandover({ release, container, network, reason }: Handover): string {
  return `${release} ${container?.name ?? `network ${network?.name}`} first: ${reason}`;
}

export async function handOver(host: Host, handovers: Handover[]): Promise<void> {
  const { docker } = host.daemon;
  const stopping = handovers.flatMap(({ release, container }) => (release === "stop" && container ? [container] : []));
  if (stopping.length > 0) await (await Lifecycle.recorded(host)).stop(stopping);
  for (const { release, container, network } of handovers) {
    if (network) await tolerating([404], docker.getNetwork(network.id).remove());
    if (release !== "rename" || !container) continue;
    const name = `${container.name}-replaced-${container.id.slice(0, 6)}`;
    await tolerating([404], docker.getContainer(container.id).rename({ name }));
  }
}
