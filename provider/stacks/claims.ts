/** What a service needs to itself on its host: names, ports and addresses. */

import { bindsOf, type ComposeDocument, isFixedPort, replicaCount, type Service } from "../compose/document";
import type { Container } from "../docker/inventory";

export interface HostPort {
  port: number;
  protocol: string;
  /** Empty for all of the host's addresses. */
  hostIp: string;
}

export interface Claims {
  /** Of its containers. */
  names: string[];
  /** The fixed ones. From a range, the daemon picks whichever is free. */
  ports: HostPort[];
  /** Its fixed IPv4 address on each network that has one. */
  addresses: Record<string, string>;
  /** The host's folders and files that it can write to. */
  writableBinds: string[];
  usesHostNetwork: boolean;
}

export function claimsOf(name: string, service: Service, document: ComposeDocument): Claims {
  const usesHostNetwork = service.network_mode === "host";
  const numbered = Array.from({ length: replicaCount(service) }, (_, index) => `${document.name}-${name}-${index + 1}`);
  const ports = (service.ports ?? [])
    .filter(isFixedPort)
    .map(({ published, protocol = "tcp", host_ip = "" }) => ({ port: Number(published), protocol, hostIp: host_ip }));
  const addresses = Object.entries(service.networks ?? {}).flatMap(([key, settings]) =>
    settings?.ipv4_address ? [[document.networks?.[key]?.name ?? key, settings.ipv4_address] as const] : [],
  );
  const writable = bindsOf(service, document).filter(
    ({ source, read_only }) => !read_only && !source.endsWith(".sock"),
  );
  return {
    names: service.container_name ? [service.container_name] : numbered,
    // The daemon publishes nothing for a container without a network of its own.
    ports: usesHostNetwork || service.network_mode === "none" ? [] : ports,
    addresses: Object.fromEntries(addresses),
    writableBinds: writable.map(({ source }) => source),
    usesHostNetwork,
  };
}

export function holdsPort({ ports }: Container, wanted: HostPort): boolean {
  return ports.some((held) => portsClash(wanted, { ...held, port: held.published }));
}

export function portsClash(a: HostPort, b: HostPort): boolean {
  const covers = (wide: string, other: string): boolean =>
    wide === "" || wide === (other.includes(":") ? "::" : "0.0.0.0");
  const shareAddress = a.hostIp === b.hostIp || covers(a.hostIp, b.hostIp) || covers(b.hostIp, a.hostIp);
  return a.port === b.port && a.protocol === b.protocol && shareAddress;
}
