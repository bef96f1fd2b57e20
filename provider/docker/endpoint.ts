import { existsSync } from "node:fs";
import { join } from "node:path";
import { sha256 } from "../system/digest";
import { inputError } from "../system/errors";
import type { Connection } from "../system/specs";
import { readBytes } from "../system/text";
import { dockerConfigFolder } from "./config";

export interface Tls {
  folder: string;
  verify: boolean;
  ca?: string;
  cert?: string;
  key?: string;
}

export type Address =
  | { kind: "socket"; path: string }
  | { kind: "tcp"; hostname: string; port?: number }
  | { kind: "ssh"; hostname: string; port?: number; user?: string; socket?: string };

export type Endpoint = Address & { url: string; tls?: Tls; dockerContext?: string };

const DEFAULT_HOST = process.platform === "win32" ? "npipe:////./pipe/docker_engine" : "unix:///var/run/docker.sock";

/** Finds where a context's daemon is, as the Docker CLI would, without contacting it. */
export function resolveEndpoint({ context, host }: Connection): Endpoint {
  if (host === undefined && context !== "default") return namedContext(context);
  const given = host ?? (process.env.DOCKER_HOST || DEFAULT_HOST);
  const address = parseAddress(given);
  const url = given.includes("://") ? given : `tcp://${given}`;
  const verify = Boolean(process.env.DOCKER_TLS_VERIFY);
  if (address.kind !== "tcp" || !(verify || process.env.DOCKER_TLS)) return { ...address, url };
  return { ...address, url, tls: readTls(process.env.DOCKER_CERT_PATH || dockerConfigFolder(), verify) };
}

/** Whether the daemon is on another machine. A Docker context that this machine lacks is for `connect` to report. */
export function isRemote(connection: Connection): boolean {
  try {
    return resolveEndpoint(connection).kind !== "socket";
  } catch {
    return false;
  }
}

/** What leads to the daemon, whoever logs in. */
export function networkAddressOf(address: Address): string {
  if (address.kind === "socket") return address.path;
  return `${address.hostname}:${address.port ?? ""}${(address.kind === "ssh" && address.socket) || ""}`;
}

/** The messages leave the address out, since it may be a secret. */
export function parseAddress(host: string): Address {
  const socket = /^(?:unix|npipe):\/\/(.+)$/.exec(host)?.[1];
  if (socket) return { kind: "socket", path: socket };
  const url = URL.parse(host.includes("://") ? host : `tcp://${host}`);
  if (!url?.hostname || !["tcp:", "ssh:"].includes(url.protocol) || /\s/.test(host)) {
    throw inputError("not a Docker address. Use ssh://user@host, tcp://host:port or unix:///path.");
  }
  if (url.username && !host.includes("://"))
    throw inputError("an address with a user needs ssh:// in front, as in ssh://user@host.");
  const hostname = url.hostname.replace(/^\[|\]$/g, "");
  const port = url.port ? Number(url.port) : undefined;
  if (url.protocol === "tcp:") return { kind: "tcp", hostname, port };
  if (url.password) throw inputError("an ssh:// address cannot hold a password. Use a key.");
  const user = url.username.replaceAll("%40", "@");
  const path = url.pathname.length > 1 ? url.pathname : undefined;
  // These become arguments of ssh, which may put them into a ProxyCommand or the remote shell's command.
  if (!/^[\w:][\w.:-]*$/.test(hostname) || !/^(\w[\w.@-]*)?$/.test(user) || !/^[\w./-]*$/.test(path ?? "")) {
    throw inputError(
      'the user, host and path of an ssh:// address take letters, digits, ".", "_" and "-", and cannot start with "-".',
    );
  }
  return { kind: "ssh", hostname, port, user: user || undefined, socket: path };
}

function namedContext(name: string): Endpoint {
  const contexts = join(dockerConfigFolder(), "contexts");
  const file = join(contexts, "meta", sha256(name), "meta.json");
  if (!existsSync(file)) {
    throw inputError(
      `there is no Docker context "${name}" on this machine. Give the context a "host" in the manifest, ` +
        `or run: docker context create ${name} --docker host=ssh://user@server`,
    );
  }
  const meta = JSON.parse(readBytes(file).toString()) as {
    Endpoints?: { docker?: { Host?: string; SkipTLSVerify?: boolean } };
  };
  const { Host, SkipTLSVerify } = meta.Endpoints?.docker ?? {};
  const url = Host || DEFAULT_HOST;
  const address = parseAddress(url);
  const folder = join(contexts, "tls", sha256(name), "docker");
  const tls = address.kind === "tcp" && (existsSync(folder) || SkipTLSVerify);
  return { ...address, url, dockerContext: name, tls: tls ? readTls(folder, !SkipTLSVerify) : undefined };
}

function readTls(folder: string, verify: boolean): Tls {
  const read = (name: string): string | undefined =>
    existsSync(join(folder, name)) ? readBytes(join(folder, name)).toString() : undefined;
  return { folder, verify, ca: read("ca.pem"), cert: read("cert.pem"), key: read("key.pem") };
}
