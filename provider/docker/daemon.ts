import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { digestOf } from "../system/digest";
import { DockformError, kindOf, messageOf } from "../system/errors";
import { interrupted, pause } from "../system/interrupt";
import { hide } from "../system/masking";
import type { Environment } from "../system/programs";
import type { Connection } from "../system/specs";
import { withTimeLimit } from "../system/time-limit";
import { activeContextInPlaceOf, DockerIsElsewhere } from "./active-context";
import { type Endpoint, isRemote, networkAddressOf, resolveEndpoint } from "./endpoint";
import { get } from "./get";
import { type Route, socketRoute, tcpRoute } from "./routes";
import { SshConnection } from "./ssh";

/** How long one try at a connection may take. An SSH login can be slow: a jump host, DNS on the server, a hardware key. */
const ATTEMPT_LIMIT = { direct: 6000, ssh: 30_000 };
/** While `connect_timeout` lasts, a direct connection that hangs is tried afresh this often. */
const RETRY_AFTER = 30_000;
const PING_INTERVAL = 3000;
const PING_LIMIT = 30_000;
/** Variables by which Docker's tools pick a daemon. None that is inherited may redirect a context. */
const ROUTING = ["DOCKER_HOST", "DOCKER_CONTEXT", "DOCKER_TLS", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH"];

interface Info {
  ID: string;
  Name: string;
  DockerRootDir: string;
  ServerVersion: string;
  Architecture?: string;
  RegistryConfig?: {
    IndexConfigs?: Record<string, { Name: string; Secure: boolean }>;
    InsecureRegistryCIDRs?: string[] | null;
  };
  HttpProxy?: string;
  HttpsProxy?: string;
  OperatingSystem?: string;
  SecurityOptions?: string[];
  DriverStatus?: [string, string][] | null;
  Swarm?: { ControlAvailable?: boolean };
}

/** An open connection to one Docker daemon. */
export class Daemon {
  readonly docker: Docker;
  /** The ID alone repeats across cloned machines, so the name and the data root are part of this. */
  readonly id: string;
  /** A digest of its address, its name and its data root, which an upgrade of Docker leaves as they are. */
  readonly location: string;
  readonly version: string;
  /** The kernel's name for its processor, such as `armv7l`. */
  readonly machine: string;
  /** The context's `host`, as a command in a message may give it. */
  readonly address?: string;
  readonly swarm: boolean;
  /** It runs with `userns-remap`. */
  readonly remapsOwners: boolean;
  /** Why it cannot use any folder of its machine, if it cannot. */
  readonly confinement?: string;
  /** It has the containerd image store, as a new Docker 29 does. */
  readonly usesContainerdStore: boolean;
  /** What a container must mount to reach this daemon. */
  readonly socketOnHost: string;
  /** The registries that it may reach without TLS, by name and by range of addresses, and its proxy for all. */
  readonly registries: { insecure: string[]; insecureRanges: string[]; proxy?: URL };
  readonly fewCallsAtOnce: boolean;
  /** The Docker CLI's flags that name this daemon, and its certificates. */
  readonly flags: string[];
  /** The IDs of the locks that this process holds there. */
  readonly locks = new Set<string>();
  private readonly loss = new AbortController();
  private readonly stop = new AbortController();
  private readonly cutOff = AbortSignal.any([this.loss.signal, this.stop.signal, interrupted]);
  private readonly leftBehind = new Set<() => string | undefined>();
  private watched = 0;
  private pinging = false;

  constructor(
    route: Route,
    info: Info,
    private readonly label: string,
    readonly connection: Connection,
  ) {
    this.address = connection.secret ? "ADDRESS" : connection.host;
    this.docker = route.docker;
    const digestWith = (first: string): string => digestOf([first, info.Name, info.DockerRootDir]).slice(0, 16);
    this.id = digestWith(info.ID);
    this.location = digestWith(networkAddressOf(resolveEndpoint(connection)));
    this.version = info.ServerVersion;
    this.machine = info.Architecture ?? "";
    this.swarm = Boolean(info.Swarm?.ControlAvailable);
    this.remapsOwners = Boolean(info.SecurityOptions?.includes("name=userns"));
    this.confinement = confinementOf(info);
    this.usesContainerdStore = Boolean(
      info.DriverStatus?.some(([, value]) => value.startsWith("io.containerd.snapshotter")),
    );
    // Where the daemon runs in a virtual machine, this machine's socket only leads there.
    const isInVirtualMachine =
      info.OperatingSystem === "Docker Desktop" || (process.platform !== "linux" && !isRemote(connection));
    this.socketOnHost = (!isInVirtualMachine && route.socket) || "/var/run/docker.sock";
    this.registries = registriesOf(info);
    this.fewCallsAtOnce = route.fewCallsAtOnce;
    this.flags = route.flags;
    setMaxListeners(0, this.loss.signal);
  }

  /** Fires when the daemon stops answering, this run loses its lock or is interrupted, or the work runs out of time. */
  get signal(): AbortSignal {
    return withTimeLimit(this.cutOff);
  }

  /** The deployer's environment, for a program that gets `flags`. */
  get environment(): Environment {
    return { ...process.env, ...Object.fromEntries(ROUTING.map((name) => [name, undefined])) };
  }

  /** Ends the work on this daemon as an interrupt would. */
  stopWork(reason: Error): void {
    this.stop.abort(reason);
  }

  /** Fails `work` if the daemon goes silent. */
  async watch<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.loss;
    signal.throwIfAborted();
    const lost = Promise.withResolvers<never>();
    const onLoss = (): void => lost.reject(signal.reason);
    signal.addEventListener("abort", onLoss);
    this.watched++;
    void this.ping();
    try {
      return await Promise.race([work(), lost.promise]);
    } finally {
      this.watched--;
      signal.removeEventListener("abort", onLoss);
    }
  }

  /** Work that `watch` gives up on cannot report its own state, so the error says `state` in its place. */
  async reportingIfLost<T>(state: () => string | undefined, work: () => Promise<T>): Promise<T> {
    this.leftBehind.add(state);
    return work().finally(() => this.leftBehind.delete(state));
  }

  private async ping(): Promise<void> {
    if (this.pinging) return;
    this.pinging = true;
    try {
      await sleep(PING_INTERVAL, undefined, { ref: false });
      while (this.watched > 0) {
        await this.awaitAnswer();
        await sleep(PING_INTERVAL, undefined, { ref: false });
      }
    } catch (error) {
      const states = [...this.leftBehind].flatMap((state) => state() ?? []);
      const message = [`lost the connection to ${this.label}: ${reasonOf(error)}`, ...states].join("; ");
      this.loss.abort(new DockformError("unreachable", message));
    } finally {
      this.pinging = false;
    }
  }

  /** A ping that breaks or is refused is sent again. The work's own calls fail too, and it must get to undo what it began. */
  private async awaitAnswer(): Promise<void> {
    const limit = AbortSignal.timeout(PING_LIMIT);
    while (this.watched > 0) {
      try {
        return void (await get(this.docker, "/_ping", { abortSignal: limit }));
      } catch (error) {
        if (limit.aborted) throw error;
        await sleep(PING_INTERVAL, undefined, { ref: false });
      }
    }
  }
}

