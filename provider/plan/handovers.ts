/**
 * Checks host ports and container names across the whole host. What a container holds that this run replaces or
 * removes anyway is released first. What any other container holds is a problem. It is pure.
 */

import { type Container, isActive } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import { overlaps } from "../networks/addresses";
import { type HostPort, holdsPort, portsClash } from "../stacks/claims";
import type { Handover } from "../stacks/handover";
import { surelyRecreated } from "../stacks/part";
import type { PlannedStack } from "../stacks/plan";
import type { Step } from "../stacks/steps";
import type { ServiceSummary } from "../stacks/summary";
import type { ObservedHost } from "./observed";
import type { Removal } from "./removal";

/** A service that this run gives a container, or starts. */
interface Claimant {
  stack: PlannedStack;
  service: ServiceSummary;
  step: Step;
}

/** Something that a claimant needs, and a container that has it now. */
interface Clash {
  holder: Container;
  what: string;
  release: "stop" | "rename";
  /** Two containers can have it at once, though they should not. */
  isShareable?: boolean;
}

const STARTING: Step["verb"][] = ["create", "recreate", "scale", "start", "run"];

export function planHandovers(
  stacks: PlannedStack[],
  orphans: Removal | undefined,
  observed: ObservedHost,
): { handovers: Map<string, Handover[]>; problems: string[] } {
  const leaving = leavingContainers(stacks, orphans, observed);
  const handovers = new Map(
    stacks.map((stack) => [stack.desired.key, subnetHandovers(stack, orphans, leaving, observed)]),
  );
  const problems = doubleClaims(stacks);
  if (problems.length > 0) return { handovers, problems };

  for (const claimant of stacks.flatMap(claimantsOf)) {
    const { key, summary } = claimant.stack.desired;
    for (const { holder, what, release, isShareable } of clashesOf(claimant, observed.inventory.containers)) {
      const fate = leaving.get(holder.id);
      // A stack removes and replaces its own containers before it starts any, but Compose needs a name earlier.
      const isSeenTo = holder.project === summary.project && (release === "stop" || fate?.isRemoved);
      if (!fate && !isShareable)
        problems.push(`${key}: ${claimant.service.name} needs ${what}, but ${whoHolds(holder, observed)}.`);
      if (!fate || isSeenTo || (isShareable && !fate.isRemoved)) continue;
      const list = handovers.get(key) as Handover[];
      if (list.some((each) => each.container === holder && each.release === release)) continue;
      list.push({
        container: holder,
        release,
        from: fate.stack,
        reason: `${claimant.service.name} takes over ${what}`,
      });
    }
  }
  return { handovers, problems: [...new Set(problems)] };
}

/** The containers that this run replaces or removes, by ID, each with its stack's key if the manifest still has that. */
function leavingContainers(
  stacks: PlannedStack[],
  orphans: Removal | undefined,
  { record }: ObservedHost,
): Map<string, { stack?: string; isRemoved: boolean }> {
  const leaving = new Map<string, { stack?: string; isRemoved: boolean }>();
  for (const { id, project = "" } of orphans?.containers ?? []) {
    if (!record.get("stacks", project)?.guarded) leaving.set(id, { isRemoved: true });
  }
  for (const stack of stacks) {
    const { desired, plan } = stack;
    for (const { id } of surelyRecreated(stack)) leaving.set(id, { stack: desired.key, isRemoved: false });
    for (const { id } of [...plan.dropped, ...plan.surplus, ...plan.leftovers]) {
      leaving.set(id, { stack: desired.key, isRemoved: true });
    }
  }
  return leaving;
}

function claimantsOf(stack: PlannedStack): Claimant[] {
  return stack.desired.summary.services.flatMap((service) => {
    const step = stack.plan.steps.find((each) => each.service === service.name && STARTING.includes(each.verb));
    return step && service.replicas > 0 ? [{ stack, service, step }] : [];
  });
}

