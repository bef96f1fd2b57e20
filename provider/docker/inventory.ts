import type Docker from "dockerode";
import { tolerating } from "../system/errors";
import { isAtOrBelow, isDataFolder, isSystemPath } from "../system/host-paths";
import { maskName } from "../system/masking";
import { type ImageInUse, manifestOf, namesOf } from "./image-identity";
import { HELPER, HOOK, IMAGE, type Labels, ONE_OFF, PROJECT, SERVICE } from "./labels";

export interface Container extends ImageInUse {
  id: string;
  name: string;
  labels: Labels;
  project?: string;
  service?: string;
  /** Made by `compose run` or for a hook, and so no replica of its service. */
  oneOff: boolean;
  state: string;
  exitCode?: number;
  /** `starting`, `healthy` or `unhealthy`, for a container that has a health check. */
  health?: string;
  created: number;
  /** How long it has been up, in the daemon's words, such as "5 minutes". */
  uptime?: string;
  image: string;
  /** The ID of each attached network, by name. It is empty until the container first starts. */
  networks: Record<string, string>;
  /** Its IPv4 address on each network, while it runs. */
  addresses: Record<string, string>;
  /** It runs in another container's network namespace. */
  sharesNetwork: boolean;
  /** The containers that it has joined. The daemon's list does not tell, so this is missing until it is inspected. */
  joins?: Join[];
  volumes: string[];
  writableVolumes: string[];
  /** The host's paths that it can write to. */
  binds: string[];
  /** The same, with those that it can only read. */
  boundPaths: string[];
  /** What it can write to, by the path inside it: a volume's name, or a path of the host. */
  storage: Record<string, string>;
  ports: { target: number; published: number; protocol: string; hostIp: string }[];
}

export interface Join {
  /** The other container's name, or what the daemon has in its place if that container has gone. */
  owner: string;
  ownerId?: string;
  shares: "namespace" | "volumes";
  /** What has happened to the other container since, so that this one no longer shares with it. */
  lost?: "replaced" | "restarted";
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
  createdAt?: string;
}

/** What a daemon holds, from a fixed number of list calls. */
export interface Inventory {
  containers: Container[];
  networks: Map<string, Network>;
  volumes: Map<string, Volume>;
  /** Image IDs, by each name that leads to them. An ID is such a name too. */
  images: Map<string, string>;
}

/** The containerd image store measures each image for a list of them, so those who need no images do without. */
export type InventoryWithoutImages = Omit<Inventory, "images">;

export async function takeInventory(docker: Docker): Promise<InventoryWithoutImages> {
  const [containers, networks, volumes] = await Promise.all([
    listContainers(docker, {}),
    listNetworks(docker),
    docker.listVolumes(),
  ]);
  return {
    containers,
    networks,
    volumes: new Map((volumes.Volumes ?? []).map((volume) => [volume.Name, toVolume(volume)])),
  };
}

export async function listImages(docker: Docker): Promise<Inventory["images"]> {
  const images = await docker.listImages();
  return new Map(images.flatMap((image) => [image.Id, ...namesOf(image)].map((name) => [name, image.Id] as const)));
}

