/** Compares the networks that a stack's Compose files define with the live ones. It is pure. */
import type { NetworkDefinition } from "../compose/document";
import type { Inventory, Network } from "../docker/inventory";
import { IDENTIFIER, PROJECT } from "../docker/labels";
import type { StackEntry } from "../host/entries";
import { differencesOf } from "../networks/plan";
import { maskName } from "../system/masking";
import type { NetworkSpec } from "../system/specs";
import { changedTraits } from "./entry";
import type { StackSummary } from "./summary";

/** `changes` says, for each network that must be created anew, how it differs. */
export function planOwnNetworks(
  summary: StackSummary,
  inventory: Inventory,
  entry?: StackEntry,
): { changes: Map<string, string>; warnings: string[] } {
  const changes = new Map<string, string>();
  const warnings: string[] = [];
  for (const { name, external, definition } of summary.networks) {
    const live = inventory.networks.get(name);
    if (external || !live) continue;
    const isOwn = live.labels[PROJECT] === summary.project;
    const differences = compare(definition, live, isOwn).join(", ");
    if (isOwn && differences) changes.set(name, `changed (${differences})`);
    else if (isOwn && wasEdited(name, summary, entry)) changes.set(name, "changed");
    else if (differences) {
      warnings.push(`network ${name} was not created by this stack, and is used although it differs: ${differences}`);
    }
  }
  return { changes, warnings };
}

function compare(definition: NetworkDefinition, live: Network, isOwn: boolean): string[] {
  const pools = definition.ipam?.config?.length ? definition.ipam.config : [{}];
  const specs = pools.map(
    (pool): NetworkSpec => ({
      name: definition.name,
      keep: false,
      driver: definition.driver === "default" ? undefined : definition.driver,
      options: definition.driver_opts,
      internal: definition.internal,
      attachable: definition.attachable,
      // A daemon can be set up to turn IPv6 on for every new network.
      ipv6: definition.enable_ipv6 ?? live.ipv6,
      subnet: pool.subnet,
      gateway: pool.gateway,
      ipRange: pool.ip_range,
      auxAddresses: pool.aux_addresses,
    }),
  );
  const labels = Object.entries(definition.labels ?? {})
    .filter(([key, value]) => isOwn && key !== IDENTIFIER && live.labels[key] !== value)
    .map(([key]) => `label ${maskName(key)}`);
  return [...new Set([...specs.flatMap((spec) => differencesOf(spec, live, isOwn)), ...labels])];
}

/** The live network cannot show that a setting was dropped, since the daemon might have chosen the same. */
function wasEdited(name: string, { services }: StackSummary, entry?: StackEntry): boolean {
  const trait = `network ${name}`;
  return services.some(
    (service) =>
      trait in service.traits &&
      entry?.services[service.name]?.parts[trait] &&
      changedTraits(service, entry).includes(trait),
  );
}
