/** Reads how a service wants to be updated from its `deploy.update_config`. */
import { contentsUsedBy, literally, type Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import type { Labels } from "../docker/labels";
import { digestOf } from "../system/digest";
import { secondsOf } from "../system/duration";

export interface UpdateRules {
  startFirst: boolean;
  /** How many replicas are replaced at once; 0 means all. */
  parallelism: number;
  /** Seconds between two groups of replicas. */
  delay: number;
  /** Seconds for which a container that has come up is still watched. */
  monitor: number;
  /** Missing where the document leaves the health check to the image. */
  hasHealthCheck?: boolean;
  /** Why two copies could never run together, whatever the host has. */
  obstacle?: string;
  routing: string;
}

export function updateRulesOf(service: Service, rendering: Rendering): UpdateRules {
  const { order, parallelism = 1, delay = 0, monitor = 0 } = service.deploy?.update_config ?? {};
  return {
    startFirst: order === "start-first",
    parallelism,
    delay: secondsOf(delay),
    monitor: secondsOf(monitor),
    hasHealthCheck: hasHealthCheck(service),
    obstacle: obstacleOf(service, rendering),
    routing: routingOf(literally(service.labels ?? {})),
  };
}

function hasHealthCheck({ healthcheck: { disable, test } = {} }: Service): boolean | undefined {
  return disable ? false : test && test[0] !== "NONE";
}

/** A digest of Traefik's labels. It drops a router or a service that two containers define differently. */
export function routingOf(labels: Labels): string {
  return digestOf(Object.fromEntries(Object.entries(labels).filter(([key]) => /^traefik\./i.test(key))));
}

function obstacleOf(service: Service, { document, contentValues }: Rendering): string | undefined {
  const endpoints = Object.values(service.networks ?? {});
  const isUnknown = (variable?: string): boolean => variable !== undefined && contentValues[variable] === undefined;
  if (service.container_name) return "it has a container_name";
  if (service.network_mode === "host") return "it uses the host's network";
  if (service.mac_address || endpoints.some((each) => each?.ipv4_address || each?.ipv6_address || each?.mac_address)) {
    return "it has a fixed address";
  }
  if (
    service.use_api_socket ||
    contentsUsedBy(service, document).some(({ definition }) => isUnknown(definition.environment))
  ) {
    return "only Compose can copy its secrets in";
  }
  return undefined;
}
