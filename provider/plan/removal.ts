import { type Container, type InventoryWithoutImages, mounting, type Network, type Volume } from "../docker/inventory";
import { BACKUP, onlyOurs, oursWithTasks, PROJECT } from "../docker/labels";
import type { RecordReader } from "../host/record";
import { describeLeftFolder } from "../mounts/describe";
import { type Change, count, listNames, type Plan, sizeOf } from "../system/changes";
import type { Policies, VolumePolicy } from "../system/specs";
import type { Holding } from "../volumes/contents";
import { pointsElsewhere } from "../volumes/storage";

export interface Removal {
  containers: Container[];
  networks: Network[];
  volumes: { name: string; finalSnapshot: boolean }[];
}

/** What a removal must leave alone. */
export interface Spared {
  container(container: Container): boolean;
  network(network: Network): boolean;
  volume(name: string): boolean;
}

export const NO_POLICIES: Policies = { volumes: {}, networks: {} };

/** The only place that picks what to remove without being told a name. It picks nothing that lacks our label. */
export function planRemoval(
  inventory: InventoryWithoutImages,
  record: RecordReader,
  identifier: string,
  spared: Spared,
  policies: Policies,
): Removal {
  const own = <Value>(map: Record<string, Value>, name: string): Value | undefined =>
    Object.hasOwn(map, name) ? map[name] : undefined;
  const policyOf = (name: string): VolumePolicy | undefined =>
    own(policies.volumes, name) ?? record.get("volumes", name);
  const isKept = ({ name }: Network): boolean =>
    Boolean((own(policies.networks, name) ?? record.get("networks", name))?.keep);
  return {
    containers: oursWithTasks(inventory.containers, identifier).filter((container) => !spared.container(container)),
    networks: onlyOurs(inventory.networks.values(), identifier).filter(
      (network) => !spared.network(network) && !isKept(network),
    ),
    volumes: onlyOurs(inventory.volumes.values(), identifier)
      .filter(({ name }) => !spared.volume(name) && !policyOf(name)?.keep)
      .map((volume) => ({
        name: volume.name,
        finalSnapshot: (policyOf(volume.name)?.finalSnapshot ?? true) && !pointsElsewhere(volume),
      })),
  };
}

/** Those whose key passes the test, and the rest. A key is as in a change's `removes`. */
export function splitRemoval(removal: Removal, test: (key: string) => boolean): [Removal, Removal] {
  const side = (wanted: boolean): Removal => ({
    containers: removal.containers.filter(({ id }) => test(`container ${id}`) === wanted),
    networks: removal.networks.filter(({ name }) => test(`network ${name}`) === wanted),
    volumes: removal.volumes.filter(({ name }) => test(`volume ${name}`) === wanted),
  });
  return [side(true), side(false)];
}

/** A CI runner's disk vanishes, and a final snapshot with it, unless the manifest says where snapshots last. */
export function isOnCi(): boolean {
  return !["", "0", "false"].includes((process.env.CI ?? "").toLowerCase());
}

export function keptUnderCi(volume: string): string {
  return (
    `volume ${volume} holds data and is kept: under CI its final snapshot would vanish with the runner. ` +
    'Set "snapshots.directory" to a place that lasts, or apply from another machine.'
  );
}

export function keptUnmountable(volume: string, reason: string): string {
  return (
    `volume ${volume} is kept: it may hold data, and cannot be mounted for its final snapshot (${reason}). ` +
    `Mend its storage and run this again, or delete it with its data: docker volume rm ${volume}`
  );
}

export function describeRemoval(
  context: string,
  removal: Removal,
  seen: { inventory: InventoryWithoutImages; record: RecordReader; holdings: Map<string, Holding> },
): Plan {
  const changes: Change[] = [];
  const remove = (subject: string, text: string, removes: string[], risk?: Change["risk"]): number =>
    changes.push({ subject, action: "delete", text, removes, risk });
  const schedulers = removal.containers.filter(({ labels }) => labels[BACKUP]);
  const leavesRepository = "remove the backup's scheduler, and leave its repository as it is";
  for (const { id, labels } of schedulers)
    remove(`${context}/${labels[BACKUP]}`, leavesRepository, [`container ${id}`], "stops a service");
  const others = removal.containers.filter((container) => !schedulers.includes(container));
  for (const [project, containers] of Map.groupBy(others, (container) => container.project)) {
    const keys = containers.map(({ id }) => `container ${id}`);
    const names = listNames(containers);
    const entry = seen.record.get("stacks", project ?? "");
    const left = entry?.folder && describeLeftFolder(entry.folder);
    const text = `remove ${count(containers.length, "container")}: ${names}${left ? `; leave ${left}` : ""}`;
    remove(entry?.key ?? `${context}/${project ?? "containers"}`, text, keys, "stops a service");
  }
  const going = new Set(removal.containers);
  const staying = seen.inventory.containers.filter((container) => !going.has(container));
  const warnings: string[] = [];
  const blockedBy = (what: string, users: Container[]): void => {
    const foreign = users.filter(({ project }) => !project || !seen.record.get("stacks", project));
    if (foreign.length > 0) warnings.push(`${what} cannot be removed while ${listNames(foreign)} uses it`);
  };
  for (const { name, labels } of removal.networks) {
    const stack = seen.record.get("stacks", labels[PROJECT] ?? "")?.key;
    remove(stack ?? `${context}/${name}`, stack ? `remove network ${name}` : "remove network", [`network ${name}`]);
    const attached = staying.filter((container) => name in container.networks);
    blockedBy(`network ${name}`, attached);
  }
  for (const { name, finalSnapshot } of removal.volumes) {
    const holding = seen.holdings.get(name);
    if (holding?.unmountable) {
      warnings.push(keptUnmountable(name, holding.unmountable));
      continue;
    }
    const [fate, risk] = fateOf(finalSnapshot, seen.inventory.volumes.get(name), holding);
    remove(`${context}/${name}`, `remove volume${fate}`, [`volume ${name}`], risk);
    blockedBy(`volume ${name}`, mounting(name, staying));
  }
  return { changes, warnings };
}

function fateOf(finalSnapshot: boolean, volume?: Volume, holding?: Holding): [text: string, risk?: Change["risk"]] {
  if (volume && pointsElsewhere(volume)) return [", and leave the storage that it points at as it is"];
  if (!finalSnapshot) return [", with its data and without a final snapshot", "removes data"];
  if (!holding?.hasData) return [", which holds no data of its own"];
  return [` (${sizeOf(holding.bytes)}), after a final snapshot`, "removes data"];
}
