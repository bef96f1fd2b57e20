/** Restarts the containers of a network whose addresses have changed, since a proxy remembers those that it looked up. */
import { awaitHealth } from "../containers/health";
import { Lifecycle } from "../containers/lifecycle";
import { type Container, isActive, listContainers } from "../docker/inventory";
import type { NetworkEntry, Rejoin } from "../host/entries";
import type { Host } from "../host/host";
import { gather, kindOf, messageOf } from "../system/errors";

/** What the host's plan knows of a stack. */
export interface StackPlace {
  /** It comes after all the stacks with a lower one. */
  rank: number;
  /** Seconds to wait for its containers. */
  wait: number;
  /** This run deploys it afterwards, which may be what mends a container that fails now. */
  hasSteps: boolean;
}

/** Goes stack by stack, given by project. Returns what has not come up again. */
export async function restartAttached(
  host: Host,
  name: string,
  entry: NetworkEntry & { rejoin: Rejoin },
  stacks: ReadonlyMap<string, StackPlace>,
): Promise<string[]> {
  const lifecycle = await Lifecycle.recorded(host);
  const containers = await containersToRestart(host, lifecycle, entry.rejoin);
  const rejoin = { ...entry.rejoin, restarting: containers.map(({ id }) => id) };
  await (await host.record()).set("networks", name, { ...entry, rejoin });

  const groups = inRanks(containers, stacks);
  const failures: string[] = [];
  const note = (error: unknown): void => void failures.push(messageOf(error));
  try {
    for (const group of groups.toReversed()) await lifecycle.stop(group);
  } finally {
    for (const group of groups) {
      await lifecycle.resume(group).catch(note);
      await gather(group.map((each) => awaitUp(host, each, stacks.get(each.project ?? "")))).catch(note);
    }
  }
  host.daemon.signal.throwIfAborted();
  return failures;
}

async function containersToRestart(host: Host, lifecycle: Lifecycle, rejoin: Rejoin): Promise<Container[]> {
  const { docker } = host.daemon;
  const all = await listContainers(docker, {});
  const attached = all.filter(({ id }) => rejoin.attachments.some(({ container }) => container === id));
  const containers = all.filter((each) => rejoin.restarting?.includes(each.id) && !isActive(each));
  for (const container of await lifecycle.withFollowers(attached.filter(isActive))) {
    // Stopping a container that was run with --rm would remove it.
    if (!(await docker.getContainer(container.id).inspect()).HostConfig.AutoRemove) containers.push(container);
  }
  return containers;
}

/** A container of no stack comes last, unless another has joined it. */
function inRanks(containers: Container[], stacks: ReadonlyMap<string, StackPlace>): Container[][] {
  const joined = new Set(containers.flatMap(({ joins = [] }) => joins.map(({ ownerId }) => ownerId)));
  const rankOf = ({ id, project = "" }: Container): number =>
    stacks.get(project)?.rank ?? (joined.has(id) ? -1 : stacks.size);
  return [...Map.groupBy(containers, rankOf)].sort(([a], [b]) => a - b).map(([, group]) => group);
}

async function awaitUp(host: Host, container: Container, stack?: StackPlace): Promise<void> {
  if (!stack?.wait) return;
  await awaitHealth(host.daemon, [container], { seconds: stack.wait }).catch((error: unknown) => {
    if (!stack.hasSteps || kindOf(error) !== "tool") throw error;
    host.warn(messageOf(error));
  });
}
