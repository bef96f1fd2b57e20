import type { Network, Pool } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import type { NetworkEntry } from "../host/entries";
import { whyNotOurs } from "../host/place";
import { inputError } from "../system/errors";
import { maskName } from "../system/masking";
import type { NetworkSpec } from "../system/specs";
import { isV6 } from "./addresses";

export type NetworkPlan =
  { verb: "create" | "keep" | "use" | "rejoin" } | { verb: "recreate"; differences: string[]; movesAddresses: boolean };

/** Options that a daemon adds by itself, and may start to add after an upgrade. */
const FILLED_BY_DAEMON = /^com\.docker\.network\.(enable_ipv[46]|driver\.overlay\.vxlanid_list)$/;

export function planNetwork(
  spec: NetworkSpec,
  seen: { live?: Network; entry?: NetworkEntry; identifier: string; swarm: boolean },
): NetworkPlan {
  const { live, entry } = seen;
  const ours = live !== undefined && isOurs(live, seen.identifier);
  const differences = live ? differencesOf(spec, live, ours, ours ? entry : undefined) : [];
  if (live && !ours) {
    if (differences.length === 0) return { verb: "use" };
    throw inputError(
      `network ${spec.name} ${whyNotOurs(live)}, so it is never recreated, but it differs from the manifest: ` +
        `${differences.join(", ")}. Make the manifest match it, or remove the network.`,
    );
  }
  if (live && differences.length === 0) return { verb: entry?.rejoin ? "rejoin" : "keep" };
  if (spec.driver === "overlay" && !seen.swarm) {
    throw inputError(
      `network ${spec.name} uses the overlay driver, but the daemon is not a manager of a Swarm. ` +
        'Run "docker swarm init" on the host, or use the bridge driver.',
    );
  }
  return live
    ? { verb: "recreate", differences, movesAddresses: movesAddresses(spec, live, entry) }
    : { verb: "create" };
}

/** Whether the network's successor hands out other addresses than it does. */
export function movesAddresses(spec: NetworkSpec, live: Network, entry?: NetworkEntry): boolean {
  const differences = differencesOf(spec, live, true, entry);
  return differences.some((difference) => /^(driver|subnet|gateway|ip_range|aux address) /.test(difference));
}

export function networkEntry(spec: NetworkSpec, context: string, live?: Network, old?: NetworkEntry): NetworkEntry {
  const declared = Object.keys(spec.options ?? {}).sort();
  const undeclared = Object.keys(live?.options ?? {}).filter((name) => !declared.includes(name));
  return { context, keep: spec.keep, declared, filled: live && (old?.filled ?? undeclared.sort()) };
}

/**
 * What the manifest leaves out may have been filled in by the daemon. Only the record can tell that from a field that
 * was dropped from the manifest or added on the host.
 */
export function differencesOf(spec: NetworkSpec, live: Network, ours: boolean, entry?: NetworkEntry): string[] {
  const differences: string[] = [];
  const compare = (field: string, actual: unknown, wanted: unknown): void => {
    if (wanted !== undefined && (actual ?? "") !== wanted)
      differences.push(spec.secret ? `${field} changed` : `${field} ${shown(actual)} -> ${shown(wanted)}`);
  };
  compare("driver", live.driver, spec.driver ?? (ours ? "bridge" : undefined));
  for (const flag of ["internal", "attachable", "ipv6"] as const) {
    compare(flag, live[flag], spec[flag] ?? (ours ? false : undefined));
  }

  const isUnwanted = (name: string): boolean =>
    Boolean(
      entry?.declared.includes(name) || (entry?.filled?.includes(name) === false && !FILLED_BY_DAEMON.test(name)),
    );
  for (const name of new Set([...Object.keys(spec.options ?? {}), ...Object.keys(live.options)])) {
    compare(`option ${name}`, live.options[name], spec.options?.[name] ?? (isUnwanted(name) ? "" : undefined));
  }

  const pools = live.ipam.Config ?? [];
  const pool: Pool =
    pools.find(({ Subnet }) => canonical(Subnet) === canonical(spec.subnet)) ??
    pools.find(({ Subnet }) => isV6(Subnet) === isV6(spec.subnet)) ??
    {};
  const absent = entry ? "" : undefined;
  compare("subnet", canonical(pool.Subnet), canonical(spec.subnet));
  compare("gateway", canonical(pool.Gateway?.split("/")[0]), canonical(spec.gateway));
  compare("ip_range", canonical(pool.IPRange), canonical(spec.ipRange) ?? absent);
  const [present, wanted] = [pool.AuxiliaryAddresses ?? {}, spec.auxAddresses ?? {}];
  for (const name of new Set([...Object.keys(wanted), ...Object.keys(present)])) {
    compare(`aux address ${name}`, canonical(present[name]), canonical(wanted[name]) ?? absent);
  }
  return differences;
}

function shown(value: unknown): string {
  if (value === undefined || value === "") return "none";
  return typeof value === "string" ? maskName(value) : String(value);
}

/** An IPv6 address has many spellings, and the daemon answers in its own. */
function canonical(address?: string): string | undefined {
  if (!address?.includes(":")) return address;
  return address.replace(/^[^/]+/, (ip) => URL.parse(`http://[${ip}]`)?.hostname.slice(1, -1) ?? ip);
}
