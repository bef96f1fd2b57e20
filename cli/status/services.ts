/** Sums a host's containers up by service. It is pure. */

import { maskName } from "../../provider/basics";
import {
  type Container,
  type DesiredHost,
  isOurs,
  type PlannedHost,
  replicasOf,
  type StackPart,
  stacksOf,
} from "../../provider/command";

export interface ServiceStatus {
  /** `context/stack` */
  stack: string;
  service: string;
  /** Docker's state if the replicas agree, or `degraded`, `missing`, `finished` for a job, or `off` for no replicas. */
  state: string;
  health: string | null;
  running: number;
  /** Null for a service that the manifest does not have, or whose stack could not be rendered. */
  replicas: number | null;
  uptime: string | null;
  image: string;
  ports: string[];
  /** The verb of its pending change. It is `unknown` when its stack could not be rendered. */
  pending: string | null;
  ok: boolean;
}

type Expected = Pick<ServiceStatus, "stack" | "service" | "replicas" | "pending"> & {
  image?: string;
  isFinished?: boolean;
};

const WORST_FIRST = ["unhealthy", "starting", "healthy"];

export function servicesOf(planned: PlannedHost): ServiceStatus[] {
  const all = [
    ...[...planned.plan.stacks.values()].flatMap(plannedServices),
    ...otherServices(planned.desired, planned.observed.inventory.containers, planned),
  ];
  return all.sort((a, b) => a.stack.localeCompare(b.stack) || a.service.localeCompare(b.service));
}

function plannedServices({ desired, seen, plan }: StackPart): ServiceStatus[] {
  const stack = desired.key;
  const wanted = desired.summary.services.filter(({ provided }) => !provided);
  const dropped = [...Map.groupBy(plan.dropped, ({ service, name }) => service ?? name)];
  return [
    ...wanted.map(({ name: service, replicas, image }) => {
      const pending = plan.steps.find((step) => step.service === service)?.verb ?? null;
      const isFinished = plan.finished.includes(service);
      return statusOf({ stack, service, replicas, image, pending, isFinished }, replicasOf(seen.containers, service));
    }),
    ...dropped.map(([service, containers]) =>
      statusOf({ stack, service, replicas: null, pending: "remove" }, containers),
    ),
  ];
}

/** Those of stacks that have left the manifest, and of selected stacks that could not be rendered or planned. */
export function otherServices(desired: DesiredHost, all: Container[], planned?: PlannedHost): ServiceStatus[] {
  const unrendered = stacksOf(desired).filter((stack) => stack.selected && !(planned && stack.desired));
  const ours = all.filter((each) => isOurs(each, desired.identifier) && !each.oneOff);
  return [...Map.groupBy(ours, ({ project, service, name }) => `${project} ${service ?? name}`).values()].flatMap(
    (containers) => {
      const { id, project = "", name, service = name } = containers[0] as Container;
      const entry = planned?.observed.record.get("stacks", project);
      const stack =
        entry?.key ??
        unrendered.find((each) => each.project === project)?.key ??
        `${desired.contexts[0]?.name}/${project}`;
      const isLeaving = planned?.plan.orphans?.found.containers.some((each) => each.id === id);
      if (!isLeaving && !unrendered.some(({ key }) => key === stack)) return [];
      const isFinished = entry?.services[service]?.finished;
      return statusOf(
        { stack, service, replicas: null, pending: isLeaving ? "remove" : "unknown", isFinished },
        containers,
      );
    },
  );
}

function statusOf(
  { stack, service, replicas, pending, image = "", isFinished }: Expected,
  containers: Container[],
): ServiceStatus {
  const running = containers.filter(({ state }) => state === "running");
  const health = WORST_FIRST.find((word) => running.some((each) => each.health === word)) ?? null;
  const state = isFinished && running.length === 0 ? "finished" : stateOf(containers, replicas ?? containers.length);
  const newest = running.toSorted((a, b) => b.created - a.created)[0];
  const deployed = (newest ?? containers[0])?.image;
  return {
    stack,
    service,
    state,
    health,
    running: running.length,
    replicas,
    uptime: newest?.uptime ?? null,
    // Once its tag has moved, the daemon gives a container's image by its ID.
    image: maskName(deployed?.replace(/^sha256:(.{12}).*/, "$1") ?? image),
    ports: [...new Set(containers.flatMap(portsOf))],
    pending,
    ok: pending === "remove" || (["running", "finished", "off"].includes(state) && (health ?? "healthy") === "healthy"),
  };
}

function stateOf(containers: Container[], replicas: number): string {
  const [only, other] = new Set(containers.map(({ state }) => state));
  if (!only) return replicas === 0 ? "off" : "missing";
  return other || (only === "running" && containers.length < replicas) ? "degraded" : only;
}

function portsOf({ ports }: Container): string[] {
  return ports.map(({ hostIp, published, target, protocol }) => {
    const address = ["0.0.0.0", "::"].includes(hostIp) ? "" : `${hostIp}:`;
    return `${address}${published}->${target}${protocol === "tcp" ? "" : `/${protocol}`}`;
  });
}
