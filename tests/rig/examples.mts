import { execFileSync } from "node:child_process";
import { cpSync, existsSync, globSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";

export const REPO = join(import.meta.dirname, "..", "..");

/** Whether the default back end can run here. */
export function hasDockerPlugin(): boolean {
  const plugins = join(process.env.PULUMI_HOME || join(homedir(), ".pulumi"), "plugins");
  const installed = globSync("resource-docker-v*", { cwd: plugins }).map((name) => join(plugins, name));
  return [...(process.env.PATH ?? "").split(delimiter), ...installed].some((folder) =>
    existsSync(join(folder, "pulumi-resource-docker")),
  );
}

/** Copies an example with the rig's images in place of the real ones, and a suffix that makes its Docker names unique. */
export function copyExample(name: string, to: string, suffix: string, swaps: Record<string, string> = {}): void {
  cpSync(join(REPO, "examples", name), to, {
    recursive: true,
    filter: (path) => !/\/(node_modules|venv|sdks)$/.test(path),
  });
  for (const entry of readdirSync(to, { withFileTypes: true, recursive: true })) {
    const path = join(entry.parentPath, entry.name);
    if (!entry.isFile() || !/(\.(ya?ml|ts|py|env)|Dockerfile)$/.test(path)) continue;
    let text = readFileSync(path, "utf8")
      .replace(/(?<!\/)(nginx|node|postgres|traefik):(v?\d[\w.-]*|\$?\{version\})/g, "dockform-rig-$1")
      .replace(new RegExp(`(?<=identifier: "?)${name}|${name}(?=-[a-z$\{])`, "g"), name + suffix)
      .replace("dockform: ../..", `dockform: ${REPO}`);
    for (const [from, replacement] of Object.entries(swaps)) text = text.replaceAll(from, replacement);
    writeFileSync(path, text);
  }
}

/** Fetches a page from inside the daemon's network namespace, where its published ports are. */
export function fetchPage(url: string, host = process.env.DOCKER_HOST ?? "", hostname?: string): string {
  const wget = ["wget", "-qO-", ...(hostname ? ["--header", `Host: ${hostname}`] : []), url];
  return execFileSync("docker", ["-H", host, "run", "--rm", "--network=host", "busybox", ...wget], {
    encoding: "utf8",
  });
}
