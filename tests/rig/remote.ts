/** A project in git, on a host that cannot see it. */
import { onTestFinished } from "vitest";
import { Direct } from "./direct";
import { FIRST_HOST, Project, SECOND_HOST } from "./project";
import { proxy } from "./servers";

/** It has the stack `web§`. Stacks do not wait for their services unless their entry says so. */
export async function remoteProject(
  files: Record<string, unknown>,
  { host = SECOND_HOST || FIRST_HOST, context = {}, rest = {} } = {},
) {
  const p = new Project({}, host);
  const link = await proxy(host);
  const address = `tcp://127.0.0.1:${link.port}`;
  const declare = (entries: Record<string, object> = { "web§": {} }, more = {}) => {
    const stacks = Object.entries(entries).map(([name, entry]) => [`default/${name}`, { wait: false, ...entry }]);
    p.manifest({ host: address, ...context, ...more }, { stacks: Object.fromEntries(stacks), ...rest });
  };
  /** Writes files into the stack's folder. */
  const write = (some: Record<string, unknown>) =>
    p.write(Object.fromEntries(Object.entries(some).map(([name, content]) => [`default/web§/${name}`, content])));
  const shell = (script: string) => p.run("sh", ["-ec", `cd default/web§; ${script}`]);
  const track = () => p.run("sh", ["-c", "git init -q; git add -A"]);
  const exec = (service: string, script: string) => p.docker("exec", `web§-${service}-1`, "sh", "-c", script);
  onTestFinished(async () => void (await p.onHost("rm -rf t§ .dockform-t§")));
  declare();
  write(files);
  await track();
  return {
    p,
    link,
    address,
    declare,
    write,
    shell,
    track,
    exec,
    direct: new Direct(p),
    onHost: (script: string) => p.onHost(script),
  };
}

export const MIRROR = "/var/lib/dockform/t§";
export const FOLDER = `${MIRROR}/default/web§`;
