/** Reduces a rendered stack to what planning needs to know of it. */
import { existsSync } from "node:fs";
import { posix } from "node:path";
import { copiedFilesOf } from "../compose/copied-files";
import {
  bindsOf,
  type ComposeDocument,
  contentsUsedBy,
  imageOf,
  literal,
  literally,
  type NetworkDefinition,
  networksOf,
  replicaCount,
  type Service,
  type Shared,
  volumesOf,
} from "../compose/document";
import type { Rendering } from "../compose/render";
import { imageName } from "../docker/image-identity";
import { COMPLETED, type ServiceRules } from "../docker/service-rules";
import type { Exposure } from "../images/exposed-secrets";
import type { DesiredMounts } from "../mounts/desired";
import type { Checkout } from "../mounts/scan";
import type { WatchedMount } from "../mounts/watched";
import { digestOf, sha256 } from "../system/digest";
import { maskName } from "../system/masking";
import type { RollbackMode, StackData, StackSource, Use } from "../system/specs";
import { isWithin } from "../system/text";
import { type Claims, claimsOf } from "./claims";
import { joinsOf, type ServiceJoin, serviceIn } from "./joins";
import { type PullPolicy, pullPolicyOf } from "./pull-policy";
import { type LongerSecretUse, longerSecretsOf, type SecretText, secretTextsOf } from "./secret-texts";
import { rulesOf } from "./service-rules";
import { changeTimeOf, isLocalFile, traitsOf } from "./traits";
import { type UpdateRules, updateRulesOf } from "./update-rules";

export interface ServiceSummary {
  name: string;
  /** The image's name for messages, with secrets masked. */
  image: string;
  /** The image as the Compose file gives it. */
  reference: string;
  /** The same in the form in which the daemon lists it. */
  listedName: string;
  /** The images of its hooks and of its image mounts. */
  otherImages: string[];
  /** The further tags that its build gives, as the daemon lists them. */
  otherTags: string[];
  pullPolicy: PullPolicy;
  platform?: string;
  /** The label `dockform.tag_pattern`. */
  tagPattern?: string;
  built: boolean;
  /** The services whose images its build reads. */
  buildsOn: string[];
  /** A provider stands for it, so it has no containers. */
  provided: boolean;
  replicas: number;
  traits: Record<string, string>;
  /** In a preview, those of its keys and traits that wait for another resource's output. */
  waitsFor?: string[];
  /** The configs and secrets that Compose copies into its containers. */
  copiedFiles: { trait: string; target: string; sha256: string }[];
  longerSecrets: LongerSecretUse[];
  secretTexts: SecretText[];
  /** The single files of this machine that it mounts, with the time of their last change. */
  mountedFiles: { trait: string; changedAt: number }[];
  /** Those that it can write to, and of which `mounts` says nothing. `isInPlace` is as in a `WatchedTrait`. */
  writableFiles: { trait: string; path: string; changedAt: number; isInPlace: boolean }[];
  /** Paths of the project that it binds read-only, and that do not exist. */
  missingBinds: { source: string; target: string }[];
  /** Only Compose can prepare its start: it copies files in, or creates the containers of `pre_start` hooks. */
  startsThroughCompose: boolean;
  rules: ServiceRules;
  volumes: string[];
  /** The paths inside volumes that it mounts by `subpath`. */
  subpaths: { volume: string; path: string }[];
  /** What it mounts, by the path inside it: a volume's name, or a path of the host. */
  storage: Record<string, string>;
  /** Those of them that it can write to. */
  writes: string[];
  networks: string[];
  /** The services whose containers it joins, and what it shares with each. */
  joins: ServiceJoin[];
  /** The names of the containers outside the stack that it joins. */
  joinsOutside: string[];
  claims: Claims;
  update: UpdateRules;
  /** Whether exiting 0 is its purpose, as far as the document tells. */
  role: "job" | "server" | "unknown";
}

export interface StackSummary {
  project: string;
  /** Changes whenever the Compose files or the variables that they use do. */
  fingerprint: string;
  services: ServiceSummary[];
  /** `key` is its name in the Compose file. */
  volumes: (Use & { settings: string; key: string; definition: Shared })[];
  networks: (Use & { definition: NetworkDefinition })[];
}

