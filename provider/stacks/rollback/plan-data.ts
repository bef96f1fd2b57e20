/** Which volumes a deploy could write to, and what it takes to save them first. It is pure. */

import { type Container, type Inventory, isActive, replicasOf, volumeLabel } from "../../docker/inventory";
import { SERVICE } from "../../docker/labels";
import { type Change, listOf } from "../../system/changes";
import { withDependencies } from "../service-rules";
import { isReplacement, leavesRunning, type Step } from "../steps";
import type { ServiceSummary } from "../summary";
import { volumesOf } from "./message";
import { planEarlierRun } from "./plan";
import { mayGoBack, type RunningBefore } from "./running-before";

/** A migration writes through its database, so the volumes of the services that it depends on count too. */
export function volumesAtRisk(names: string[], services: ServiceSummary[], containers: Container[]): string[] {
  const replicas = [...withDependencies(names, services)].flatMap((name) => replicasOf(containers, name));
  return [...new Set(replicas.flatMap(({ writableVolumes }) => writableVolumes))].sort();
}

type Seen = RunningBefore & { inventory: Inventory };

/** A killed run may have removed a service's container. The one that a rollback would make again names its volumes. */
function volumesOfRemoved(names: Set<string>, { containers, inventory, rollbackPoint }: Seen): string[] {
  const removed = [...names].filter((name) => replicasOf(containers, name).length === 0);
  return (rollbackPoint?.containers ?? [])
    .filter(({ config, isOutside }) => !isOutside && removed.includes(config.Labels[SERVICE] ?? ""))
    .flatMap(({ volumes }) => volumes)
    .filter(({ name, readOnly }) => !readOnly && inventory.volumes.has(name))
    .map(({ name }) => name);
}

function volumesToSave(steps: Step[], services: ServiceSummary[], seen: Seen): string[] {
  if (!mayGoBack(seen)) return [];
  const { rollbackPoint, containers } = seen;
  const losesCopies = planEarlierRun(rollbackPoint, containers).length > 0;
  // After an unfinished deploy, a container that only starts may be of the new version, such as its failed migration.
  const mayStartNewVersion = (step: Step): boolean =>
    rollbackPoint !== undefined && (losesCopies || step.verb === "start");
  const risky = steps
    .filter((step) => isReplacement(step) || step.verb === "run" || mayStartNewVersion(step))
    .map(({ service }) => service);
  const ofRemoved = volumesOfRemoved(withDependencies(risky, services), seen);
  return [...new Set([...volumesAtRisk(risky, services, containers), ...ofRemoved])].sort();
}

/** A volume that a container outside the stack writes to is left out, since putting it back would undo that one's work. */
export function planSavedData(
  steps: Step[],
  services: ServiceSummary[],
  seen: Seen,
): { volumes: string[]; warnings: string[] } {
  const { containers, inventory } = seen;
  const atRisk = volumesToSave(steps, services, seen);
  const isOwnReplica = ({ id, oneOff }: Container): boolean => !oneOff && containers.some((own) => own.id === id);
  const otherWriters = (volume: string): string[] =>
    inventory.containers
      .filter((each) => isActive(each) && each.writableVolumes.includes(volume) && !isOwnReplica(each))
      .map(({ name }) => name);
  const shared = atRisk.filter((volume) => otherWriters(volume).length > 0);
  return {
    volumes: atRisk.filter((volume) => !shared.includes(volume)),
    warnings: shared.map(
      (volume) =>
        `a failed deploy does not roll ${volumeLabel(volume)} back, because ${listOf(otherWriters(volume))} can write to it too`,
    ),
  };
}

/**
 * Each running service that writes to one of the volumes stops while they are copied. Whether an unfinished deploy's
 * copy still serves is only settled when the deploy begins.
 */
export function withRestartsFor(
  volumes: string[],
  steps: Step[],
  services: ServiceSummary[],
  seen: RunningBefore,
): Step[] {
  const { containers } = seen;
  const hasCopies = volumes.every((name) => keptCopies(seen).includes(name));
  const reason = hasCopies
    ? "it stops in case its data has to be copied again"
    : "its data is copied while it is stopped";
  const writes = (each: Container): boolean =>
    isActive(each) && each.writableVolumes.some((name) => volumes.includes(name));
  const byService = new Map(steps.map((step) => [step.service, step]));
  for (const { name } of services.filter((service) => replicasOf(containers, service.name).some(writes))) {
    const own = byService.get(name);
    if (isReplacement(own) && !own?.ifImageChanges) continue;
    const kept = own && !leavesRunning(own) ? own : { service: name, verb: "restart" as const, reasons: [] };
    byService.set(name, { ...kept, reasons: [...kept.reasons, reason], restarts: true, forFileset: false });
  }
  return [...byService.values()];
}

/** The volumes whose earlier copies this run can go back to. */
function keptCopies({ rollbackPoint, containers }: RunningBefore): string[] {
  return planEarlierRun(rollbackPoint, containers).length > 0 ? [] : (rollbackPoint?.savedVolumes ?? []);
}

/** The preview's lines for the earlier copies, and for those in `toSave` that this run makes. */
export function describeCopies(toSave: string[], seen: RunningBefore): Pick<Change, "text" | "risk">[] {
  const { savedVolumes: earlier = [], copiedAt } = seen.rollbackPoint ?? {};
  const fresh = toSave.filter((name) => !keptCopies(seen).includes(name));
  const lines =
    fresh.length > 0
      ? [{ text: `copy the data in ${volumesOf(fresh)} first, to put it back if the deploy fails` }]
      : [];
  if (earlier.length === 0) return lines;

  const time = copiedAt ? ` (${new Date(copiedAt).toISOString().slice(0, 16).replace("T", " ")} UTC)` : "";
  const copy = `the copy of ${volumesOf(earlier)} from before an unfinished deploy${time}`;
  const verb = planEarlierRun(seen.rollbackPoint, seen.containers).at(-1)?.verb;
  if (verb === "put data back")
    return [
      {
        text: `finish a rollback: put back ${copy}, after a safety snapshot. That undoes all that was written since`,
        risk: "removes data",
      },
      ...lines,
    ];
  if (verb === "finish") return [{ text: `save ${copy} as a snapshot` }, ...lines];
  return [
    {
      text: `keep ${copy}. A failure may put it back, which undoes all that was written since. Otherwise it is saved as a snapshot, and the data stays as that deploy left it`,
      risk: "removes data",
    },
    ...lines,
  ];
}
