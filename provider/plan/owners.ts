/**
 * Keeps Pulumi stacks that share an identifier and a host off each other's things. The label only says which manifest a
 * thing belongs to, so the record lists for each Pulumi stack what it has deployed. It is pure.
 */

import type { Container, InventoryWithoutImages, Network } from "../docker/inventory";
import { BACKUP, onlyOurs, PROJECT } from "../docker/labels";
import type { OwnerEntry } from "../host/entries";
import type { RecordReader } from "../host/record";
import { type Change, listOf, shellWord } from "../system/changes";
import { type DesiredHost, stacksOf } from "./desired";
import { type Removal, splitRemoval } from "./removal";

/** What can have an owner: `project web`, `volume data`, `network edge` or `backup nightly`. */
export type Thing = string;

export interface Ownership {
  problems: string[];
  warnings: string[];
  /** What has left the manifest, and is not this run's to remove. */
  spared: Thing[];
  /** The record's owners once this run has begun, by ID. */
  entries: Map<string, OwnerEntry>;
}

type Seen = { inventory: InventoryWithoutImages; record: RecordReader };

/** `orphans` is what the run would remove if all of it were its own. */
export function planOwnership(desired: DesiredHost, seen: Seen, orphans?: Removal): Ownership {
  const ownership: Ownership = { problems: [], warnings: [], spared: [], entries: new Map() };
  const { pulumiStack: name, ownerId: id, deployment } = desired;
  if (!name || !id) return ownership;
  const existing = existingThings(desired.identifier, seen);
  const wanted = selectedThings(desired);
  const leaving = orphans ? [...thingsByKey(orphans).values()] : [];
  const own = seen.record.get("owners", id);
  const things = new Set([...wanted, ...(own?.things ?? []).filter((thing) => existing.has(thing))]);

  for (const [otherId, other] of seen.record.all("owners").filter(([each]) => each !== id)) {
    const isShared = (thing: Thing): boolean =>
      areOtherDeployments(deployment, other.deployment) && other.name !== name && /^(volume|network) /.test(thing);
    const used = other.things.filter((thing) => wanted.includes(thing) && !isShared(thing));
    const changed = used.filter((thing) => existing.has(thing));
    const removed = other.things.filter((thing) => leaving.includes(thing));
    const touched = [...changed, ...removed];
    const isTakenOver = desired.takesOverFrom?.includes(other.name);
    if (isTakenOver) {
      if (touched.length > 0)
        ownership.warnings.push(`this takes ${listOf(touched, 20)} over from the Pulumi stack ${other.name}`);
      for (const thing of removed) things.add(thing);
    } else if (other.name === name) {
      ownership.warnings.push(...warningsOfSameName(name, changed, removed));
      ownership.spared.push(...removed);
    } else if (touched.length > 0) {
      ownership.problems.push(refusal(desired, other, touched));
    }
    const taken = isTakenOver ? [...used, ...removed] : used;
    ownership.entries.set(otherId, { ...other, things: other.things.filter((thing) => !taken.includes(thing)) });
  }
  ownership.entries.set(id, { ...own, name, deployment, things: [...things].sort() });
  return ownership;
}

/** Those of the removal's objects that belong to these things, and the rest. */
export function splitByThings(removal: Removal, things: Thing[]): [Removal, Removal] {
  const byKey = thingsByKey(removal);
  return splitRemoval(removal, (key) => things.includes(byKey.get(key) ?? ""));
}

/** For the `dockform` command, which acts on all that carries the identifier. */
export function withOwnersNamed(changes: Change[], { inventory, record }: Seen): Change[] {
  const owners = record.all("owners").map(([, entry]) => entry);
  if (owners.length === 0 || !changes.some(({ removes }) => removes?.length)) return changes;
  const { containers, networks, volumes } = inventory;
  const byKey = thingsByKey({ containers, networks: [...networks.values()], volumes: [...volumes.values()] });
  return changes.map((change) => {
    const removed = (change.removes ?? []).map((key) => byKey.get(key));
    const names = owners.filter(({ things }) => things.some((each) => removed.includes(each))).map(({ name }) => name);
    if (names.length === 0) return change;
    return { ...change, text: `${change.text}; deployed by the Pulumi stack ${listOf(names)}` };
  });
}

