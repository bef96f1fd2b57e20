/** What a preview cannot know of a service, because it waits for another resource's output. It is pure. */
import { type Change, listOf } from "../system/changes";
import type { Step } from "./steps";
import type { ServiceSummary } from "./summary";

/** These decide what else a service has, or how many containers. Without one, nothing of it can be compared. */
const DECISIVE = new Set([
  ...["build", "env_file", "extends", "label_file", "platform", "profiles", "provider", "pull_policy"],
  ...["container_name", "replicas", "scale", "ipc", "network_mode", "networks", "pid", "volumes_from"],
]);

/** The list in a service that each kind of trait comes from. */
const LISTS: Record<string, string> = {
  environment: "environment",
  volume: "volumes",
  file: "volumes",
  files: "volumes",
  config: "configs",
  secret: "secrets",
  model: "models",
};

/** The name of what waits, given the keys that lead from a service to an unknown value. It is a trait's, where there is one. */
export function nameOfUnknown(key: string, inner?: string | number): string {
  if (key === "environment" && typeof inner === "string") return `environment ${inner}`;
  if (key === "deploy" && inner === "replicas") return "replicas";
  const isSetting = key === "build" && typeof inner === "string" && !/context|^dockerfile/.test(inner);
  return isSetting ? "build settings" : key;
}

export function isWhollyUnknown({ waitsFor = [] }: Pick<ServiceSummary, "waitsFor">): boolean {
  return waitsFor.some((name) => DECISIVE.has(name));
}

/** The kinds of trait of which an unknown item of a list may bring more. */
export function openKindsOf({ waitsFor = [] }: ServiceSummary): string[] {
  return Object.keys(LISTS).filter((kind) => waitsFor.includes(LISTS[kind] as string));
}

export function kindOfTrait(trait: string): string {
  return trait.split(" ", 1)[0] as string;
}

export function isUnknownTrait(service: ServiceSummary, trait: string): boolean {
  if (!service.waitsFor) return false;
  const mayComeBack = !(trait in service.traits) && openKindsOf(service).includes(kindOfTrait(trait));
  return service.waitsFor.includes(trait) || mayComeBack || isWhollyUnknown(service);
}

export function describeUnknown(subject: string, services: ServiceSummary[], steps: Step[]): Change[] {
  return services.flatMap(({ name, waitsFor }) => {
    if (!waitsFor || steps.some(({ service, verb }) => service === name && verb === "create")) return [];
    const text = `may change ${name}: it waits for another resource's output in ${listOf(waitsFor)}`;
    return [{ subject, action: "update", text }];
  });
}
