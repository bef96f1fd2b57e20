/** What a stack's plan warns of. It is pure. */

import { type Container, type Inventory, mounting, volumeLabel } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import type { StackEntry } from "../host/entries";
import { digestOf } from "../system/digest";
import { maskName } from "../system/masking";
import type { ServiceSummary, StackSummary } from "./summary";

/** What is wrong with a service that the plan leaves alone, or could not be checked. */
export function serviceWarnings(service: ServiceSummary, replicas: Container[], entry?: StackEntry): string[] {
  const warnings = replicas.flatMap(({ name, state, health }) => {
    if (state === "restarting") return [`${name} keeps crashing and restarting`];
    return state === "running" && health === "unhealthy" ? [`${name} is unhealthy`] : [];
  });
  if (service.built && replicas.length > 0 && !entry?.services[service.name]) {
    warnings.push(
      `cannot tell whether the image of ${service.name} was built from the current files. It stays until they change.`,
    );
  }
  return warnings;
}

export function volumeWarnings({ volumes }: StackSummary, inventory: Inventory, identifier: string): string[] {
  return volumes.flatMap(({ name, external, settings }) => {
    const live = inventory.volumes.get(name);
    if (external || !live) return [];
    const owner = [live, ...mounting(name, inventory.containers)]
      .map(({ labels }) => labels[IDENTIFIER])
      .find((label) => label && label !== identifier);
    if (owner) return [`volume ${name} is also that of the identifier "${owner}", so the two share its data`];
    if (!settings || settings === digestOf([live.driver, live.options])) return [];
    return [`volume ${name} keeps its old driver settings, since changing them would delete its data`];
  });
}

/** A service that is recreated with other storage at the same path does not find its data there. */
export function storageWarnings({ name, storage }: ServiceSummary, replicas: Container[]): string[] {
  const warnings = replicas.flatMap((replica) =>
    Object.entries(replica.storage).flatMap(([path, old]) => {
      const wanted = storage[path];
      // Docker Desktop lists a bound path with a prefix of its own.
      if (!wanted || old === wanted || old === `/host_mnt${wanted}`) return [];
      const [next, place, former] = [wanted, path, volumeLabel(old)].map((each) => maskName(each));
      return `${name} will have ${next} at ${place}. Its data so far is in ${former}, and is not copied.`;
    }),
  );
  return [...new Set(warnings)];
}
