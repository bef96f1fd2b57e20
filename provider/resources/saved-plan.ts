/**
 * Holds `pulumi up --plan` to what its preview saw. The engine compares inputs, and the desired state is none, so a
 * digest of it becomes one. Pulumi's own unknown value matches anything later, and stands for all that waits.
 */

import type { DesiredFileset } from "../filesets/targets";
import { digestOfFiles } from "../mounts/desired";
import { contextNamed, type DesiredComponent } from "../plan/desired";
import type { DesiredStack, ServiceSummary } from "../stacks/summary";
import { isWhollyUnknown, kindOfTrait, openKindsOf } from "../stacks/unknown";
import { digestOf } from "../system/digest";
import type { KindName, Request, Stored } from "./stored";

export const UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

/** It is a tree where a part of it may be unknown, so that the rest still binds. */
export function desiredDigest(
  kind: KindName,
  component: DesiredComponent,
  { context, name }: Stored<unknown>,
  { args }: Request,
): unknown {
  const desired = contextNamed(component, context);
  const key = `${context}/${name}`;
  const digests: Record<KindName, () => unknown> = {
    context: () => digestOf([desired.onNewHost, component.takesOverFrom]),
    volume: () => ifKnown(desired.volumeSpecs.find((spec) => spec.name === name)),
    network: () => ifKnown(desired.networkSpecs.find((spec) => spec.name === name)),
    fileset: () => ifKnown(desired.filesets.find((each) => each.key === key)?.desired, digestOfFileset),
    stack: () => ifKnown(desired.stacks.find((each) => each.key === key)?.desired, digestOfStack),
    backup: () => ifKnown(desired.backups.find((each) => each.name === name)?.desired),
    orphans: () => digestOf(component.guarded),
    snapshot: () => ifKnown(args),
    restore: () => ifKnown(args),
  };
  return digests[kind]();
}

/** An unknown generation would preview the replacement of the plugin's volume or network. */
export function openGeneration(
  { applied }: Partial<Stored<unknown>>,
  { usesDockerPlugin }: DesiredComponent,
): string[] {
  return applied && usesDockerPlugin ? [] : ["generation"];
}

function ifKnown<T>(value: T | undefined, digest: (known: T) => unknown = digestOf): unknown {
  return value === undefined ? UNKNOWN : digest(value);
}

function digestOfFileset({
  spec: { content, source: _source, ...settings },
  files,
  unknownFiles = [],
}: DesiredFileset): unknown {
  const fromFolder = files.filter(({ path }) => !Object.hasOwn(content, path));
  return {
    settings: digestOf(settings),
    // Of a mode, two checkouts of one commit agree only on whether the owner may run the file.
    files: digestOf(Object.fromEntries(fromFolder.map(({ path, sha256, mode }) => [path, [sha256, mode & 0o100]]))),
    content: Object.fromEntries([
      ...Object.entries(content).map(([path, text]) => [path, digestOf(text)]),
      ...unknownFiles.map((path) => [path, UNKNOWN]),
    ]),
  };
}

function digestOfStack({
  summary: { project, services },
  mounts,
  awaitsHost,
  wait,
  rollback,
  keepImages,
}: DesiredStack): unknown {
  if (awaitsHost) return UNKNOWN;
  const mayMountMore = services.some(
    (service) =>
      isWhollyUnknown(service) || service.waitsFor?.some((name) => /^(volume|config|secret|pre_start)/.test(name)),
  );
  return {
    mounts: mayMountMore ? UNKNOWN : digestOf(mounts && [digestOfFiles(mounts), mounts.rules]),
    settings: digestOf([project, wait, rollback, keepImages]),
    services: Object.fromEntries(services.map((service) => [service.name, digestOfService(service)])),
  };
}

/** The traits are grouped by kind, since an unknown item of a list may bring traits whose names are unknown too. */
function digestOfService(service: ServiceSummary): unknown {
  if (isWhollyUnknown(service)) return UNKNOWN;
  const { replicas, pullPolicy, rules, waitsFor = [] } = service;
  const traits = {
    ...service.traits,
    replicas: digestOf([replicas, pullPolicy]),
    depends_on: digestOf(rules.dependsOn),
    ...Object.fromEntries(waitsFor.map((trait) => [trait, UNKNOWN])),
  };
  const kinds = Map.groupBy(Object.entries(traits), ([trait]) => kindOfTrait(trait));
  return Object.fromEntries([
    ...[...kinds].map(([kind, members]) => [
      kind,
      members[0]?.[0] === kind ? members[0][1] : Object.fromEntries(members),
    ]),
    ...openKindsOf(service).map((kind) => [kind, UNKNOWN]),
  ]);
}
