/** Takes containers off a network, and puts them on its successor with the settings and addresses that they had. */
import type Docker from "dockerode";
import { attachmentOf, type Endpoint, endpointSettingsOf } from "../containers/endpoints";
import type { Daemon } from "../docker/daemon";
import { attachedTo, findNetwork, listContainers } from "../docker/inventory";
import { withShell } from "../docker/shell";
import type { Attachment } from "../host/entries";
import { gather, rethrowAbout, tolerating } from "../system/errors";
import { compareAddresses, contains } from "./addresses";

export async function attachmentsOf(docker: Docker, network: string): Promise<Attachment[]> {
  const containers = attachedTo(network, await listContainers(docker, {}));
  return Promise.all(containers.map(async ({ id }) => attachmentOf(id, await endpointOf(docker, id, network))));
}

export async function disconnect(docker: Docker, network: string, attachments: Attachment[]): Promise<void> {
  const attached = new Set(attachedTo(network, await listContainers(docker, {})).map(({ id }) => id));
  for (const { container } of attachments.filter((each) => attached.has(each.container))) {
    await tolerating([404], docker.getNetwork(network).disconnect({ Container: container, Force: true }));
  }
}

/** With `keepAddresses`, each running container gets the address that it had. Returns the IDs of those that did not. */
export async function reconnect(
  daemon: Daemon,
  network: string,
  attachments: Attachment[],
  keepAddresses: boolean,
): Promise<string[]> {
  const { docker } = daemon;
  const containers = new Map((await listContainers(docker, {})).map((container) => [container.id, container]));
  const pools = (await findNetwork(docker, network))?.ipam.Config ?? [];
  const fits = (address?: string): string | undefined =>
    address && pools.some(({ Subnet }) => Subnet && contains(Subnet, address)) ? address : undefined;
  const connect = (attachment: Attachment): Promise<void> =>
    connectOne(docker, network, attachment, fits).catch(
      rethrowAbout(`cannot reconnect ${containers.get(attachment.container)?.name} to network ${network}`),
    );

  const waiting = attachments.filter(
    ({ container }) => containers.has(container) && !(network in (containers.get(container)?.networks ?? {})),
  );
  const fixed = waiting.filter(({ addresses }) => addresses?.IPv4Address);
  const leased = waiting
    .filter((each) => keepAddresses && !fixed.includes(each) && fits(each.leased))
    .sort((a, b) => compareAddresses(a.leased as string, b.leased as string));
  const rest = waiting.filter((each) => !fixed.includes(each) && !leased.includes(each));

  // Fixed addresses go first, before the daemon can hand them to others. A failure keeps no other container off.
  const work = fixed.map(connect);
  await Promise.allSettled(work);
  work.push(connectInTurn(daemon, network, leased, connect));
  await Promise.allSettled(work);
  await gather([...work, ...rest.map(connect)]);

  const running = attachments.filter((each) => each.leased && containers.has(each.container));
  const now = await Promise.all(running.map(({ container }) => endpointOf(docker, container, network)));
  const moved = running.filter((each, index) => (now[index]?.IPAddress || each.leased) !== each.leased);
  return moved.map(({ container }) => container);
}

/**
 * Asking for an address would fix it for good, and the container could not start once another had taken it. But the
 * daemon hands out the lowest free address, so the containers join in the order of theirs, and a helper holds each gap.
 */
async function connectInTurn(
  daemon: Daemon,
  network: string,
  [next, ...later]: Attachment[],
  connect: (attachment: Attachment) => Promise<void>,
): Promise<void> {
  if (!next) return;
  const { docker } = daemon;
  const failure = await connect(next).then(
    () => undefined,
    (error: unknown) => error,
  );
  const given = (await endpointOf(docker, next.container, network))?.IPAddress;
  if (!given || compareAddresses(given, next.leased as string) >= 0) {
    await connectInTurn(daemon, network, later, connect);
    if (failure) throw failure;
    return;
  }

  await docker.getNetwork(network).disconnect({ Container: next.container, Force: true });
  let isHeld = false;
  const goOn = (): Promise<void> => {
    isHeld = true;
    return connectInTurn(daemon, network, [next, ...later], connect);
  };
  await withShell(daemon, [], goOn, { network }).catch((error: unknown) =>
    // Without a helper, another address is better than none.
    isHeld ? Promise.reject(error) : gather([next, ...later].map(connect)),
  );
}

async function connectOne(
  docker: Docker,
  name: string,
  attachment: Attachment,
  fits: (address?: string) => string | undefined,
): Promise<void> {
  const { container: Container, addresses } = attachment;
  const basics = { ...endpointSettingsOf(attachment), IPAMConfig: undefined };
  // A fixed address outside the new subnet would keep the container off the network, or from starting.
  const IPAMConfig = {
    ...addresses,
    IPv4Address: fits(addresses?.IPv4Address),
    IPv6Address: fits(addresses?.IPv6Address),
  };
  const network = docker.getNetwork(name);
  await network
    .connect({ Container, EndpointConfig: { ...basics, IPAMConfig } })
    .catch(() => network.connect({ Container, EndpointConfig: basics }));
}

async function endpointOf(docker: Docker, id: string, network: string): Promise<Endpoint | undefined> {
  return (await tolerating([404], docker.getContainer(id).inspect()))?.NetworkSettings.Networks[network];
}