export async function listContainers(docker: Docker, filters: Record<string, string[]>): Promise<Container[]> {
  const containers = await docker.listContainers({ all: true, filters: JSON.stringify(filters) });
  return containers.map(toContainer).sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function listByIds(docker: Docker, ids: string[]): Promise<Container[]> {
  return ids.length > 0 ? listContainers(docker, { id: ids }) : [];
}

export function listProject(docker: Docker, project: string): Promise<Container[]> {
  return listContainers(docker, { label: [`${PROJECT}=${project}`] });
}

/** With names, those networks, and maybe others whose names are like them. */
export async function listNetworks(docker: Docker, names?: string[]): Promise<Map<string, Network>> {
  const networks = await docker.listNetworks(names && { filters: JSON.stringify({ name: names }) });
  return new Map(networks.map((network) => [network.Name, toNetwork(network)]));
}

export async function findNetwork(docker: Docker, name: string): Promise<Network | undefined> {
  return (await listNetworks(docker, [name])).get(name);
}

export async function findVolume(docker: Docker, name: string): Promise<Volume | undefined> {
  const info = await tolerating([404], docker.getVolume(name).inspect());
  return info && toVolume(info);
}

function toVolume(volume: Docker.VolumeInspectInfo): Volume {
  return {
    name: volume.Name,
    labels: volume.Labels ?? {},
    driver: volume.Driver,
    options: volume.Options ?? {},
    createdAt: (volume as { CreatedAt?: string }).CreatedAt,
  };
}

export function replicasOf(containers: Container[], service: string): Container[] {
  return containers.filter((container) => container.service === service && !container.oneOff);
}

export function attachedTo(network: string, containers: Container[]): Container[] {
  return containers.filter((container) => network in container.networks && container.labels[HELPER] === undefined);
}

/** Of a data folder, also those that mount a path in it, or can write to one above it. */
export function mounting(volume: string, containers: Container[]): Container[] {
  return containers.filter((each) =>
    isDataFolder(volume)
      ? canWriteTo(volume, each) || each.boundPaths.some((path) => isAtOrBelow(volume, path))
      : each.volumes.includes(volume),
  );
}

export function canWriteTo(volume: string, { writableVolumes, binds }: Container): boolean {
  if (!isDataFolder(volume)) return writableVolumes.includes(volume);
  return binds.some((path) => isAtOrBelow(volume, path) || (isAtOrBelow(path, volume) && !isSystemPath(path)));
}

export function isAnonymous(volume: string): boolean {
  return /^[0-9a-f]{64}$/.test(volume);
}

/** A volume's name for messages. */
export function volumeLabel(volume: string): string {
  return isAnonymous(volume) ? `the anonymous volume ${volume.slice(0, 12)}` : volume;
}

/** The same with its noun: "volume data", or "folder /srv/db". */
export function describeVolume(volume: string): string {
  if (isDataFolder(volume)) return `folder ${maskName(volume)}`;
  return isAnonymous(volume) ? volumeLabel(volume) : `volume ${volume}`;
}

export function isActive(container: Container): boolean {
  return ["running", "restarting", "paused"].includes(container.state);
}

/** An updater such as Watchtower copies a container onto a newer image, with Compose's label that names the old one. */
export function isCopyOnNewerImage({ labels, imageId, imageManifest }: Container): boolean {
  return Boolean(labels[IMAGE]) && ![imageId, imageManifest?.digest].includes(labels[IMAGE]);
}

function toContainer(info: Docker.ContainerInfo): Container {
  const labels = info.Labels ?? {};
  const mounts = info.Mounts ?? [];
  const exitCode = /^Exited \((-?\d+)\)/.exec(info.Status)?.[1];
  const networks = Object.entries(info.NetworkSettings?.Networks ?? {});
  return {
    id: info.Id,
    // Legacy links add names such as /web/db.
    name: info.Names?.find((name) => name.lastIndexOf("/") === 0)?.slice(1) ?? info.Id.slice(0, 12),
    labels,
    project: labels[PROJECT],
    service: labels[SERVICE],
    oneOff: labels[ONE_OFF] === "True" || labels[HOOK] !== undefined,
    state: info.State,
    exitCode: exitCode === undefined ? undefined : Number(exitCode),
    health: /\((?:health: )?(starting|healthy|unhealthy)\)/.exec(info.Status)?.[1],
    created: info.Created,
    uptime: /^Up ([^(]*[^( ])/.exec(info.Status)?.[1]?.toLowerCase(),
    image: info.Image,
    imageId: info.ImageID,
    imageManifest: manifestOf(info),
    networks: Object.fromEntries(networks.map(([name, network]) => [name, network.NetworkID ?? ""])),
    addresses: Object.fromEntries(networks.map(([name, network]) => [name, network.IPAddress])),
    sharesNetwork: info.HostConfig?.NetworkMode?.startsWith("container:") ?? false,
    binds: boundPathsOf(mounts.filter(({ RW }) => RW)),
    boundPaths: boundPathsOf(mounts),
    storage: Object.fromEntries(
      mounts.flatMap(({ Destination, Name, Source, RW }) =>
        RW && (Name || Source) ? [[Destination, Name || Source]] : [],
      ),
    ),
    volumes: mounts.flatMap((mount) => (mount.Type === "volume" && mount.Name ? [mount.Name] : [])),
    writableVolumes: mounts.flatMap(({ Type, Name, RW }) => (Type === "volume" && Name && RW ? [Name] : [])),
    ports: (info.Ports ?? [])
      .filter((port) => port.PublicPort)
      .map((port) => ({ target: port.PrivatePort, published: port.PublicPort, protocol: port.Type, hostIp: port.IP }))
      .sort((a, b) => a.target - b.target || (a.hostIp < b.hostIp ? -1 : 1)),
  };
}

/** Docker Desktop lists a bound path with a prefix of its own. */
function boundPathsOf(mounts: Docker.ContainerInfo["Mounts"]): string[] {
  return mounts.flatMap(({ Type, Source }) => (Type === "bind" ? Source.replace(/^\/host_mnt\//, "/") : []));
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