/** The thing that each object belongs to, by its key in a change's `removes`. */
export function thingsByKey(objects: {
  containers: Container[];
  networks: Network[];
  volumes: { name: string }[];
}): Map<string, Thing> {
  return new Map([
    ...objects.containers.map(({ id, name, project, labels }): [string, Thing] => [
      `container ${id}`,
      labels[BACKUP] ? `backup ${labels[BACKUP]}` : project ? `project ${project}` : `container ${name}`,
    ]),
    ...objects.networks.map(({ name, labels }): [string, Thing] => [
      `network ${name}`,
      labels[PROJECT] ? `project ${labels[PROJECT]}` : `network ${name}`,
    ]),
    ...objects.volumes.map(({ name }): [string, Thing] => [`volume ${name}`, `volume ${name}`]),
  ]);
}

/** An owner's list may name what has gone, or what a failed run never created. That binds nobody. */
function existingThings(identifier: string, { inventory, record }: Seen): Set<Thing> {
  const { containers, networks, volumes } = inventory;
  return new Set([
    ...thingsByKey({
      containers: onlyOurs(containers, identifier),
      networks: onlyOurs(networks.values(), identifier),
      volumes: onlyOurs(volumes.values(), identifier),
    }).values(),
    // A stack without containers still has the volumes that Compose made for it.
    ...record.all("stacks").map(([project]) => `project ${project}`),
  ]);
}

function selectedThings(desired: DesiredHost): Thing[] {
  return [
    ...stacksOf(desired).flatMap(({ selected, project }) => (selected ? [`project ${project}`] : [])),
    ...desired.contexts.flatMap(({ volumeSpecs, networkSpecs, backups }) => [
      ...volumeSpecs.map(({ name }) => `volume ${name}`),
      ...networkSpecs.map(({ name }) => `network ${name}`),
      ...backups.flatMap(({ selected, name }) => (selected ? [`backup ${name}`] : [])),
    ]),
  ];
}

function areOtherDeployments(one?: string, other?: string): boolean {
  return Boolean(one && other) && one !== other;
}

function refusal(
  { contexts, identifier, pulumiStack = "", deployment }: DesiredHost,
  other: OwnerEntry,
  things: Thing[],
): string {
  const apart = areOtherDeployments(deployment, other.deployment)
    ? `Put them in only one of the deployments ${other.deployment} and ${deployment}.`
    : "Choose another identifier, such as one with pulumi.getStack() in it, and other names for projects and volumes.";
  return [
    `context ${contexts[0]?.name}: the Pulumi stack ${other.name} has deployed ${listOf(things, 20)} there, under the ` +
      `same identifier "${identifier}". This run would change or remove them.`,
    apart,
    `To take them over on purpose, and remove those that this manifest lacks, run: ${takeOverCommand(other.name, pulumiStack)}`,
  ].join("\n  ");
}

/** It is a lost state, or another developer's Pulumi stack in a back end of their own. */
function warningsOfSameName(name: string, adopted: Thing[], spared: Thing[]): string[] {
  const other = `another state of the name ${name}`;
  return [
    adopted.length > 0 &&
      `this adopts ${listOf(adopted, 20)} from ${other}. That is right if the state was lost. If it is someone ` +
        "else's, choose another identifier.",
    spared.length > 0 &&
      `not removed, because ${other} has deployed it: ${listOf(spared, 20)}. To remove it, run: ${takeOverCommand(name, name)}`,
  ].filter((warning) => warning !== false);
}

function takeOverCommand(from: string, to: string): string {
  return `pulumi config set dockform:takeOver ${shellWord(`${from} to ${to}`)}`;
}
