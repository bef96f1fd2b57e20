import { type Change, count, listOf } from "../changes";
import { digestOf, keyed } from "../digest";
import { type Container, type Inventory, isActive } from "../docker/inventory";
import { CONFIG_HASH, isOurs } from "../docker/labels";
import type { Owed, ServiceEntry, StackEntry } from "../docker/record";
import { isOutsideHash, type ServiceSummary, type StackSummary } from "./summary";

export interface Step {
  service: string;
  verb: "create" | "recreate" | "scale" | "start" | "restart" | "wait for";
  reasons: string[];
  build?: boolean;
  /** Its image is not on the host. */
  pull?: boolean;
  /** Networks whose definitions changed. */
  networks?: string[];
  /** The containers to restart. */
  containers?: Container[];
  /** It only carries out what a fileset's change asks for. */
  owed?: boolean;
}

export interface StackPlan {
  steps: Step[];
  /** Our containers of services that the stack no longer has. */
  dropped: Container[];
  /** Replacements that a killed run left beside their originals. Compose trips over them. */
  spares: Container[];
  warnings: string[];
}

export interface StackObservation {
  identifier: string;
  inventory: Inventory;
  /** The project's containers. */
  containers: Container[];
  entry?: StackEntry;
  owed: Owed;
  /** Of the `unrecorded` services, those that Compose itself would recreate. */
  outdated: ReadonlySet<string>;
}

export function isReplacement(step?: Step): boolean {
  return step?.verb === "create" || step?.verb === "recreate";
}

export function replicasOf(containers: Container[], service: string): Container[] {
  return containers.filter((container) => container.service === service && !container.oneOff);
}

/** Services whose containers the record cannot vouch for: the Go CLI, a person or a killed run made them. */
export function unrecorded(summary: StackSummary, containers: Container[], entry?: StackEntry): string[] {
  return summary.services
    .filter(({ name }) => !isRecorded(replicasOf(containers, name), entry?.services[name]))
    .map(({ name }) => name);
}

export function planStack(summary: StackSummary, seen: StackObservation): StackPlan {
  const steps = new Map<string, Step>();
  for (const service of summary.services) {
    const step = planService(service, summary, seen);
    if (step) steps.set(service.name, step);
  }
  addKnockOnEffects(summary, seen, steps);
  const names = new Set(summary.services.map(({ name }) => name));
  const dropped = seen.containers.filter((each) => isOurs(each, seen.identifier) && !names.has(each.service ?? ""));
  const warnings = summary.volumes.flatMap(({ name, external, settings }) => {
    const live = seen.inventory.volumes.get(name);
    if (external || !settings || !live || settings === digestOf([live.driver, live.options])) return [];
    return [`volume ${name} keeps its old driver settings, since changing them would delete its data`];
  });
  // One whose original has gone stays, for Compose to take its anonymous volumes from.
  const spares = seen.containers.filter(
    (each) =>
      isOurs(each, seen.identifier) &&
      isHalfReplaced(each) &&
      seen.containers.some(({ id }) => id.startsWith(each.name.slice(0, 12))),
  );
  return { steps: [...steps.values()], dropped, spares, warnings };
}

export function describeStack(subject: string, steps: Step[], dropped: Container[]): Change[] {
  const created = steps.filter(({ verb }) => verb === "create").map(({ service }) => service);
  const gone = [...new Set(dropped.map(({ service, name }) => service ?? name))];
  const changes: Change[] = steps
    .filter(({ verb }) => verb !== "create")
    .map(({ verb, service, reasons }) => ({
      subject,
      action: "update",
      text: `${verb} ${service}: ${reasons.join(", ")}`,
    }));
  if (created.length > 0) changes.unshift({ subject, action: "create", text: `create ${listOf(created, 30)}` });
  if (gone.length > 0) {
    const text = `remove ${listOf(gone, 30)}: no longer in the stack`;
    changes.push({ subject, action: "delete", text, removes: dropped.map(({ id }) => `container ${id}`) });
  }
  return changes;
}

function planService(service: ServiceSummary, summary: StackSummary, seen: StackObservation): Step | undefined {
  const { name } = service;
  const containers = replicasOf(seen.containers, name);
  const recorded = seen.entry?.services[name];
  const changed = recorded ? changedParts(service, recorded, seen.entry?.salt ?? "") : [];
  const imageId = imageIdOf(service, seen.inventory);
  const step = (verb: Step["verb"], ...reasons: string[]): Step => ({ service: name, verb, reasons });
  const rebuild = changed.some((part) => part.startsWith("build"));
  const pull =
    !service.built &&
    !imageId &&
    !summary.services.some((other) => other.built && other.imageDigest === service.imageDigest);
  const networks = service.networks.filter(
    (each) => changed.includes(`network ${each}`) && recorded?.parts[`network ${each}`],
  );

  if (service.replicas === 0)
    return containers.length > 0 ? step("scale", `${containers.length} -> 0 replicas`) : undefined;
  // Without a record, an image of that name may have been built from anything.
  if (containers.length === 0)
    return { ...step("create"), pull, build: service.built && (rebuild || (!recorded && Boolean(imageId))) };

  const reasons = isRecorded(containers, recorded)
    ? describeParts(changed, service, recorded)
    : [
        ...takeoverReasons(service, containers, seen),
        ...describeParts(changed.filter(isOutsideHash), service, recorded),
      ];
  if (!changed.includes("image") && imageId && containers.some((container) => container.imageId !== imageId)) {
    reasons.push(`the host has a newer image ${service.image}`);
  }
  if (reasons.length === 0) reasons.push(...lostNetworks(service, containers, seen.inventory));
  if (reasons.length === 0 && containers.some(isHalfReplaced)) reasons.push("its last recreation was cut short");
  if (reasons.length > 0) return { ...step("recreate", ...reasons), pull, networks, build: rebuild };

  const owed = containers.filter((container) => isActive(container) && seen.owed[container.id] === "restart");
  const stopped = containers.filter((container) => !isActive(container) && !hasFinished(service, container, seen));
  if (containers.length !== service.replicas) {
    return { ...step("scale", `${containers.length} -> ${count(service.replicas, "replica")}`), containers: owed };
  }
  if (stopped.length > 0) return { ...step("start", ...stopped.map(whyStopped)), containers: owed };
  if (owed.length > 0) return { ...step("restart", "its files changed"), containers: owed, owed: true };
  if (containers.some(({ id }) => seen.owed[id])) return { ...step("wait for", "its files changed"), owed: true };
  if (seen.entry?.unsettled.includes(name)) return step("wait for", "the last run did not see it come up");
  return undefined;
}

