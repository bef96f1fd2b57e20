import { once } from "node:events";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createServer as createTlsServer } from "node:tls";
import { execa, execaSync } from "execa";
import { onTestFinished, vi } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { REPO } from "./examples.mts";
import type { Project } from "./project";
import { configureSsh } from "./ssh.mts";

export const NEEDS_SSHD = !findProgram("sshd") && "sshd is not installed";

export async function listen(server: Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

export async function freePort() {
  const server = createServer();
  const port = await listen(server);
  server.close();
  return port;
}

/**
 * Serves a daemon's socket on a loopback port, since the daemon's own ports are inside its network namespace.
 * `onData` sees the traffic, and may cut or freeze it.
 */
export async function proxy(host: string, tls?: object) {
  const sockets = new Set<Socket>();
  const control = {
    port: 0,
    sent: 0,
    received: 0,
    requests: [] as string[],
    onData: (_from: Socket) => {},
    frozen: false,
    /** As a network that has gone: nothing passes any more, not even the end of a connection. */
    silence: () => {
      for (const socket of sockets) socket.removeAllListeners("end").removeAllListeners("close").pause();
    },
    cut: () => {
      for (const socket of sockets) socket.destroy();
    },
  };
  const serve = (client: Socket) => {
    const daemon = connect({ path: host.replace("unix://", ""), allowHalfOpen: true });
    for (const [from, to] of [
      [client, daemon],
      [daemon, client],
    ] as const) {
      sockets.add(from);
      from
        .on("error", () => to.destroy())
        .on("close", () => to.end())
        .on("end", () => to.end());
      from.on("data", (chunk) => {
        control[from === client ? "sent" : "received"] += chunk.length;
        if (from === client)
          control.requests.push(
            ...(/^(GET|POST|PUT|DELETE|HEAD) \S+/.exec(chunk.toString("latin1", 0, 300))?.slice(0, 1) ?? []),
          );
        control.onData(from);
        if (control.frozen || to.destroyed || to.write(chunk)) return;
        from.pause();
        to.once("drain", () => from.resume());
      });
    }
  };
  const options = { allowHalfOpen: true, ...tls };
  control.port = await listen(tls ? createTlsServer(options, serve) : createServer(options, serve));
  onTestFinished(control.cut);
  return control;
}

/** A certificate authority, with a server's and a client's certificate under the names that Docker expects. */
export function certificates(folder: string, serverAddress = "127.0.0.1") {
  mkdirSync(folder, { recursive: true });
  const issue = (name: string, cert: string, key: string, ...more: string[]) =>
    execaSync(
      "openssl",
      [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-subj",
        `/CN=${name}`,
        "-out",
        cert,
        "-keyout",
        key,
        ...more,
      ],
      { cwd: folder },
    );
  const signed = ["-CA", "ca.pem", "-CAkey", "ca-key.pem", "-addext", "basicConstraints=CA:FALSE"];
  issue("authority", "ca.pem", "ca-key.pem");
  issue("server", "server.pem", "server-key.pem", ...signed, "-addext", `subjectAltName=IP:${serverAddress}`);
  issue("client", "cert.pem", "key.pem", ...signed);
  const read = (name: string) => readFileSync(join(folder, name));
  return { ca: read("ca.pem"), cert: read("server.pem"), key: read("server-key.pem"), requestCert: true };
}

/** A stock sshd in front of a daemon. For the project's `ssh`, the host `box` leads there. */
export async function sshServer(project: Project, host: string, settings = "") {
  const port = await freePort();
  const at = (name: string) => join(project.home, `ssh-${port}`, name);
  configureSsh(at(""), port, host, settings);
  project.env.PATH = `${at("bin")}:${process.env.PATH}`;
  const hostKey = readFileSync(at("host.pub"), "utf8");
  const calls = () => readFileSync(at("calls"), "utf8");

  let log = "";
  let pid = 0;
  const children = (parent: number): number[] =>
    execaSync("pgrep", ["-P", String(parent)], { reject: false })
      .stdout.split("\n")
      .filter(Boolean)
      .map(Number);
  return {
    port,
    hostKey,
    knownHosts: at("known_hosts"),
    privateKey: readFileSync(at("user"), "utf8"),
    url: `ssh://${userInfo().username}@127.0.0.1:${port}`,
    attempts: () => calls().split("ControlMaster=yes").length - 1,
    keyFiles: () => [...calls().matchAll(/ -i (\S+)/g)].map((match) => match[1] as string),
    logins: () => log.split("Accepted publickey").length - 1,
    /** The server's processes for the connections that are open. */
    sessions: () => children(pid),
    drop: () => {
      for (const session of children(pid)) process.kill(session, "SIGKILL");
    },
    stop: () => process.kill(pid),
    async start() {
      log = "";
      const sshd = execa(findProgram("sshd") as string, ["-D", "-e", "-f", at("sshd_config")], { reject: false });
      pid = sshd.pid as number;
      sshd.stderr.on("data", (chunk) => (log += chunk));
      onTestFinished(() => void sshd.kill());
      await until(() => log.includes("Server listening"));
      return this;
    },
  };
}

/** A daemon for one test alone, which it may kill, restart or put into a Swarm. `atEnd` is given what stops it. */
export async function ownDaemon({
  isOld = false,
  userns = false,
  isSmall = false,
  liveRestore = false,
  atEnd = (stop: () => Promise<void>) => onTestFinished(stop, 120_000),
} = {}) {
  const name = `${isOld ? "old" : "t"}${process.pid}${userns ? "-userns" : isSmall ? "-small" : liveRestore ? "-live" : ""}`;
  const rig = async (verb: string) => (await execa(join(REPO, "scripts/rig"), [verb, name])).stdout;
  atEnd(async () => void (await rig("stop")));
  const host = await rig("start");
  const pidFile = host.replace("unix://", "").replace(/sock$/, "pid");
  return {
    host,
    restart: () => rig("start"),
    /** As a crash: its containers run on until it is restarted. */
    kill: () => process.kill(Number(readFileSync(pidFile, "utf8")), "SIGKILL"),
  };
}

export function until(condition: () => unknown) {
  // Many conditions start the Docker CLI or a container, and would starve what they wait for. So a slow one rests longer.
  const ask = async () => {
    const started = performance.now();
    const answer = await condition();
    if (!answer) await sleep(Math.min(2 * (performance.now() - started), 600));
    return answer;
  };
  return vi.waitUntil(ask, { timeout: 120_000, interval: 150 });
}

/** Gives the project a Docker configuration of its own, with these named contexts. */
export async function dockerContexts(project: Project, contexts: Record<string, string>) {
  const config = join(project.home, "docker");
  mkdirSync(config);
  symlinkSync(join(process.env.DOCKER_CONFIG ?? "", "cli-plugins"), join(config, "cli-plugins"));
  project.env.DOCKER_CONFIG = config;
  for (const [name, host] of Object.entries(contexts))
    await project.docker("context", "create", name, "--docker", `host=${host}`);
}
