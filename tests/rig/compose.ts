/** Sets a test up for one version of Compose, and for one stack that it edits and deploys. */
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test, vi } from "vitest";
import { findPlugin } from "../../provider/compose/binary";
import { tolerating } from "../../provider/system/errors";
import { Direct } from "./direct";
import { clientOf, FIRST_HOST, Project } from "./project";

export const CURRENT_COMPOSE = findPlugin("compose") ?? "";
export const OLD_COMPOSE = process.env.RIG_OLD_COMPOSE ?? "";
export const NEEDS_OLD_COMPOSE = !OLD_COMPOSE && "the rig could not install Compose 2.20.3";

/** Gives the project and this process a Docker configuration of their own. Returns its folder. */
export function useDockerConfig(p: Project, compose = CURRENT_COMPOSE, config = {}) {
  const folder = join(p.home, "docker-config");
  mkdirSync(join(folder, "cli-plugins"), { recursive: true });
  symlinkSync(compose, join(folder, "cli-plugins", "docker-compose"));
  writeFileSync(join(folder, "config.json"), JSON.stringify(config));
  p.env.DOCKER_CONFIG = folder;
  vi.stubEnv("DOCKER_CONFIG", folder);
  return folder;
}

/** A project with the one stack `web§`, which does not wait for its services unless `entry` says so. */
export function oneStack(document: object, { entry = {}, host = FIRST_HOST, compose = "" } = {}) {
  const p = new Project({}, host);
  const file = (name: string, content: unknown) => p.write({ [`default/web§/${name}`]: content });
  const edit = (changed: object) => file("compose.yaml", changed);
  if (compose) useDockerConfig(p, compose);
  p.manifest({}, { stacks: { "default/web§": { wait: false, ...entry } } });
  edit(document);
  const exec = (service: string, script: string) => p.docker("exec", `web§-${service}-1`, "sh", "-c", script);
  return { p, file, edit, exec, direct: new Direct(p) };
}

/** As `p.inspect`, for a container that may not exist. It starts no program, so it is fit for polling. */
export async function detailsOf(p: Project, name: string) {
  const details = await tolerating([404], clientOf(p.host).getContainer(p.expand(name)).inspect());
  return details && JSON.parse(p.contract(JSON.stringify(details)));
}

/** Defines the same tests for the newest Compose and for the oldest. */
export function onEachCompose(define: (it: (name: string, body: () => unknown) => void, compose: string) => void) {
  describe.for([
    ["the current Compose", CURRENT_COMPOSE],
    ["Compose 2.20.3", OLD_COMPOSE],
  ])("on %s", ([, compose]) => {
    define((name, body) => test(name, ({ skip }) => (compose ? body() : skip(NEEDS_OLD_COMPOSE))), compose);
  });
}
