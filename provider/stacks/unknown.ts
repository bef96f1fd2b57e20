/** What a preview cannot know of a service, because it waits for another resource's output. It is pure. */
import { type Change, listOf } from "../system/changes";
import type { Step } from "./steps";
import type { ServiceSummary } from "./summary";

/** These decide what else a service has, or how many containers. Without one, nothing of it can be compared. */
const DECISIVE = new Set([
  ...["build", "env_file", "extends", "label_file", "platform", "profiles", "provider", "pull_policy"],
  ...["container_name", "replicas", "scale", "ipc", "network_mode", "networks", "pid", "volumes_from"],
]);

/** The list in a service that each kind of part comes from. */
const LISTS: Record<string, string> = {
  environment: "environment",
  volume: "volumes",
  file: "volumes",
  config: "configs",
  secret: "secrets",
  model: "models",
};

/** The name of what waits, given the keys that lead from a service to an unknown value. It is a part's, where there is one. */
export function nameOfUnknown(key: string, inner?: string | number): string {
  if (key === "environment" && typeof inner === "string") return `environment ${inner}`;
  if (key === "deploy" && inner === "replicas") return "replicas";
  const isSetting = key === "build" && typeof inner === "string" && !/context|^dockerfile/.test(inner);
  return isSetting ? "build settings" : key;
}

export function isWhollyUnknown({ waitsFor = [] }: Pick<ServiceSummary, "waitsFor">): boolean {
  return waitsFor.some((name) => DECISIVE.has(name));
}

/** The kinds of part of which an unknown item of a list may bring more. */
export function openKindsOf({ waitsFor = [] }: ServiceSummary): string[] {
  return Object.keys(LISTS).filter((kind) => waitsFor.includes(LISTS[kind] as string));
}

export function kindOfPart(part: string): string {
  return part.split(" ", 1)[0] as string;
}

export function isUnknownPart(service: ServiceSummary, part: string): boolean {
  if (!service.waitsFor) return false;
  const mayComeBack = !(part in service.parts) && openKindsOf(service).includes(kindOfPart(part));
  return service.waitsFor.includes(part) || mayComeBack || isWhollyUnknown(service);
}

export function describeUnknown(subject: string, services: ServiceSummary[], steps: Step[]): Change[] {
  return services.flatMap(({ name, waitsFor }) => {
    if (!waitsFor || steps.some(({ service, verb }) => service === name && verb === "create")) return [];
    const text = `may change ${name}: it waits for another resource's output in ${listOf(waitsFor)}`;
    return [{ subject, action: "update", text }];
  });
}
