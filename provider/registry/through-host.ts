/** Makes connections from the daemon's own machine, for a registry that only that one can reach. */

import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { isIP } from "node:net";
import { addAbortSignal, Duplex } from "node:stream";
import type { Daemon } from "../docker/daemon";
import { framesOf } from "../docker/frames";
import { scriptOptions, startAttached } from "../docker/shell";
import { DockformError } from "../system/errors";
import { maskOutput } from "../system/masking";
import { type Connect, hostOf } from "./http";

/** The helper ends with its connection, or after five minutes if this machine has gone silent. */
const CONNECT = 'exec timeout 300 nc -w 10 "$0" "$1"';

/** With `proxy`, the host's connections go through that HTTP proxy. */
export function connectionsFrom(daemon: Daemon, proxy?: URL): Connect {
  return async (host, port, signal) => {
    const [first, firstPort] = proxy ? [hostOf(proxy), Number(proxy.port) || 80] : [host, port];
    const socket = await connectFromHost(daemon, first, firstPort);
    if (signal) addAbortSignal(signal, socket);
    return proxy ? askProxyFor(host, port, socket) : socket;
  };
}

async function connectFromHost(daemon: Daemon, host: string, port: number): Promise<Duplex> {
  const options = scriptOptions(daemon, CONNECT, [], [host, String(port)]);
  const { stream } = await startAttached(daemon, {
    ...options,
    NetworkDisabled: false,
    HostConfig: { ...options.HostConfig, NetworkMode: "host", UsernsMode: "host" },
  });
  const socket = new Duplex({
    read: () => undefined,
    write: (chunk, _encoding, done) => void stream.write(chunk, done),
    destroy: (error, done) => {
      stream.destroy();
      done(error);
    },
  });
  const passOn = async (): Promise<void> => {
    for await (const { isError, data } of framesOf(stream)) {
      if (isError) throw new DockformError("tool", maskOutput(data.toString()).trim());
      socket.push(data);
    }
    socket.push(null);
  };
  passOn().catch((error: Error) => socket.destroy(error));
  return socket.on("error", () => undefined);
}

async function askProxyFor(host: string, port: number, socket: Duplex): Promise<Duplex> {
  if (socket.errored) throw socket.errored;
  const path = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const asking = request({ method: "CONNECT", path, headers: { host: path }, createConnection: () => socket });
  const [{ statusCode }] = (await once(asking.end(), "connect")) as [IncomingMessage];
  if (statusCode === 200) return socket;
  socket.destroy();
  throw new DockformError("tool", `the daemon's proxy answered ${statusCode}`);
}