export interface DesiredStack {
  context: string;
  key: string;
  discovered: boolean;
  source: StackSource;
  /** The program's values of the variables that the stack may use. */
  variables: Record<string, string>;
  summary: StackSummary;
  /** The paths of our keys and snapshots, which never leave this machine. */
  withheld: string[];
  /** By service, what its build would copy of those. */
  exposedSecrets?: Record<string, Exposure>;
  /** What it needs in its folder on the host. */
  mounts?: DesiredMounts;
  /** The same stack in the folder that a copy of it had, for a host that runs it there. See `inItsFolder`. */
  inFolderOfCopy?: DesiredStack;
  /** The volumes and the host's paths that it writes to. Missing where that is not all known. */
  data?: StackData[];
  /** The context from which its data folders, and the volumes that Compose made, come along. */
  moveFrom?: string;
  /** What it mounts of the checkout itself, on a local daemon. */
  watched?: Omit<Checkout, "git"> & { mounts: WatchedMount[] };
  /** Where its mounts lead depends on a host that is not known yet. */
  awaitsHost?: boolean;
  /** Seconds to wait for the services to come up; 0 does not wait. */
  wait: number;
  rollback: RollbackMode;
  /** Its images are built on this machine, and sent to the host. */
  buildsLocally: boolean;
  /** How many of each service's latest images stay on the host; 0 removes none. */
  keepImages: number;
  /** Only these services are deployed, with those that must follow them. Other pending changes wait. */
  only?: string[];
  /** Pulumi replaces its resource, as for `--replace`. */
  isReplaced?: boolean;
  /** A secret has gone into an image, a name or a port. */
  hasSecretOutputs?: boolean;
}

/** `projectFolders` hold the project's own files. There are none when the daemon is remote, and cannot see them. */
export function summarise(rendering: Rendering, projectFolders: string[]): StackSummary {
  const { document } = rendering;
  const services = Object.entries(document.services ?? {});
  const used = <Each>(find: (service: Service, document: ComposeDocument) => Each[]): Each[] => [
    ...new Set(services.flatMap(([, service]) => find(service, document))),
  ];
  const use = ({ name, external }: Shared): Use => ({ name, external: external === true });
  return {
    project: document.name,
    fingerprint: fingerprintOf(rendering),
    services: services.map(([name, service]) => summariseService(name, service, rendering, projectFolders)),
    volumes: used(volumesOf).map((volume) => ({
      ...use(volume),
      settings: volumeSettings(volume),
      key: Object.keys(document.volumes ?? {}).find((key) => document.volumes?.[key] === volume) ?? "",
      definition: literally(volume),
    })),
    networks: used(networksOf).map((network) => ({ ...use(network), definition: literally(network) })),
  };
}

export function fingerprintOf({ document, contentValues }: Rendering): string {
  return digestOf([document, contentValues]);
}

