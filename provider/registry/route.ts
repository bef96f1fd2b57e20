/** Finds a way to a registry. This machine tries first, since that is quickest. Then it goes as the daemon would. */

import { lookup } from "node:dns/promises";
import { BlockList, isIPv6 } from "node:net";
import type { Daemon } from "../docker/daemon";
import { isRemote } from "../docker/endpoint";
import { DockformError } from "../system/errors";
import { interrupted } from "../system/interrupt";
import { maskName, maskOutput } from "../system/masking";
import { certificatesHere, certificatesOnHost, tlsWith } from "./certificates";
import { hostOf, send, type Transport } from "./http";
import { connectionsFrom } from "./through-host";

const TIME_LIMITS = { first: 3000, last: 15_000 };
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])(:\d+)?$/;
/** What a registry answers at `/v2/`. Any other server is not the one that the daemon means. */
const SIGNS_OF_A_REGISTRY = [200, 401, 403, 429];

export interface Route extends Transport {
  origin: string;
}

/** The registry has not been asked, or its answer is of no use. The daemon itself may still get one. */
export class RegistryNotReached extends DockformError {
  constructor(registry: string, problem: string) {
    super("tool", `${maskName(registry)} ${problem}`);
  }
}

export async function findRoute(registry: string, daemon: Daemon): Promise<Route> {
  const isInsecure = await isInsecureFor(daemon, registry);
  const own = certificatesHere(registry);
  // A way without a function to connect is from this machine, whose loopback is not that of a remote host.
  const fromHere = LOOPBACK.test(registry) && isRemote(daemon.connection) ? [] : [undefined];
  const tryAll = (ways: Transport["connect"][], files: typeof own, limit: number): Promise<Route> => {
    const tls = { ...tlsWith(files), ...(isInsecure && { rejectUnauthorized: false }) };
    return firstThatWorks(
      ways.map((connect) => async (signal) => {
        const secure = probe({ origin: `https://${registry}`, tls, connect }, signal);
        return isInsecure ? secure.catch(() => probe({ origin: `http://${registry}`, tls, connect }, signal)) : secure;
      }),
      limit,
    );
  };
  const asTheDaemon = async (): Promise<Route> => {
    // Without them a route may still work, and the error of one that does not says more.
    const hosts = await certificatesOnHost(daemon, registry).catch(() => []);
    const proxy = LOOPBACK.test(registry) ? undefined : daemon.registries.proxy;
    const ways = [connectionsFrom(daemon), ...(proxy ? [connectionsFrom(daemon, proxy)] : []), ...fromHere];
    return tryAll(ways, [...hosts, ...own], TIME_LIMITS.last);
  };
  return tryAll(fromHere, own, TIME_LIMITS.first)
    .catch(asTheDaemon)
    .catch(({ errors }: AggregateError) => {
      interrupted.throwIfAborted();
      throw new RegistryNotReached(registry, `cannot be reached: ${[...new Set(errors.map(reasonOf))].join("; ")}`);
    });
}

export function reasonOf(error: Error): string {
  if (["AbortError", "TimeoutError"].includes(error.name)) return "it does not answer";
  return error instanceof AggregateError ? reasonOf(error.errors[0]) : maskOutput(error.message);
}

async function firstThatWorks(attempts: ((signal: AbortSignal) => Promise<Route>)[], limit: number): Promise<Route> {
  const found = new AbortController();
  const signal = AbortSignal.any([interrupted, found.signal, AbortSignal.timeout(limit)]);
  const started = attempts.map((attempt) => attempt(signal));
  try {
    return await Promise.any(started);
  } finally {
    found.abort();
    // If this process ended first, a helper that has yet to start would stay on the host.
    await Promise.allSettled(started);
  }
}

async function probe(route: Route, signal: AbortSignal): Promise<Route> {
  signal.throwIfAborted();
  const { status } = await send(new URL("/v2/", route.origin), { signal }, route);
  if (!SIGNS_OF_A_REGISTRY.includes(status)) throw new DockformError("tool", `it answered ${status}`);
  return route;
}

/** The daemon takes any certificate from such a registry, or no TLS at all. It names them, or their ranges of addresses. */
async function isInsecureFor({ registries: { insecure, insecureRanges } }: Daemon, registry: string): Promise<boolean> {
  if (LOOPBACK.test(registry) || insecure.includes(registry)) return true;
  const familyOf = (address: string): "ipv4" | "ipv6" => (isIPv6(address) ? "ipv6" : "ipv4");
  const ranges = new BlockList();
  for (const [base = "", bits] of insecureRanges.map((range) => range.split("/")))
    ranges.addSubnet(base, Number(bits), familyOf(base));
  const addresses = await lookup(hostOf(new URL(`https://${registry}`)), { all: true }).catch(() => []);
  return addresses.some(({ address }) => ranges.check(address, familyOf(address)));
}