function registriesOf({ RegistryConfig, HttpsProxy, HttpProxy }: Info): Daemon["registries"] {
  const named = Object.values(RegistryConfig?.IndexConfigs ?? {});
  const proxy = HttpsProxy || HttpProxy;
  return {
    insecure: named.filter(({ Secure }) => !Secure).map(({ Name }) => Name),
    insecureRanges: RegistryConfig?.InsecureRegistryCIDRs ?? [],
    proxy: (proxy && URL.parse(proxy.includes("://") ? proxy : `http://${proxy}`)) || undefined,
  };
}

function confinementOf({ SecurityOptions, DockerRootDir, OperatingSystem }: Info): string | undefined {
  if (SecurityOptions?.includes("name=rootless")) return "is rootless";
  if (DockerRootDir.startsWith("/var/snap/")) return "is from snap";
  return OperatingSystem === "Docker Desktop" ? "is Docker Desktop's" : undefined;
}

export async function connect(connection: Connection): Promise<Daemon> {
  const endpoint = resolveEndpoint(connection);
  const place = endpoint.kind === "socket" ? endpoint.path : endpoint.hostname;
  if (connection.secret) for (const form of [place, place.toLowerCase()]) hide(form);
  const label = connection.secret ? "Docker" : `Docker at ${endpoint.url}`;
  const deadline = Date.now() + (connection.connectTimeout ?? 0) * 1000;
  for (;;) {
    const left = deadline - Date.now();
    const wanted = endpoint.kind === "ssh" ? left : Math.min(left, RETRY_AFTER);
    const least = endpoint.kind === "ssh" ? ATTEMPT_LIMIT.ssh : ATTEMPT_LIMIT.direct;
    const timeout = AbortSignal.timeout(Math.ceil(Math.max(least, wanted)));
    try {
      const signal = AbortSignal.any([timeout, interrupted]);
      return new Daemon(...(await reach(endpoint, connection, signal)), label, connection);
    } catch (error) {
      interrupted.throwIfAborted();
      if (error instanceof DockformError && kindOf(error) === "tool") throw error;
      if (Date.now() >= deadline) {
        const active = activeContextInPlaceOf(connection);
        if (active) throw new DockerIsElsewhere(endpoint, active);
        const advice = timeout.aborted ? '. If the host is only slow, raise the context\'s "connect_timeout"' : "";
        throw new DockformError("unreachable", `cannot reach ${label}: ${reasonOf(error)}${advice}`, error);
      }
      await pause(1000);
    }
  }
}

async function reach(endpoint: Endpoint, connection: Connection, signal: AbortSignal): Promise<[Route, Info]> {
  const ask = async (route: Route): Promise<[Route, Info]> => [route, await infoOf(route.docker, signal)];
  if (endpoint.kind === "socket")
    return ask({ ...socketRoute(endpoint.path, { url: endpoint.url }), socket: endpoint.path });
  if (endpoint.kind === "tcp") return ask(tcpRoute(endpoint));
  const ssh = new SshConnection(endpoint, connection.ssh);
  await ssh.open(signal);
  try {
    const forwarded = await ssh.forward();
    const direct =
      forwarded && (await ask({ ...socketRoute(forwarded), socket: ssh.remoteSocket }).catch(() => undefined));
    return (
      direct || (await ask({ ...socketRoute(await ssh.relay(), { fewCallsAtOnce: true }), socket: ssh.remoteSocket }))
    );
  } catch (error) {
    ssh.close();
    throw new DockformError("other", `SSH works, but Docker does not answer for that user (${reasonOf(error)})`, error);
  }
}

/** dockerode's own `info`, like its `ping`, takes no abort signal. */
async function infoOf(docker: Docker, signal: AbortSignal): Promise<Info> {
  const info = await get<Partial<Info>>(docker, "/info", { abortSignal: signal });
  if (!info.ServerVersion) throw new DockformError("other", "what answers there is not a Docker daemon");
  return info as Info;
}

function reasonOf(error: unknown): string {
  const timedOut = error instanceof Error && ["AbortError", "TimeoutError"].includes(error.name);
  return timedOut ? "it does not answer" : messageOf(error);
}
