import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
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

type Carry = (client: Socket, server: Socket) => void;

/** The same, behind a relay whose `carry` moves each connection's bytes. */
function withRelay(site: Site, daemon: string, carry: Carry, use: (host: string) => Promise<void>): Promise<void> {
  const behindRelay = async (host: string, port: number): Promise<void> => {
    const relay = createServer({ noDelay: true }, (client) =>
      carry(client, connect({ port, host: "127.0.0.1", noDelay: true })),
    );
    const relayPort = String(await portOf(relay));
    for (const name of ["ssh/config", "ssh/known_hosts"])
      site.write(
        name,
        readFileSync(join(site.dir, name), "utf8").replace(new RegExp(`(?<=Port |\\]:)${port}`), relayPort),
      );
    await use(host).finally(() => relay.close());
  };
  return withSsh(site, behindRelay, daemon);
}

export interface Uplink {
  bitsPerSecond: number;
  sent: number;
}

/** SSH behind a link that counts what goes to the server, and lets it pass at a rate that may be changed. */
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
  const carry: Carry = (client, server) => {
    pipeline(client, slowly, server, () => undefined);
    server.pipe(client);
  };
  return withRelay(site, daemon, carry, (host) => use(host, link));
}

export interface DelayedLink {
  /** In milliseconds, in each direction. */
  delay: number;
}

/** SSH behind a link whose delay may be changed. The TCP handshake, which is one more round trip, is not delayed. */
export function withDelay(site: Site, use: (host: string, link: DelayedLink) => Promise<void>): Promise<void> {
  const link: DelayedLink = { delay: 0 };
  const later = (work: () => unknown) => setTimeout(work, link.delay);
  const carry: Carry = (client, server) => {
    for (const [from, to] of [
      [client, server],
      [server, client],
    ] as const) {
      from.on("data", (chunk) => later(() => to.write(chunk)));
      from.on("end", () => later(() => to.end())).on("error", () => to.destroy());
    }
  };
  return withRelay(site, DAEMON, carry, (host) => use(host, link));
}
