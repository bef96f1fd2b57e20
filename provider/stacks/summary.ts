import { existsSync, statSync } from "node:fs";
import { type ComposeDocument, type Content, literal, type Service, type Shared } from "../compose/document";
import type { Rendering } from "../compose/render";
import type { Use } from "../desired";
import { digestOf } from "../digest";
import { imageName } from "../docker/inventory";
import { DockformError } from "../errors";
import { hashFile } from "../filesets/scan";
import { mask } from "../secrets/masking";
import { shownPath } from "../system/text";
import { buildContextDigest } from "./build-context";

/** What planning needs to know of a service: names and digests, and no values. */
export interface ServiceSummary {
  name: string;
  /** With secrets masked. */
  image: string;
  /** Of the image's name as the daemon lists it. */
  imageDigest: string;
  built: boolean;
  replicas: number;
  /** A digest of each thing that the service is made from, under the words that a plan uses for it. */
  parts: Record<string, string>;
  volumes: string[];
  networks: string[];
  /** Services whose containers it joins, and so cannot outlive. */
  joins: string[];
  /** Those of them whose namespaces it runs in, and so loses when they restart. */
  inside: string[];
  /** Services whose recreation restarts it. */
  follows: string[];
  /** Whether exiting 0 is its purpose, as far as the document tells. */
  role: "job" | "server" | "unknown";
}

export interface StackSummary {
  project: string;
  services: ServiceSummary[];
  volumes: (Use & { settings: string })[];
  networks: Use[];
}

/** Keys that say how a service is started or scaled, and not what its containers are. */
const NO_PART = new Set(["depends_on", "profiles", "scale", "develop", "pull_policy", "attach"]);

/** The parts that Compose's own hash does not cover. */
export function isOutsideHash(part: string): boolean {
  return /^(config|secret) |^build/.test(part);
}

export function summarise(rendering: Rendering): StackSummary {
  const { document } = rendering;
  const services = Object.entries(document.services ?? {}).map(([name, service]): ServiceSummary => {
    const image = literal(service.image ?? `${document.name}-${name}`);
    const dependencies = Object.entries(service.depends_on ?? {});
    return {
      name,
      image: mask(image),
      imageDigest: digestOf(imageName(image)),
      built: service.build !== undefined,
      replicas: service.scale ?? service.deploy?.replicas ?? 1,
      parts: partsOf(service, rendering),
      volumes: volumesOf(service, document).map((volume) => volume.name),
      networks: networksOf(service, document).map((network) => network.name),
      joins: joinsOf(service),
      inside: joinsOf({ ...service, volumes_from: [] }),
      follows: dependencies.filter(([, need]) => need.restart).map(([other]) => other),
      role: roleOf(name, service, document),
    };
  });
  const used = (find: typeof volumesOf): Shared[] => [
    ...new Set(Object.values(document.services ?? {}).flatMap((service) => find(service, document))),
  ];
  const use = ({ name, external }: Shared): Use => ({ name, external: external === true });
  return {
    project: document.name,
    services,
    volumes: used(volumesOf).map((volume) => ({ ...use(volume), settings: volumeSettings(volume) })),
    networks: used(networksOf).map(use),
  };
}

/** Empty when the document says nothing of the volume's driver. */
function volumeSettings({ driver, driver_opts: options }: Shared): string {
  const given = Object.entries(options ?? {}).map(([key, value]) => [key, literal(value)]);
  return driver || options ? digestOf([driver ?? "local", Object.fromEntries(given)]) : "";
}

function partsOf(service: Service, rendering: Rendering): Record<string, string> {
  const { document } = rendering;
  const { environment, build, deploy, ...plain } = service;
  const parts: Record<string, unknown> = Object.fromEntries(
    Object.entries(plain).filter(([key]) => !NO_PART.has(key) && !key.startsWith("x-")),
  );
  parts.deploy = withoutEmpty({ ...deploy, replicas: undefined });
  for (const [name, value] of Object.entries(environment ?? {})) parts[`environment ${name}`] = [value];
  if (build) {
    parts["build settings"] = { ...build, context: undefined, dockerfile: undefined, additional_contexts: undefined };
    parts["build context"] = buildContextDigest(build);
  }
  for (const network of networksOf(service, document)) parts[`network ${network.name}`] = withoutEmpty(network);
  for (const volume of volumesOf(service, document)) parts[`volume ${volume.name}`] = true;
  for (const { source } of service.configs ?? [])
    parts[`config ${source}`] = contentOf(document.configs?.[source], rendering);
  for (const { source } of service.secrets ?? [])
    parts[`secret ${source}`] = contentOf(document.secrets?.[source], rendering);
  const present = Object.entries(parts).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(present.map(([part, value]) => [part, digestOf(value)]));
}

function contentOf(content: Content | undefined, { environment }: Rendering): unknown {
  if (content?.environment) return [content, environment[content.environment]];
  const path = content?.file && literal(content.file);
  // A path that is not here may well be on a remote host.
  if (!path || !existsSync(path) || !statSync(path).isFile()) return content;
  try {
    return [content, hashFile(path)];
  } catch (error) {
    throw new DockformError("input", `cannot read ${shownPath(path)}`, error);
  }
}

function volumesOf(service: Service, document: ComposeDocument): Shared[] {
  const named = (service.volumes ?? []).filter((mount) => mount.type === "volume" && mount.source);
  return named.flatMap((mount) => document.volumes?.[mount.source as string] ?? []);
}

function networksOf(service: Service, document: ComposeDocument): Shared[] {
  return Object.keys(service.networks ?? {}).flatMap((key) => document.networks?.[key] ?? []);
}

function joinsOf(service: Service): string[] {
  const modes = [service.network_mode, service.ipc, service.pid].map((mode) => /^service:(.+)/.exec(mode ?? "")?.[1]);
  const volumes = (service.volumes_from ?? []).map((from) => from.split(":")[0]).filter((name) => name !== "container");
  return [...new Set([...modes, ...volumes])].filter((name) => name !== undefined);
}

function roleOf(name: string, service: Service, document: ComposeDocument): ServiceSummary["role"] {
  const policy = service.deploy?.restart_policy?.condition ?? service.restart;
  if (policy && ["always", "unless-stopped", "any"].includes(policy)) return "server";
  const awaited = Object.values(document.services ?? {}).some(
    (other) => other.depends_on?.[name]?.condition === "service_completed_successfully",
  );
  if (awaited) return "job";
  return service.ports?.length || (service.healthcheck && !service.healthcheck.disable) ? "server" : "unknown";
}

/** Compose prints some absent blocks as `{}`, depending on their neighbours. */
function withoutEmpty(value: unknown): unknown {
  if (value === null || typeof value !== "object" || Array.isArray(value)) return value;
  const entries = Object.entries(value).map(([key, inner]) => [key, withoutEmpty(inner)]);
  const kept = entries.filter(([, inner]) => inner !== undefined);
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}
