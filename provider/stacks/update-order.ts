/** Decides which replacements are start-first, and says why one cannot be. It is pure. */

import { type Container, replicasOf, volumeLabel } from "../docker/inventory";
import { listOf } from "../system/changes";
import { holdsPort } from "./claims";
import type { Step } from "./steps";
import type { ServiceSummary } from "./summary";
import { routingOf } from "./update-rules";

interface Situation {
  containers: Container[];
  renewedNetworks: string[];
  savedVolumes: string[];
}

export function planUpdateOrder(
  steps: Step[],
  services: ServiceSummary[],
  situation: Situation,
): { steps: Step[]; warnings: string[] } {
  const warnings: string[] = [];
  const ordered = steps.map((step): Step => {
    const service = services.find(({ name }) => name === step.service) as ServiceSummary;
    const running = replicasOf(situation.containers, service.name).filter(({ state }) => state === "running");
    if (step.verb !== "recreate" || !service.update.startFirst || running.length === 0) return step;
    const stopFirstBecause = obstacleFor(service, running, services, situation);
    if (stopFirstBecause) return { ...step, stopFirstBecause };

    const written = running.flatMap(({ writableVolumes }) => writableVolumes.map(volumeLabel));
    const shared = [...new Set([...written, ...service.claims.writableBinds])];
    if (shared.length > 0) {
      warnings.push(
        `${service.name} is updated start-first, so two copies can write to ${listOf(shared)} at once. ` +
          "That corrupts a database.",
      );
    }
    if (!(service.update.hasHealthCheck ?? running.some(({ health }) => health))) {
      warnings.push(
        `${service.name} is updated start-first without a health check, so the old container stops before the new one ` +
          'is known to answer. Give it a "healthcheck".',
      );
    }
    return { ...step, startFirst: true };
  });
  return { steps: ordered, warnings };
}

function obstacleFor(
  service: ServiceSummary,
  running: Container[],
  services: ServiceSummary[],
  { renewedNetworks, savedVolumes }: Situation,
): string | undefined {
  const { name, update, claims, joins, joinsOutside, networks } = service;
  if (update.obstacle) return update.obstacle;

  const port = claims.ports.find((wanted) => running.some((old) => holdsPort(old, wanted)));
  if (port) return `it has the fixed host port ${port.port}`;
  if (running.some(({ labels }) => routingOf(labels) !== update.routing)) return "its Traefik labels change";
  if (joins.length + joinsOutside.length > 0) return "it joins another container";

  const follower = services.find((other) => other.joins.some((join) => join.service === name));
  if (follower) return `${follower.name} joins its container`;
  const network = renewedNetworks.find(
    (each) => networks.includes(each) || running.some((old) => each in old.networks),
  );
  if (network) return `network ${network} is recreated`;
  return savedVolumes.length > 0 ? "the stack's data is copied while it is stopped" : undefined;
}
