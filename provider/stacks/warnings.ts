/** What a stack's plan says of the things that it leaves alone. It is pure. */
import { digestOf } from "../digest";
import type { Container, Inventory } from "../docker/inventory";
import type { StackEntry } from "../host/entries";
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

export function volumeWarnings({ volumes }: StackSummary, inventory: Inventory): string[] {
  return volumes.flatMap(({ name, external, settings }) => {
    const live = inventory.volumes.get(name);
    if (external || !settings || !live || settings === digestOf([live.driver, live.options])) return [];
    return [`volume ${name} keeps its old driver settings, since changing them would delete its data`];
  });
}
