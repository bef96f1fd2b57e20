import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Server } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { configureSsh } from "../rig/ssh.mts";
import type { Site } from "./site.mts";

const DAEMON = process.env.DOCKER_HOST ?? "";

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

export async function withSsh(
  site: Site,
  use: (host: string, port: number) => Promise<void>,
  daemon = DAEMON,
): Promise<void> {
  const placeholder = createServer();
  const [folder, port] = [join(site.dir, "ssh"), await portOf(placeholder)];
  configureSsh(folder, port, daemon);
  placeholder.close();
  site.env.PATH = `${folder}/bin:${site.env.PATH}`;
  const sshd = execa("sh", ["-c", 'exec "$(command -v sshd)" -D -e -f sshd_config'], { cwd: folder, reject: false });
  await once(sshd.stderr, "data");
  await use("ssh://box", port).finally(() => sshd.kill());
}

export interface Uplink {
  bitsPerSecond: number;
  sent: number;
}

/** The same, behind a link that counts what goes to the server, and lets it pass at a rate that may be changed. */
export function withUplink(
  site: Site,
  daemon: string,
  use: (host: string, link: Uplink) => Promise<void>,
): Promise<void> {
  const link: Uplink = { bitsPerSecond: Number.POSITIVE_INFINITY, sent: 0 };
  let freeAt = 0;
  const slowly = async function* (chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      link.sent += chunk.length;
      freeAt = Math.max(freeAt, performance.now() - 10) + (8000 * chunk.length) / link.bitsPerSecond;
      if (freeAt > performance.now()) await sleep(freeAt - performance.now());
      yield chunk;
    }
  };
  const behindLink = async (host: string, port: number): Promise<void> => {
    const relay = createServer({ noDelay: true }, (client) => {
      const server = connect({ port, host: "127.0.0.1", noDelay: true });
      pipeline(client, slowly, server, () => undefined);
      server.pipe(client);
    });
    const relayPort = String(await portOf(relay));
    for (const name of ["ssh/config", "ssh/known_hosts"])
      site.write(
        name,
        readFileSync(join(site.dir, name), "utf8").replace(new RegExp(`(?<=Port |\\]:)${port}`), relayPort),
      );
    await use(host, link).finally(() => relay.close());
  };
  return withSsh(site, behindLink, daemon);
}

/** Serves the daemon on loopback, with half the round trip's delay in each direction. `calls` gets each request. */
export async function withDelay(
  roundTrip: number,
  use: (host: string, calls: string[]) => Promise<void>,
): Promise<void> {
  const calls: string[] = [];
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const daemon = connect({ path: DAEMON.replace("unix://", ""), allowHalfOpen: true });
    client.on("data", (chunk) => calls.push(...(chunk.toString("latin1").match(/^[A-Z]+ \S+ HTTP/gm) ?? [])));
    for (const [from, to] of [
      [client, daemon],
      [daemon, client],
    ] as const) {
      from.on("data", (chunk) => setTimeout(() => to.write(chunk), roundTrip / 2));
      from.on("end", () => setTimeout(() => to.end(), roundTrip / 2)).on("error", () => to.destroy());
    }
  });
  await use(`tcp://127.0.0.1:${await portOf(server)}`, calls).finally(() => server.close());
}
