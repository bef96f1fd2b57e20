import { removeContainers } from "../containers/lifecycle";
import { listContainers, listNetworks, listProject } from "../docker/inventory";
import { isOurs, PROJECT } from "../docker/labels";
import type { Host } from "../host/host";
import { forgetStacks, removeNetwork } from "../resources/removal";
import type { SafetyPlace } from "./rollback/safety";

/** Removes a project's containers that carry our label, and those of its networks that nothing else of ours needs. */
export async function removeStack(
  host: Host,
  project: string,
  place: SafetyPlace,
  isNetworkWanted: (name: string) => boolean,
): Promise<void> {
  const { docker } = host.daemon;
  const isOwn = (each: Parameters<typeof isOurs>[0]): boolean => isOurs(each, host.identifier);
  await removeContainers(host, (await listProject(docker, project)).filter(isOwn));
  for (const network of (await listNetworks(docker)).values()) {
    if (network.labels[PROJECT] !== project || !isOwn(network) || isNetworkWanted(network.name)) continue;
    const users = await listContainers(docker, { network: [network.name] });
    if (!users.some(isOwn)) await removeNetwork(host, network);
  }
  await forgetStacks(host, [project], place);
}