function summariseService(
  name: string,
  service: Service,
  rendering: Rendering,
  projectFolders: string[],
): ServiceSummary {
  const { document } = rendering;
  const reference = imageOf(name, document);
  const projectBinds = bindsOf(service, document).filter(
    ({ source, read_only }) => read_only && projectFolders.some((folder) => isWithin(folder, source)),
  );
  const boundFiles = projectBinds.filter(({ source }) => changeTimeOf(source));
  const copiedFiles = copiedFilesOf(service, rendering).map(({ label, path, content }) => ({
    trait: label,
    target: path,
    sha256: sha256(content),
  }));
  const copiedPaths = copiedFiles.map(({ target }) => target);
  const { joins, joinsOutside } = joinsOf(service, document);
  const copiesFiles = contentsUsedBy(service, document).some(({ definition }) => !definition.file);
  return {
    name,
    image: maskName(reference),
    reference,
    listedName: imageName(reference),
    otherImages: otherImagesOf(service, document),
    otherTags: literally(service.build?.tags ?? []).map(imageName),
    pullPolicy: pullPolicyOf(service),
    platform: service.platform,
    tagPattern: literal(service.labels?.["dockform.tag_pattern"] ?? "") || undefined,
    built: service.build !== undefined,
    buildsOn: Object.values(service.build?.additional_contexts ?? {}).flatMap((path) => serviceIn(path) ?? []),
    provided: service.provider !== undefined,
    replicas: service.provider ? 0 : replicaCount(service),
    traits: traitsOf(name, service, rendering, boundFiles),
    copiedFiles,
    longerSecrets: longerSecretsOf(service, rendering),
    secretTexts: secretTextsOf(service, rendering),
    mountedFiles: projectFolders.length > 0 ? mountedFilesOf(service, rendering, boundFiles) : [],
    writableFiles: [],
    missingBinds: projectBinds.filter(({ source }) => !existsSync(source)),
    startsThroughCompose: copiesFiles || Boolean(service.pre_start?.length || service.use_api_socket),
    rules: rulesOf(service, document, copiedPaths, joins),
    volumes: volumesOf(service, document).map((volume) => volume.name),
    subpaths: subpathsOf(service, document),
    storage: storageOf(service, document),
    writes: Object.values(storageOf({ volumes: service.volumes?.filter(({ read_only }) => !read_only) }, document)),
    networks: networksOf(service, document).map((network) => network.name),
    joins,
    joinsOutside,
    claims: claimsOf(name, service, document),
    update: updateRulesOf(service, rendering),
    role: roleOf(name, service, document),
  };
}

function subpathsOf({ volumes = [] }: Service, document: ComposeDocument): ServiceSummary["subpaths"] {
  return volumes.flatMap(({ source = "", volume: options }) => {
    const volume = document.volumes?.[source]?.name;
    return volume && options?.subpath ? { volume, path: posix.normalize(literal(options.subpath)) } : [];
  });
}

function storageOf({ volumes = [] }: Service, document: ComposeDocument): Record<string, string> {
  const plain = (path: string): string => posix.resolve("/", literal(path));
  return Object.fromEntries(
    volumes.flatMap(({ type, source, target }) => {
      const name = source && (type === "bind" ? plain(source) : type === "volume" && document.volumes?.[source]?.name);
      return name ? [[plain(target), name]] : [];
    }),
  );
}

function mountedFilesOf(
  service: Service,
  rendering: Rendering,
  boundFiles: { source: string; target: string }[],
): ServiceSummary["mountedFiles"] {
  const files = [
    ...boundFiles.map(({ source, target }) => ({ trait: `file ${target}`, path: source })),
    ...contentsUsedBy(service, rendering.document).map(({ kind, source, definition }) => ({
      trait: `${kind} ${source}`,
      path: literal(definition.file ?? ""),
    })),
  ];
  return files.flatMap(({ trait, path }) => {
    const changedAt = changeTimeOf(path);
    return changedAt && isLocalFile(path, rendering) ? [{ trait, changedAt }] : [];
  });
}

function otherImagesOf(service: Service, { name, services = {} }: ComposeDocument): string[] {
  const images = [
    ...(service.pre_start ?? []).map(({ image }) => image),
    ...(service.volumes ?? []).map(({ type, source }) => (type === "image" ? source : undefined)),
  ];
  // The stack's own services see to their images themselves.
  const own = Object.entries(services).flatMap(([key, { image }]) => [key, image ?? `${name}-${key}`]);
  return images.flatMap((image) => (image && !own.includes(image) ? [literal(image)] : []));
}

/** Empty when the document says nothing of the volume's driver. */
function volumeSettings({ driver, driver_opts: options }: Shared): string {
  return driver || options ? digestOf([driver ?? "local", literally(options ?? {})]) : "";
}

function roleOf(name: string, service: Service, document: ComposeDocument): ServiceSummary["role"] {
  const policy = service.deploy?.restart_policy?.condition ?? service.restart;
  if (policy && ["always", "unless-stopped", "any"].includes(policy)) return "server";
  const services = Object.values(document.services ?? {});
  if (services.some((other) => other.depends_on?.[name]?.condition === COMPLETED)) return "job";
  return service.ports?.length || (service.healthcheck && !service.healthcheck.disable) ? "server" : "unknown";
}
