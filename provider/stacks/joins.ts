/** Reads from a Compose document which containers a service joins. */
import type { ComposeDocument, Service } from "../compose/document";
import { claimsOf } from "./claims";

export interface ServiceJoin {
  service: string;
  shares: "network_mode" | "ipc" | "pid" | "volumes_from";
  /** The file names the container and not its service, so Compose does not know that the one needs the other. */
  byContainerName?: boolean;
}

export function serviceIn(reference = ""): string | undefined {
  return /^service:(.+)/.exec(reference)?.[1];
}

export function joinsOf(service: Service, document: ComposeDocument): { joins: ServiceJoin[]; joinsOutside: string[] } {
  const references = [
    ...(["network_mode", "ipc", "pid"] as const).map((shares) => ({ shares, target: service[shares] ?? "" })),
    ...(service.volumes_from ?? []).map((from) => ({
      shares: "volumes_from" as const,
      target: (from.startsWith("container:") ? from : `service:${from}`).split(":", 2).join(":"),
    })),
  ];
  const serviceOf = (container: string): string | undefined =>
    Object.entries(document.services ?? {}).find(([name, other]) =>
      claimsOf(name, other, document).names.includes(container),
    )?.[0];

  const joins: ServiceJoin[] = [];
  const joinsOutside: string[] = [];
  for (const { shares, target } of references) {
    const container = /^container:(.+)/.exec(target)?.[1];
    const owner = container ? serviceOf(container) : serviceIn(target);
    if (owner) joins.push({ service: owner, shares, byContainerName: container !== undefined });
    else if (container) joinsOutside.push(container);
  }
  return { joins, joinsOutside };
}
