import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { DockformError } from "../system/errors";
import { pause } from "../system/interrupt";
import { maskOutput } from "../system/masking";
import { requireProgram, runProgram } from "../system/programs";
import { scratchPath } from "../system/scratch";
import type { Connection } from "../system/specs";
import type { Address } from "./endpoint";

type SshAddress = Extract<Address, { kind: "ssh" }>;

/**
 * Prints where the remote user's Docker is, then holds the connection open until its input closes. That input is a
 * pipe from this process, so the connection ends with it, even after SIGKILL.
 */
const HOLD = `sh -c 'echo "dockform=\${DOCKER_HOST:-$(docker context inspect --format "{{.Endpoints.docker.Host}}" 2>/dev/null)}"; exec cat >/dev/null'`;
/** A key with a forced command never runs HOLD, so its answer is awaited only this long. */
const ANSWER_WAIT = 3000;

/** One connection of the system's `ssh`, which everything that talks to the host's daemon shares. */
export class SshConnection {
  private readonly ssh = requireProgram("ssh");
  private readonly control = scratchPath("ssh");
  private master?: ChildProcess;
  remoteSocket?: string;

  constructor(
    private readonly address: SshAddress,
    private readonly keys: Connection["ssh"],
  ) {}

  async open(signal: AbortSignal): Promise<void> {
    const keyFile = scratchPath("key");
    const args = [
      ...options("ControlMaster=yes", "ControlPersist=no", "ServerAliveInterval=10", "ServerAliveCountMax=3"),
      ...this.keyOptions(keyFile),
      ...this.target(),
      HOLD,
    ];
    // In a process group of its own it outlives a Ctrl-C, and the clean-up can still reach the host.
    const master = spawn(this.ssh, args, { detached: true });
    this.master = master;
    let output = "";
    let complaints = "";
    let ended = false;
    master.stdout.on("data", (chunk: Buffer) => (output += chunk));
    master.stderr.on("data", (chunk: Buffer) => (complaints = (complaints + chunk).slice(-2000)));
    master.stdin.on("error", () => undefined);
    master.on("error", (error) => (complaints = error.message)).on("close", () => (ended = true));
    try {
      let connectedAt: number | undefined;
      const answer = (): RegExpExecArray | null => /dockform=(.*)\n/.exec(output);
      while (!answer() && Date.now() - (connectedAt ?? Number.POSITIVE_INFINITY) < ANSWER_WAIT) {
        if (ended) throw new DockformError("unreachable", explain(complaints));
        signal.throwIfAborted();
        if (existsSync(this.control)) connectedAt ??= Date.now();
        await pause(10);
      }
      const remote = answer()?.[1];
      const socket = remote === "" ? "/var/run/docker.sock" : /^unix:\/\/([\w./-]+)$/.exec(remote ?? "")?.[1];
      this.remoteSocket = this.address.socket ?? socket;
    } catch (error) {
      this.close();
      throw error;
    } finally {
      rmSync(keyFile, { force: true });
    }
    for (const handle of [master, master.stdin, master.stdout, master.stderr])
      (handle as ChildProcess | Socket).unref();
  }

  /** A local socket that leads to the daemon's. Only using it shows whether the server allows that. */
  async forward(): Promise<string | undefined> {
    if (!this.remoteSocket) return undefined;
    const local = scratchPath("docker");
    const request = ["-O", "forward", "-L", `${local}:${this.remoteSocket}`];
    // Without the user's configuration, whose own forwardings would be asked for too.
    const result = await runProgram(this.ssh, ["-F", "none", "-S", this.control, ...request, "--", "master"]);
    return result.ok ? local : undefined;
  }

  /** A local socket that runs `docker system dial-stdio` for each client, for servers that forbid forwarding. */
  async relay(): Promise<string> {
    const local = scratchPath("relay");
    const host = this.address.socket ? ` --host unix://${this.address.socket}` : "";
    const args = [...options("ControlMaster=no"), ...this.target(), `docker${host} system dial-stdio`];
    const server = createServer({ allowHalfOpen: true }, (client) => {
      const session = spawn(this.ssh, args, { stdio: [client, client, "ignore"], detached: true });
      session.on("error", () => undefined).unref();
      client.destroy();
    });
    // The child must get the client's first bytes, so this process may not read them.
    Object.assign(server, { pauseOnConnect: true });
    await once(server.listen(local).unref(), "listening");
    return local;
  }

  close(): void {
    this.master?.kill();
  }

  private target(): string[] {
    const { hostname, port, user } = this.address;
    return [
      ...["-T", "-S", this.control],
      ...options("BatchMode=yes", "ClearAllForwardings=yes", "RemoteCommand=none"),
      ...(user ? ["-l", user] : []),
      ...(port ? ["-p", String(port)] : []),
      ...["--", hostname],
    ];
  }

  private keyOptions(keyFile: string): string[] {
    const args: string[] = [];
    if (this.keys?.privateKey) {
      writeFileSync(keyFile, `${this.keys.privateKey.trim()}\n`, { mode: 0o600 });
      args.push("-i", keyFile, ...options("IdentitiesOnly=yes"));
    }
    if (this.keys?.hostKey) {
      const knownHosts = scratchPath("known_hosts");
      writeFileSync(knownHosts, this.keys.hostKey.trim().replace(/^/gm, "dockform-host ").concat("\n"));
      args.push(
        ...options(`UserKnownHostsFile="${knownHosts}"`, "GlobalKnownHostsFile=/dev/null"),
        ...options("HostKeyAlias=dockform-host", "StrictHostKeyChecking=yes", "CheckHostIP=no", "UpdateHostKeys=no"),
      );
    }
    return args;
  }
}

function options(...settings: string[]): string[] {
  return settings.flatMap((setting) => ["-o", setting]);
}

function explain(complaints: string): string {
  if (complaints.includes("HOST IDENTIFICATION HAS CHANGED")) {
    return "Host key verification failed: the server's key is not the one that is known for it";
  }
  if (complaints.includes("Host key verification failed")) {
    return "Host key verification failed: the server's key is not known. Connect once with ssh, or set ssh.host_key";
  }
  return maskOutput(complaints).trim().split(/\r?\n/).slice(-3).join(" ") || "ssh ended without a message";
}