/** A service goes with an image that is rebuilt and a container that it has joined, and restarts after one that it follows. */
function addKnockOnEffects(summary: StackSummary, seen: StackObservation, steps: Map<string, Step>): void {
  const isReplaced = (name: string): boolean => isReplacement(steps.get(name));
  const builds = summary.services.filter(({ name }) => steps.get(name)?.build);
  for (const { name, imageDigest, replicas } of summary.services) {
    const cause = builds.find((built) => built.imageDigest === imageDigest)?.name;
    if (cause && !isReplaced(name) && replicas > 0)
      steps.set(name, { service: name, verb: "recreate", reasons: [`${cause} rebuilds its image`] });
  }
  for (let settled = false; !settled; ) {
    settled = true;
    for (const { name, joins, replicas } of summary.services) {
      const cause = joins.find(isReplaced);
      if (!cause || isReplaced(name) || replicas === 0) continue;
      steps.set(name, { service: name, verb: "recreate", reasons: [`it joins the container of ${cause}`] });
      settled = false;
    }
  }
  const startsAgain = (name: string): boolean =>
    steps.get(name)?.owed === true || ["start", "restart"].includes(steps.get(name)?.verb ?? "");
  for (const { name, follows, inside } of summary.services) {
    const cause = follows.find(isReplaced) ?? inside.find(startsAgain);
    const containers = replicasOf(seen.containers, name).filter(isActive);
    if (!cause || containers.length === 0 || !["restart", "wait for"].includes(steps.get(name)?.verb ?? "restart"))
      continue;
    steps.set(name, { service: name, verb: "restart", reasons: [`it depends on ${cause}`], containers });
  }
}

/** Compose creates a replacement under a name that starts with the original's ID, and renames it before it starts. */
function isHalfReplaced({ name, state }: Container): boolean {
  return state === "created" && /^[0-9a-f]{12}_/.test(name);
}

function isRecorded(containers: Container[], recorded?: ServiceEntry): boolean {
  return containers.every((container) => recorded?.hashes.includes(container.labels[CONFIG_HASH] ?? ""));
}

export function keyedParts(service: ServiceSummary, salt: string): Record<string, string> {
  return Object.fromEntries(Object.entries(service.parts).map(([part, digest]) => [part, keyed(salt, digest)]));
}

function changedParts(service: ServiceSummary, recorded: ServiceEntry, salt: string): string[] {
  const wanted = keyedParts(service, salt);
  const parts = new Set([...Object.keys(wanted), ...Object.keys(recorded.parts)]);
  return [...parts].filter((part) => wanted[part] !== recorded.parts[part]).sort();
}

function describeParts(parts: string[], service: ServiceSummary, recorded?: ServiceEntry): string[] {
  const image = parts.includes("image") ? [`image ${recorded?.image} -> ${service.image}`] : [];
  const others = parts
    .filter((part) => part !== "image")
    .map((part) => {
      if (!(part in service.parts)) return `${part} removed`;
      return `${part} ${recorded && part in recorded.parts ? "changed" : "added"}`;
    });
  return [...image, ...(others.length > 0 ? [listOf(others, 8)] : [])];
}

function takeoverReasons(service: ServiceSummary, containers: Container[], seen: StackObservation): string[] {
  if (containers.some((container) => !isOurs(container, seen.identifier))) return ["it lacks the identifier label"];
  return seen.outdated.has(service.name) ? ["its container was made from other settings"] : [];
}

const imageIds = new WeakMap<Inventory, Map<string, string>>();

function imageIdOf(service: ServiceSummary, inventory: Inventory): string | undefined {
  if (!imageIds.has(inventory)) {
    imageIds.set(inventory, new Map([...inventory.images].map(([name, id]) => [digestOf(name), id])));
  }
  return imageIds.get(inventory)?.get(service.imageDigest);
}

function lostNetworks(service: ServiceSummary, containers: Container[], inventory: Inventory): string[] {
  const isLost = (name: string, container: Container): boolean => {
    const live = inventory.networks.get(name);
    const attached = container.networks[name];
    return !live || attached === undefined || (attached !== "" && attached !== live.id);
  };
  return service.networks
    .filter((name) => containers.some((container) => isLost(name, container)))
    .map((name) => `it has lost network ${name}`);
}

/** Whether a container that is not running is a job that has done its work. */
function hasFinished(service: ServiceSummary, container: Container, seen: StackObservation): boolean {
  if (container.exitCode !== 0 || seen.owed[container.id] === "restart") return false;
  if (service.role === "job" || seen.entry?.services[service.name]?.finished) return true;
  return service.role === "unknown" && !container.stoppedByHand;
}

function whyStopped({ name, state, exitCode }: Container): string {
  return `${name} ${state === "created" ? "was never started" : `is stopped (exit code ${exitCode ?? "unknown"})`}`;
}
