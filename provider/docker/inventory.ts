import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import { IDENTIFIER, type Labels, ONE_OFF, PROJECT, SERVICE } from "./labels";

export interface Container {
  id: string;
  name: string;
  labels: Labels;
  project?: string;
  service?: string;
  /** Made by `compose run`, and so no replica of its service. */
  oneOff: boolean;
  state: string;
  exitCode?: number;
  /** The daemon's recent events show that someone stopped it. */
  stoppedByHand?: boolean;
  created: number;
  imageId: string;
  /** The ID of each attached network, by name. It is empty until the container first starts. */
  networks: Record<string, string>;
  volumes: string[];
  ports: { target: number; published: number; protocol: string; hostIp: string }[];
}

export interface Network {
  id: string;
  name: string;
  labels: Labels;
  driver: string;
  options: Record<string, string>;
  internal: boolean;
  attachable: boolean;
  ipv6: boolean;
  ipam: { Driver?: string; Options?: Record<string, string> | null; Config?: Pool[] | null };
}

export interface Pool {
  Subnet?: string;
  Gateway?: string;
  IPRange?: string;
  AuxiliaryAddresses?: Record<string, string>;
}

export interface Volume {
  name: string;
  labels: Labels;
  driver: string;
  options: Record<string, string>;
}

/** What a daemon holds, from a fixed number of list calls. */
export interface Inventory {
  containers: Container[];
  networks: Map<string, Network>;
  volumes: Map<string, Volume>;
  /** Image IDs, by each name that leads to them. */
  images: Map<string, string>;
}

export async function takeInventory(docker: Docker, identifier: string, project?: string): Promise<Inventory> {
  const [containers, networks, volumes, images] = await Promise.all([
    listContainers(docker, project ? { label: [`${PROJECT}=${project}`] } : {}),
    listNetworks(docker),
    docker.listVolumes(),
    docker.listImages(),
  ]);
  if (containers.some((container) => container.exitCode === 0 && container.labels[IDENTIFIER] === identifier)) {
    const stopped = await recentlyStopped(docker, identifier);
    for (const container of containers) container.stoppedByHand = stopped.has(container.id);
  }
  const names = (image: Docker.ImageInfo): string[] => [...(image.RepoTags ?? []), ...(image.RepoDigests ?? [])];
  return {
    containers,
    networks,
    volumes: new Map((volumes.Volumes ?? []).map((volume) => [volume.Name, toVolume(volume)])),
    images: new Map(images.flatMap((image) => names(image).map((name) => [imageName(name), image.Id] as const))),
  };
}

export async function listContainers(docker: Docker, filters: Record<string, string[]>): Promise<Container[]> {
  const containers = await docker.listContainers({ all: true, filters: JSON.stringify(filters) });
  return containers.map(toContainer).sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function listNetworks(docker: Docker): Promise<Map<string, Network>> {
  return new Map((await docker.listNetworks()).map((network) => [network.Name, toNetwork(network)]));
}

export function toVolume(volume: Docker.VolumeInspectInfo): Volume {
  return { name: volume.Name, labels: volume.Labels ?? {}, driver: volume.Driver, options: volume.Options ?? {} };
}

export function isActive(container: Container): boolean {
  return ["running", "restarting", "paused"].includes(container.state);
}

/** An image reference in the short form in which the daemon lists it. */
export function imageName(reference: string): string {
  const short = reference.replace(/^(index\.)?docker\.io\//, "").replace(/^library\/(?=[^/]+$)/, "");
  if (short.includes("@")) return short.replace(/:[^:/@]+@/, "@");
  return /:[^/]+$/.test(short) ? short : `${short}:latest`;
}

function toContainer(info: Docker.ContainerInfo): Container {
  const labels = info.Labels ?? {};
  const exitCode = /^Exited \((-?\d+)\)/.exec(info.Status)?.[1];
  const networks = Object.entries(info.NetworkSettings?.Networks ?? {});
  return {
    id: info.Id,
    // Legacy links add names such as /web/db.
    name: info.Names?.find((name) => name.lastIndexOf("/") === 0)?.slice(1) ?? info.Id.slice(0, 12),
    labels,
    project: labels[PROJECT],
    service: labels[SERVICE],
    oneOff: labels[ONE_OFF] === "True",
    state: info.State,
    exitCode: exitCode === undefined ? undefined : Number(exitCode),
    created: info.Created,
    imageId: info.ImageID,
    networks: Object.fromEntries(networks.map(([name, network]) => [name, network.NetworkID ?? ""])),
    volumes: (info.Mounts ?? []).flatMap((mount) => (mount.Type === "volume" && mount.Name ? [mount.Name] : [])),
    ports: (info.Ports ?? [])
      .filter((port) => port.PublicPort)
      .map((port) => ({ target: port.PrivatePort, published: port.PublicPort, protocol: port.Type, hostIp: port.IP }))
      .sort((a, b) => a.target - b.target || (a.hostIp < b.hostIp ? -1 : 1)),
  };
}

function toNetwork(info: Docker.NetworkInspectInfo): Network {
  return {
    id: info.Id,
    name: info.Name,
    labels: info.Labels ?? {},
    driver: info.Driver,
    options: info.Options ?? {},
    internal: info.Internal,
    attachable: info.Attachable,
    ipv6: info.EnableIPv6,
    ipam: (info.IPAM ?? {}) as Network["ipam"],
  };
}

/** An exit code of 0 does not tell a finished job from a server that was stopped; the daemon's event log can. */
async function recentlyStopped(docker: Docker, identifier: string): Promise<Set<string>> {
  // The daemon's own clock: asking up to a time that it has not reached would wait for that time.
  const { SystemTime } = (await docker.info()) as { SystemTime: string };
  const events = await docker.getEvents({
    since: 1,
    until: Date.parse(SystemTime) / 1000,
    filters: { type: ["container"], event: ["stop", "start"], label: [`${IDENTIFIER}=${identifier}`] },
  });
  const stopped = new Set<string>();
  for (const line of (await text(events)).split("\n").filter(Boolean)) {
    const event = JSON.parse(line) as { Action: string; Actor: { ID: string } };
    if (event.Action === "stop") stopped.add(event.Actor.ID);
    else stopped.delete(event.Actor.ID);
  }
  return stopped;
}
