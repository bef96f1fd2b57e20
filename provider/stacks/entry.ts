/** What the host's record says of a stack, and how a deploy changes that. Nothing here touches a daemon. */
import { standsForFinishedJob } from "../containers/recorded-rules";
import { type Container, isCopyOnNewerImage, replicasOf } from "../docker/inventory";
import { CONFIG_HASH } from "../docker/labels";
import { rulesInLabels, type ServiceRules } from "../docker/service-rules";
import type { ServiceEntry, StackEntry } from "../host/entries";
import { keyed, same } from "../system/digest";
import type { ServiceSummary, StackSummary } from "./summary";
import { isBuildTrait, isFileTrait } from "./traits";
import { isUnknownTrait } from "./unknown";

/** Whether the record describes these containers. It does not if the Go CLI, a person or a failed run made them. */
export function isRecorded(containers: Container[], recorded?: ServiceEntry): boolean {
  return containers.every((container) => {
    const hasRecordedHash = recorded?.hashes.includes(container.labels[CONFIG_HASH] ?? "");
    if (!recorded?.containers) return hasRecordedHash;
    // An updater's copy has the same settings, but lacks the files that Compose copied into the original.
    const isWholeCopy = hasRecordedHash && isCopyOnNewerImage(container) && !recorded.copiedFiles?.length;
    return isWholeCopy || recorded.containers.includes(container.id);
  });
}

function keyedTraits(service: ServiceSummary, salt: string): Record<string, string> {
  return Object.fromEntries(Object.entries(service.traits).map(([trait, digest]) => [trait, keyed(salt, digest)]));
}

/** The traits that differ from the record's. A file that only one side has belongs to a mount that came or went. */
export function changedTraits(service: ServiceSummary, entry?: StackEntry): string[] {
  const recorded = entry?.services[service.name]?.parts;
  if (!recorded) return [];
  const wanted = keyedTraits(service, entry.salt);
  return [...new Set([...Object.keys(wanted), ...Object.keys(recorded)])]
    .filter(
      (trait) => wanted[trait] !== recorded[trait] && (!isFileTrait(trait) || (trait in wanted && trait in recorded)),
    )
    .filter((trait) => !isUnknownTrait(service, trait))
    .sort();
}

/** Whether a snapshot or a destroy, which reads no Compose file, would find this service's rules on the host. */
export function hasCurrentRules(service: ServiceSummary, containers: Container[], recorded?: ServiceEntry): boolean {
  const [first] = replicasOf(containers, service.name);
  const known = recorded?.rules ?? (first && rulesInLabels(first));
  // A label does not say whether a dependency is required.
  const essence = ({ dependsOn, hooks, stepTimeout }: ServiceRules): unknown => [
    dependsOn.map((each) => `${each.service} ${each.condition} ${each.restart}`).sort(),
    hooks,
    stepTimeout,
  ];
  return !known || same(essence(known), essence(service.rules));
}

/** The record while a deploy changes these services. It names the old containers, so that their replacements are not taken for them. */
export function underWay(entry: StackEntry, changing: ServiceSummary[], containers: Container[]): StackEntry {
  const { services } = markUnverified(entry, changing);
  for (const { name } of changing) {
    const old = services[name];
    if (!old) continue;
    const replicas = replicasOf(containers, name);
    services[name] = {
      ...old,
      containers: isRecorded(replicas, old) ? replicas.map(({ id }) => id) : (old.containers ?? []),
    };
  }
  return { ...entry, services, unsettled: changing.map(({ name }) => name) };
}

/**
 * After a failed deploy, nothing on the host shows whether an image was rebuilt or a file was read again. So those
 * traits match no version until a deploy has gone through.
 */
export function markUnverified(entry: StackEntry, changing: ServiceSummary[]): StackEntry {
  const services = { ...entry.services };
  for (const service of changing) {
    const old = services[service.name];
    if (!old) continue;
    const doubtful = changedTraits(service, entry).filter((trait) => isBuildTrait(trait) || isFileTrait(trait));
    services[service.name] = {
      ...old,
      parts: { ...old.parts, ...Object.fromEntries(doubtful.map((trait) => [trait, ""])) },
    };
  }
  return { ...entry, services };
}

/** The record once the containers are what the stack asks for. `finished` names the services that ended by themselves. */
export function deployed(
  entry: StackEntry,
  summary: StackSummary,
  containers: Container[],
  finished: ReadonlySet<string>,
): StackEntry {
  const services = summary.services.map((service): [string, ServiceEntry] => {
    const replicas = replicasOf(containers, service.name);
    return [
      service.name,
      {
        parts: keyedTraits(service, entry.salt),
        image: service.image,
        hashes: [...new Set(replicas.map(({ labels }) => labels[CONFIG_HASH] ?? ""))],
        containers: replicas.map(({ id }) => id),
        rules: service.rules,
        copiedFiles: service.copiedFiles.map(({ target }) => target),
        finished:
          finished.has(service.name) &&
          replicas.length > 0 &&
          replicas.every((each) => each.exitCode === 0 || standsForFinishedJob(each, entry)),
      },
    ];
  });
  return { ...entry, services: Object.fromEntries(services), unsettled: [] };
}

/** The same entry, once some of its containers have been made again. */
export function entryWithNewIds(entry: StackEntry, newIds: ReadonlyMap<string, string>): StackEntry {
  const services = Object.entries(entry.services).map(([name, each]) => [
    name,
    { ...each, containers: each.containers?.map((id) => newIds.get(id) ?? id) },
  ]);
  return { ...entry, services: Object.fromEntries(services) };
}
