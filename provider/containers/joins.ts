/** Finds out which containers have joined others, from what the daemon says of each. */
import type Docker from "dockerode";
import pLimit from "p-limit";
import type { Daemon } from "../docker/daemon";
import type { Container, Join } from "../docker/inventory";
import { tolerating } from "../system/errors";
import { getOrCreate } from "../system/maps";

type Details = Docker.ContainerInspectInfo;

/** The same containers, with `joins` filled in for those that pass the test and those that share another's network. */
export function withJoins(
  daemon: Daemon,
  containers: Container[],
  test: (container: Container) => boolean,
): Promise<Container[]> {
  const limit = pLimit(daemon.fewCallsAtOnce ? 2 : 16);
  const known = new Map<string, Promise<Details | undefined>>();
  const inspect = (reference: string): Promise<Details | undefined> =>
    getOrCreate(known, reference, () =>
      limit(() => tolerating([404], daemon.docker.getContainer(reference).inspect())),
    );

  return Promise.all(
    containers.map(async (container) => {
      if (container.joins || !(container.sharesNetwork || test(container))) return container;
      const details = await inspect(container.id);
      const joins = details
        ? referencesOf(details).map(async ([reference, shares]) =>
            joinOf(details, reference, shares, await inspect(reference)),
          )
        : [];
      return { ...container, joins: await Promise.all(joins) };
    }),
  );
}

function referencesOf({ HostConfig }: Details): [reference: string, shares: Join["shares"]][] {
  const modes = [HostConfig.NetworkMode, HostConfig.PidMode, HostConfig.IpcMode];
  const owners = new Set(modes.flatMap((mode) => /^container:(.+)/.exec(mode ?? "")?.[1] ?? []));
  const sources = ((HostConfig.VolumesFrom ?? []) as string[]).map((from) => from.split(":")[0] as string);
  return [
    ...[...owners].map((owner): [string, "namespace"] => [owner, "namespace"]),
    ...sources.map((source): [string, "volumes"] => [source, "volumes"]),
  ];
}

function joinOf(follower: Details, reference: string, shares: Join["shares"], owner?: Details): Join {
  const name = owner?.Name.slice(1) ?? (/^[0-9a-f]{64}$/.test(reference) ? reference.slice(0, 12) : reference);
  return { owner: name, ownerId: owner?.Id, shares, lost: whatWasLost(follower, shares, owner) };
}

function whatWasLost(follower: Details, shares: Join["shares"], owner?: Details): Join["lost"] {
  if (!owner) return "replaced";
  if (shares === "namespace") {
    const isLater = Date.parse(owner.State.StartedAt) > Date.parse(follower.State.StartedAt);
    return follower.State.Running && isLater ? "restarted" : undefined;
  }
  // A container that is named in `volumes_from` may be a newer one of that name, with other volumes.
  const lacks = owner.Mounts.some(({ Source }) => !follower.Mounts.some((mount) => mount.Source === Source));
  return lacks && Date.parse(owner.Created) > Date.parse(follower.Created) ? "replaced" : undefined;
}
