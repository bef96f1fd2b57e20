import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/**
 * Writes keys and an sshd_config for a server on loopback, and a bin/ssh for which the host `box` leads there: ssh
 * finds the user's own configuration by the password file, so only a wrapper can name another.
 */
export function configureSsh(folder: string, port: number, dockerHost: string, settings = ""): void {
  const at = (name: string) => join(folder, name);
  const write = (name: string, ...lines: string[]) => writeFileSync(at(name), lines.join("\n"), { mode: 0o700 });
  mkdirSync(at("bin"), { recursive: true });
  if (process.getuid?.() === 0) mkdirSync("/run/sshd", { recursive: true });
  for (const key of ["host", "user"]) execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", at(key)]);
  const keys = [`HostKey ${at("host")}`, `AuthorizedKeysFile ${at("user.pub")}`, "StrictModes no"];
  write(
    "sshd_config",
    `ListenAddress 127.0.0.1:${port}`,
    ...keys,
    "PidFile none",
    `SetEnv DOCKER_HOST=${dockerHost}`,
    settings,
  );
  write("known_hosts", `[127.0.0.1]:${port} ${readFileSync(at("host.pub"), "utf8")}`);
  const box = ["Host box", "HostName 127.0.0.1", `Port ${port}`, `IdentityFile ${at("user")}`];
  write("config", ...box, `UserKnownHostsFile ${at("known_hosts")}`, "Host *", `UserKnownHostsFile ${at("none")}`);
  const ssh = execFileSync("sh", ["-c", "command -v ssh"], { encoding: "utf8" }).trim();
  write("calls");
  write("bin/ssh", "#!/bin/sh", `echo "$*" >>${at("calls")}`, `exec ${ssh} -F ${at("config")} "$@"`);
}
