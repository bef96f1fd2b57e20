/** Makes the document from which Compose runs a one-off container, and can change nothing else on the host. It is pure. */

import { type ComposeDocument, contentsUsedBy, escapeDollars, type Service, type Shared } from "../compose/document";
import { type Container, type InventoryWithoutImages, replicasOf } from "../docker/inventory";
import { DockformError } from "../system/errors";

/** With these it would start others, or pass for a replica: a proxy that reads labels would send it requests. */
const ONLY_FOR_REPLICAS = [
  "build",
  "container_name",
  "depends_on",
  "develop",
  "labels",
  "label_file",
  "links",
  "mac_address",
  "ports",
  "pre_start",
  "profiles",
  "scale",
];

export function oneOffDocument(
  document: ComposeDocument,
  name: string,
  image: string,
  { containers, networks, volumes }: InventoryWithoutImages,
): ComposeDocument {
  const service = document.services?.[name] as Service;
  const own = containers.filter(({ project }) => project === document.name);
  const common = Object.fromEntries(Object.entries(service).filter(([key]) => !ONLY_FOR_REPLICAS.includes(key)));
  const mounted = (service.volumes ?? []).flatMap(({ type, source }) => (type === "volume" && source) || []);
  const contents = (kind: string): ComposeDocument["secrets"] =>
    Object.fromEntries(
      contentsUsedBy(service, document).flatMap((use) => (use.kind === kind ? [[use.source, use.definition]] : [])),
    );
  const oneOff: Service = {
    ...common,
    ...linksByName(service, own),
    image: escapeDollars(image),
    pull_policy: "never",
    healthcheck: { disable: true },
    deploy: service.deploy && { ...service.deploy, replicas: undefined },
    // A replica may hold the service's fixed addresses.
    networks: service.networks && Object.fromEntries(Object.keys(service.networks).map((key) => [key, null])),
  };
  return {
    name: document.name,
    services: { [name]: oneOff },
    networks: asTheyAre(Object.keys(service.networks ?? {}), document.networks, networks),
    volumes: asTheyAre(mounted, document.volumes, volumes),
    configs: contents("config"),
    secrets: contents("secret"),
    models: service.models && document.models,
  };
}

/** Compose would recreate one whose definition has changed, unless it is external. */
function asTheyAre(
  keys: string[],
  definitions: Record<string, Shared> = {},
  live: ReadonlyMap<string, unknown>,
): Record<string, Shared> {
  const entries = keys.map((key) => {
    const definition = definitions[key] as Shared;
    return [key, live.has(definition.name) ? { name: definition.name, external: true } : definition];
  });
  return Object.fromEntries(entries);
}

/** The document has no other service, so it names their containers. */
function linksByName(service: Service, containers: Container[]): Service {
  const containerOf = (other = ""): string => {
    const [first] = replicasOf(containers, other);
    if (!first) throw new DockformError("other", `it needs a container of ${other}, which has none`);
    return first.name;
  };
  const joined = (target?: string): string | undefined =>
    target?.replace(/^service:(.+)/, (_, other: string) => `container:${containerOf(other)}`);
  const links = (service.links ?? []).map((link) => link.split(":"));
  return {
    network_mode: joined(service.network_mode),
    ipc: joined(service.ipc),
    pid: joined(service.pid),
    volumes_from: service.volumes_from?.map((from) =>
      from.startsWith("container:") ? from : from.replace(/^[^:]+/, (other) => `container:${containerOf(other)}`),
    ),
    external_links: [
      ...(service.external_links ?? []),
      ...links.map(([other, alias = other]) => `${containerOf(other)}:${alias}`),
    ],
  };
}
