/** A real image registry on the loopback of a daemon's own network namespace. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { onTestFinished } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { clientOf, NEEDS_RIG, type Project, SECOND_HOST } from "./project";
import { until } from "./servers";

export const NEEDS_REGISTRY =
  (!SECOND_HOST && NEEDS_RIG) || (!findProgram("docker-registry") && "docker-registry is not installed");
export const LOGIN = { username: "reader", password: "open-sesame" };
/** The bcrypt hash of that password, which is the only kind that the registry reads. */
const PASSWORD_HASH = "$2b$04$arODVP8iy8zvEvZWfwvBDuNGee1t5BYAra.scOA2UGwjD5Oaah2EG";

/** The arguments of `nsenter` that run a program where the daemon's loopback and published ports are. */
export function besideDaemon(host: string) {
  const pid = readFileSync(host.replace("unix://", "").replace(/sock$/, "pid"), "utf8").trim();
  return [`--net=/proc/${pid}/ns/net`];
}

/** Makes a busybox whose file /v holds the text. It runs no container, and no builder's cache holds on to its layer. */
export async function makeImage(p: Project, tag: string, text: string) {
  const file = join(p.home, "v");
  writeFileSync(file, `${p.expand(text)}\n`);
  const container = await clientOf(p.host).createContainer({ Image: "busybox", name: `image${p.suffix}` });
  await p.docker("cp", file, `${container.id}:/v`);
  await p.docker("commit", "--message=§", container.id, tag);
  await container.remove();
}

/** `tls` is the registry's own setting of that name. */
export async function startRegistry(p: Project, { login = false, ip = "127.0.0.1", tls = undefined } = {}) {
  const htpasswd = { realm: "test", path: p.path("htpasswd") };
  const address = `${ip}:${10_000 + Math.floor(Math.random() * 10_000)}`;
  p.write({
    htpasswd: `${LOGIN.username}:${PASSWORD_HASH}\n`,
    "registry.yml": {
      version: "0.1",
      storage: { filesystem: { rootdirectory: p.path("registry") } },
      http: { addr: address, tls },
      ...(login && { auth: { htpasswd } }),
    },
  });
  const server = execa("nsenter", [...besideDaemon(p.host), "docker-registry", "serve", p.path("registry.yml")], {
    all: true,
    reject: false,
  });
  let log = "";
  server.all.on("data", (chunk) => (log += chunk));
  const stop = async () => void (server.kill() && (await server));
  onTestFinished(stop);
  await until(() => log.includes("listening on"));

  /** Pushes a busybox whose file /v holds the text, and leaves the daemon's own tag as it was. */
  const publish = async (name: string, text: string) => {
    const tag = `${address}/${name}`;
    const before = await p.docker("images", "--quiet", tag);
    await makeImage(p, tag, text);
    await p.docker("push", tag);
    await p.docker("rmi", tag);
    if (before) await p.docker("tag", before, tag);
    return tag;
  };
  const auths = { [address]: { auth: btoa(`${LOGIN.username}:${LOGIN.password}`) } };
  return { address, auths, publish, stop, log: () => log };
}
