/** Reads a service's dependencies and hooks from its Compose document. */

import { type ComposeDocument, type HookDefinition, literally, replicaCount, type Service } from "../compose/document";
import type { Dependency, Hook, InitHook, ServiceRules } from "../docker/service-rules";
import type { ServiceJoin } from "./joins";

export function rulesOf(
  definition: Service,
  document: ComposeDocument,
  copiedFiles: string[],
  joins: ServiceJoin[],
): ServiceRules {
  const service = literally(definition);
  const inside = (hook: HookDefinition): Hook => hookOf(hook, service);
  const beside = (hook: HookDefinition): InitHook => ({
    ...inside(hook),
    image: hook.image === service.image ? undefined : hook.image,
    entrypoint: hook.entrypoint ?? undefined,
    binds: (hook.volumes ?? []).flatMap(({ source, target, read_only }) =>
      source ? [`${document.volumes?.[source]?.name ?? source}:${target}${read_only ? ":ro" : ""}`] : [],
    ),
    copiedFiles,
  });
  return {
    dependsOn: dependenciesOf(service, document, joins),
    hooks: {
      preStart: service.pre_start?.map(beside),
      postStart: service.post_start?.map(inside),
      preStop: service.pre_stop?.map(inside),
    },
  };
}

/** Compose does not wait for a service that is switched off or has no replicas. */
function dependenciesOf(service: Service, { services = {} }: ComposeDocument, joins: ServiceJoin[]): Dependency[] {
  const implied = joins.filter((join) => join.byContainerName).map((join) => [join.service, {}] as const);
  const all: Service["depends_on"] = { ...Object.fromEntries(implied), ...service.depends_on };
  return Object.entries(all)
    .filter(([name]) => Object.hasOwn(services, name) && replicaCount(services[name] as Service) > 0)
    .map(([name, { condition = "service_started", restart = false, required = true }]) => ({
      service: name,
      condition,
      restart,
      required,
    }));
}

/** Variables that the container has anyway are left out, so that the host's record does not repeat them. */
function hookOf(hook: HookDefinition, service: Service): Hook {
  const own = Object.entries(hook.environment ?? {}).filter(
    ([name, value]) => value !== null && value !== service.environment?.[name],
  );
  return {
    command: hook.command ?? undefined,
    user: hook.user,
    workingDir: hook.working_dir,
    privileged: hook.privileged,
    environment: own.map(([name, value]) => `${name}=${value}`),
  };
}

/** The given services, and all that they depend on, directly or through others. */
export function withDependencies(names: string[], services: { name: string; rules: ServiceRules }[]): Set<string> {
  const reached = new Set(names);
  for (const name of reached) {
    for (const { service } of services.find((each) => each.name === name)?.rules.dependsOn ?? []) reached.add(service);
  }
  return reached;
}