function clashesOf({ stack, service, step }: Claimant, containers: Container[]): Clash[] {
  const { names, ports, addresses, writableBinds, usesHostNetwork } = service.claims;
  const isReplica = (container: Container): boolean =>
    container.project === stack.desired.summary.project && container.service === service.name && !container.oneOff;
  const clashes: Clash[] = [];
  for (const holder of containers.filter((container) => !isReplica(container))) {
    const stop = (what: string, isShareable = false): unknown =>
      clashes.push({ holder, what, release: "stop", isShareable });
    if (names.includes(holder.name) && step.verb !== "start" && step.verb !== "run") {
      clashes.push({ holder, what: `the name ${holder.name}`, release: "rename" });
    }
    if (!isActive(holder)) continue;

    for (const port of ports) if (holdsPort(holder, port)) stop(describePort(port));
    for (const [network, address] of Object.entries(addresses)) {
      if (holder.addresses[network] === address) stop(`the address ${address}`);
    }
    // A renamed stack's new database must not start beside the old one, on the same files.
    if (step.verb !== "create") continue;
    for (const volume of service.volumes) if (holder.volumes.includes(volume)) stop(`volume ${volume}`, true);
    for (const path of writableBinds) if (holder.binds.includes(path)) stop("a folder that both mount", true);
    if (usesHostNetwork && "host" in holder.networks) stop("the host's network", true);
  }
  return clashes;
}

/** A renamed stack's network can have its subnet only once the old network has gone. */
function subnetHandovers(
  { desired }: PlannedStack,
  orphans: Removal | undefined,
  leaving: ReadonlyMap<string, unknown>,
  { inventory }: ObservedHost,
): Handover[] {
  const subnets = desired.summary.networks
    .filter(({ name, external }) => !external && !inventory.networks.has(name))
    .flatMap(({ definition }) => definition.ipam?.config?.flatMap(({ subnet }) => subnet ?? []) ?? []);
  return (orphans?.networks ?? []).flatMap((network): Handover[] => {
    const subnet = subnets.find((each) => network.ipam.Config?.some(({ Subnet }) => Subnet && overlaps(Subnet, each)));
    const users = inventory.containers.filter((container) => network.name in container.networks);
    if (!subnet || !network.labels[PROJECT] || !users.every(({ id }) => leaving.has(id))) return [];
    const reason = "a new network takes over the subnet";
    return [
      ...users.filter(isActive).map((container): Handover => ({ container, release: "stop", reason })),
      { network, release: "remove", reason },
    ];
  });
}

/** Two services that want the same name or port, of which this run starts at least one. */
function doubleClaims(stacks: PlannedStack[]): string[] {
  const services = stacks.flatMap(({ desired, plan }) =>
    desired.summary.services
      .filter(({ replicas }) => replicas > 0)
      .map((service) => ({
        ...service,
        label: `${service.name} of ${desired.key}`,
        isStarted: plan.steps.some((step) => step.service === service.name && STARTING.includes(step.verb)),
      })),
  );
  const names = services.flatMap((service) => service.claims.names.map((name) => ({ name, service })));
  // A job holds its ports only for a while.
  const ports = services.flatMap((service) =>
    service.role === "job" ? [] : service.claims.ports.map((port) => ({ ...port, service })),
  );
  const problems: string[] = [];
  for (const [name, claims] of Map.groupBy(names, (claim) => claim.name)) {
    if (claims.length > 1)
      problems.push(`${claims.map(({ service }) => service.label).join(" and ")} both need the name ${name}.`);
  }
  for (const claims of Map.groupBy(ports, (claim) => claim.port).values()) {
    for (const [index, claim] of claims.entries()) {
      const { service } = claim;
      const other = claims
        .slice(index + 1)
        .find((each) => each.service !== service && portsClash(claim, each))?.service;
      if (other && (service.isStarted || other.isStarted)) {
        problems.push(`${service.label} and ${other.label} both need ${describePort(claim)}.`);
      } else if (service.isStarted && service.replicas > 1) {
        problems.push(`${service.label} has several replicas, and only one can have ${describePort(claim)}.`);
      }
    }
  }
  return problems;
}

function whoHolds({ name, project = "" }: Container, { record }: ObservedHost): string {
  const stack = record.get("stacks", project)?.key;
  return stack
    ? `${name} holds it, and this run leaves that container of ${stack} in place`
    : `the container ${name} holds it, which this manifest does not manage`;
}

function describePort({ port, protocol }: HostPort): string {
  return `port ${port}${protocol === "tcp" ? "" : `/${protocol}`}`;
}
