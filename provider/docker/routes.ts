/** The ways to a daemon: a client for its API, and the flags that send Docker's own programs there too. */

import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import { resolve } from "node:path";
import { inspect } from "node:util";
import type Docker from "dockerode";
import { deferring } from "../system/deferred-modules";
import { limitCalls } from "./call-limits";
import type { Endpoint, Tls } from "./endpoint";

/** The builder of dockerode, with gRPC, and its own SSH client. */
const UNUSED_BY_US = [["./session"], ["./buildkit"], ["tar-fs"], ["docker-modem", "./ssh"]].map((names) => [
  "dockerode",
  ...names,
]);

export interface Route {
  docker: Docker;
  /** What sends Compose to the same daemon. */
  flags: string[];
  /** Each call costs an SSH session, of which a server allows few. */
  fewCallsAtOnce: boolean;
  /** The daemon's socket on its own machine, if the way there shows it. */
  socket?: string;
}

export function socketRoute(path: string, { url = `unix://${path}`, fewCallsAtOnce = false } = {}): Route {
  // Over SSH, each new connection costs a round trip.
  const agent = new HttpAgent({ keepAlive: true, maxFreeSockets: fewCallsAtOnce ? 2 : 8 });
  return { docker: client({ socketPath: path, agent }), flags: ["--host", url], fewCallsAtOnce };
}

export function tcpRoute({ hostname, port, tls, url, dockerContext }: Extract<Endpoint, { kind: "tcp" }>): Route {
  const agent = tls
    ? new HttpsAgent({ keepAlive: true, ca: tls.ca, cert: tls.cert, key: tls.key, rejectUnauthorized: tls.verify })
    : new HttpAgent({ keepAlive: true });
  const protocol = tls ? "https" : "http";
  const host = `${protocol}://${hostname.includes(":") ? `[${hostname}]` : hostname}`;
  const docker = client({ host, port: port ?? (tls ? 2376 : 2375), protocol, agent });
  const flags = dockerContext ? ["--context", dockerContext] : ["--host", url, ...(tls ? tlsFlags(tls) : [])];
  return { docker, flags, fewCallsAtOnce: false };
}

function tlsFlags({ verify, folder, ca, cert, key }: Tls): string[] {
  const file = (flag: string, name: string, content?: string): string[] =>
    content ? [flag, resolve(folder, name)] : [];
  return [
    verify ? "--tlsverify" : "--tls",
    ...file("--tlscacert", "ca.pem", ca),
    ...file("--tlscert", "cert.pem", cert),
    ...file("--tlskey", "key.pem", key),
  ];
}

/** dockerode fills its options from DOCKER_HOST and its relatives, so that one is hidden while it does. */
function client(options: Docker.DockerOptions & { agent: HttpAgent }): Docker {
  const Dockerode = deferring(UNUSED_BY_US, () => require("dockerode") as typeof Docker);
  // For a debug line that it never prints, it inspects each request in full depth, down to all of the agent's sockets.
  Object.assign(options.agent, { [inspect.custom]: () => "agent" });
  const inherited = process.env.DOCKER_HOST;
  delete process.env.DOCKER_HOST;
  try {
    return limitCalls(new Dockerode(options));
  } finally {
    if (inherited !== undefined) process.env.DOCKER_HOST = inherited;
  }
}
