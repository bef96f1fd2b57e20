/** Saves a container's settings as the daemon reports them, and creates another container from those. */
import { posix } from "node:path";
import type Docker from "dockerode";
import { discardContainer } from "../docker/containers";
import { inspectImage, manifestOf } from "../docker/image-identity";
import type { SavedContainer } from "../host/entries";
import { about } from "../system/errors";
import { attachmentOf, endpointSettingsOf } from "./endpoints";
import { writeFiles } from "./files";

export function settingsOf(details: Docker.ContainerInspectInfo): SavedContainer {
  const { Id: id, NetworkSettings, Mounts } = details;
  const networks = Object.entries(NetworkSettings.Networks ?? {});
  const platform = manifestOf(details)?.platform;
  return {
    id,
    name: details.Name.slice(1),
    imageId: details.Image,
    platform: platform && [platform.os, platform.architecture, platform.variant].filter(Boolean).join("/"),
    config: details.Config,
    hostConfig: details.HostConfig,
    networks: Object.fromEntries(networks.map(([name, endpoint]) => [name, attachmentOf(id, endpoint)])),
    volumes: Mounts.filter(({ Type }) => Type === "volume").map(({ Name, Destination, RW }) => ({
      name: Name as string,
      target: Destination,
      readOnly: !RW,
    })),
    files: [],
  };
}

/** The IDs or names of the containers whose namespaces or volumes it shares. */
export function joinedBy({ hostConfig }: SavedContainer): string[] {
  const modes = [hostConfig.NetworkMode, hostConfig.PidMode, hostConfig.IpcMode];
  const owners = modes.flatMap((mode) => /^container:(.+)/.exec(mode ?? "")?.[1] ?? []);
  return [...owners, ...(hostConfig.VolumesFrom ?? []).map((from: string) => from.split(":")[0] as string)];
}

/** Creates a container and does not start it. `newIds` has the successors of the containers that it joins. */
export async function createFrom(
  docker: Docker,
  saved: SavedContainer,
  newIds: ReadonlyMap<string, string> = new Map(),
): Promise<string> {
  const { name, config, hostConfig, imageId, platform } = saved;
  const mode = hostConfig.NetworkMode === "default" ? "bridge" : (hostConfig.NetworkMode ?? "");
  const endpoints = Object.entries(saved.networks).map(
    ([network, each]) => [network, endpointSettingsOf(each)] as const,
  );
  const isTagCurrent = (await inspectImage(docker, config.Image))?.Id === imageId;
  let container: Docker.Container | undefined;
  try {
    container = await docker.createContainer({
      ...ownConfigOf(saved),
      name,
      ...(platform && { platform }),
      Image: isTagCurrent ? config.Image : imageId,
      HostConfig: { ...withSuccessors(hostConfig, newIds), Mounts: mountsOf(saved) },
      // Older daemons take only one network at creation.
      NetworkingConfig: { EndpointsConfig: Object.fromEntries(endpoints.filter(([network]) => network === mode)) },
    });
    for (const [network, EndpointConfig] of endpoints.filter(([network]) => network !== mode)) {
      await docker.getNetwork(network).connect({ Container: container.id, EndpointConfig });
    }
    const files = saved.files.map((file) => ({ ...file, content: Buffer.from(file.content, "base64") }));
    await writeFiles(container, files);
    return container.id;
  } catch (error) {
    if (container) await discardContainer(docker, container.id);
    throw about(`cannot create container ${name}`, error);
  }
}

/** The daemon fills some settings in, and would refuse them or get them wrong if they were given. */
export function ownConfigOf({ id, config, hostConfig }: SavedContainer): Docker.ContainerCreateOptions {
  const sharesNetwork = hostConfig.NetworkMode?.startsWith("container:");
  const hasOwnName = !sharesNetwork && hostConfig.UTSMode !== "host" && config.Hostname !== id.slice(0, 12);
  return {
    ...config,
    Hostname: hasOwnName ? config.Hostname : undefined,
    ExposedPorts: sharesNetwork ? undefined : config.ExposedPorts,
  };
}

export function withSuccessors(hostConfig: Docker.HostConfig, newIds: ReadonlyMap<string, string>): Docker.HostConfig {
  const renew = (text?: string): string | undefined => text?.replace(/[0-9a-f]{64}/, (id) => newIds.get(id) ?? id);
  return {
    ...hostConfig,
    NetworkMode: renew(hostConfig.NetworkMode),
    PidMode: renew(hostConfig.PidMode),
    IpcMode: renew(hostConfig.IpcMode),
    VolumesFrom: hostConfig.VolumesFrom?.map((from: string) => renew(from) as string),
  };
}

/** The settings do not name the anonymous volumes, so a container that is made from them alone would get empty ones. */
function mountsOf({ hostConfig, volumes }: SavedContainer): Docker.MountSettings[] {
  const clean = (path = ""): string => posix.resolve("/", path);
  const given = (hostConfig.Mounts ?? []).map((mount) => {
    const volume = volumes.find(({ target }) => target === clean(mount.Target));
    return mount.Type === "volume" && !mount.Source && volume ? { ...mount, Source: volume.name } : mount;
  });
  const bound = (hostConfig.Binds ?? []).map((bind) => bind.split(":")[1]);
  const covered = [...given.map(({ Target }) => Target), ...bound].map(clean);
  const implied = volumes.filter(({ target }) => !covered.includes(target));
  return [
    ...given,
    ...implied.map(({ name, target, readOnly }) => ({
      Type: "volume" as const,
      Source: name,
      Target: target,
      ReadOnly: readOnly,
    })),
  ];
}
