import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { configureSsh } from "../rig/ssh.mts";
import type { Site } from "./site.mts";

const DAEMON = process.env.DOCKER_HOST ?? "";

async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

export async function withSsh(site: Site, use: (host: string) => Promise<void>): Promise<void> {
  const placeholder = createServer();
  const folder = join(site.dir, "ssh");
  configureSsh(folder, await portOf(placeholder), DAEMON);
  placeholder.close();
  site.env.PATH = `${folder}/bin:${site.env.PATH}`;
  const sshd = execa("sh", ["-c", 'exec "$(command -v sshd)" -D -e -f sshd_config'], { cwd: folder, reject: false });
  await once(sshd.stderr, "data");
  await use("ssh://box").finally(() => sshd.kill());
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
