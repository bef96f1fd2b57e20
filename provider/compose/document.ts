/** The parts of `docker compose config`'s output that we read. Each "$" in it is doubled. */
export interface ComposeDocument {
  name: string;
  services?: Record<string, Service>;
  networks?: Record<string, NetworkDefinition>;
  volumes?: Record<string, Shared>;
  configs?: Record<string, Content>;
  secrets?: Record<string, Content>;
  models?: Record<string, unknown>;
  jobs?: Record<string, { triggers?: { schedule?: unknown } }>;
}

export interface Service {
  image?: string;
  build?: Build;
  pull_policy?: string;
  platform?: string;
  profiles?: string[];
  container_name?: string;
  command?: string[] | null;
  entrypoint?: string[] | null;
  environment?: Variables;
  /** Only where Compose is asked not to read these files. */
  env_file?: (string | { path: string })[];
  labels?: Record<string, string>;
  networks?: Record<string, { ipv4_address?: string; ipv6_address?: string; mac_address?: string } | null>;
  volumes?: Mount[];
  configs?: ContentUse[];
  secrets?: ContentUse[];
  models?: Record<string, unknown>;
  provider?: unknown;
  depends_on?: Record<string, { condition?: string; restart?: boolean; required?: boolean }>;
  deploy?: { replicas?: number; restart_policy?: { condition?: string }; update_config?: UpdateConfig };
  mac_address?: string;
  scale?: number;
  restart?: string;
  read_only?: boolean;
  use_api_socket?: boolean;
  ports?: Port[];
  healthcheck?: { disable?: boolean; test?: string[] };
  network_mode?: string;
  ipc?: string;
  pid?: string;
  volumes_from?: string[];
  links?: string[];
  external_links?: string[];
  pre_start?: HookDefinition[];
  post_start?: HookDefinition[];
  pre_stop?: HookDefinition[];
}

export interface UpdateConfig {
  order?: string;
  parallelism?: number;
  delay?: string;
  monitor?: string;
}

/** A variable without a value is null. */
export type Variables = Record<string, string | null>;

export interface Mount {
  type: string;
  source?: string;
  target: string;
  read_only?: boolean;
  bind?: { create_host_path?: boolean };
  volume?: { subpath?: string };
}

export interface Port {
  target?: number;
  host_ip?: string;
  /** One port or a range. Without it, the daemon picks one. */
  published?: string;
  protocol?: string;
}

export interface HookDefinition {
  command?: string[] | null;
  entrypoint?: string[] | null;
  image?: string;
  user?: string;
  working_dir?: string;
  privileged?: boolean;
  environment?: Variables;
  volumes?: Mount[];
  per_replica?: boolean;
}

export interface Build {
  context?: string;
  dockerfile?: string;
  dockerfile_inline?: string;
  additional_contexts?: Record<string, string>;
  ssh?: string[];
  args?: Variables;
  secrets?: ContentUse[];
  tags?: string[];
  platforms?: string[];
}

/** A volume or a network. */
export interface Shared {
  name: string;
  external?: boolean;
  labels?: Record<string, string>;
  driver?: string;
  driver_opts?: Record<string, string>;
}

export interface NetworkDefinition extends Shared {
  internal?: boolean;
  attachable?: boolean;
  enable_ipv6?: boolean;
  ipam?: {
    config?: { subnet?: string; gateway?: string; ip_range?: string; aux_addresses?: Record<string, string> }[];
  };
}

/** A config or a secret. */
export interface Content {
  file?: string;
  environment?: string;
  content?: string;
  external?: boolean;
}

export interface ContentUse {
  source: string;
  target?: string;
  uid?: string;
  gid?: string;
  /** Newer versions print it as octal text. */
  mode?: number | string;
}

/** A config or a secret, as one service uses it. */
export interface UsedContent extends ContentUse {
  kind: "config" | "secret";
  definition: Content;
  /** Its absolute path in the container. */
  target: string;
}

export function literal(text: string): string {
  return text.split("$$").join("$");
}

/** Keeps Compose from reading a variable into text that is already a value. */
export function escapeDollars(text: string): string {
  return text.split("$").join("$$");
}

/** A part of the document with each of its texts as the daemon gets it. */
export function literally<T>(value: T): T {
  return value === undefined ? value : (JSON.parse(literal(JSON.stringify(value))) as T);
}

/** From a range, or without a number, the daemon picks the host's port. */
export function isFixedPort({ published }: Port): boolean {
  return /^[1-9]\d*$/.test(String(published));
}

/** The name of a service's image. Compose gives one to a build that has none. */
export function imageOf(service: string, { name, services }: ComposeDocument): string {
  return literal(services?.[service]?.image ?? `${name}-${service}`);
}

export function replicaCount(service: Service): number {
  return service.scale ?? service.deploy?.replicas ?? 1;
}

export function contentsUsedBy(service: Service, document: ComposeDocument): UsedContent[] {
  return (["config", "secret"] as const).flatMap((kind) =>
    (service[`${kind}s`] ?? []).map((use) => {
      const name = literal(use.target ?? use.source);
      const folder = kind === "secret" ? "/run/secrets/" : "/";
      const definition = document[`${kind}s`]?.[use.source] ?? {};
      return { ...use, kind, definition, target: name.startsWith("/") ? name : folder + name };
    }),
  );
}

/** The named volumes that the service mounts. */
export function volumesOf(service: Service, document: ComposeDocument): Shared[] {
  const named = (service.volumes ?? []).filter((mount) => mount.type === "volume" && mount.source);
  return named.flatMap((mount) => document.volumes?.[mount.source as string] ?? []);
}

export function networksOf(service: Service, document: ComposeDocument): NetworkDefinition[] {
  return Object.keys(service.networks ?? {}).flatMap((key) => document.networks?.[key] ?? []);
}

export type Bind = Required<Pick<Mount, "source" | "target" | "read_only">>;

/** The host's paths that the service mounts: directly, or through a volume whose driver binds a folder. */
export function bindsOf(service: Service, document: ComposeDocument): Bind[] {
  return (service.volumes ?? []).flatMap(({ type, source = "", target, read_only = false }) => {
    const options = type === "volume" ? document.volumes?.[source]?.driver_opts : undefined;
    const device = /(^|,)r?bind(,|$)/.test(options?.o ?? "") ? options?.device : undefined;
    const path = type === "bind" ? source : device;
    return path ? [{ source: literal(path), target: literal(target), read_only }] : [];
  });
}
