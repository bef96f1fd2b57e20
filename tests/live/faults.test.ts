import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { sha256 } from "../../provider/system/digest";
import { Direct } from "../rig/direct";
import { CLI, external, FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { NEEDS_SSHD, ownDaemon, proxy, sshServer, until } from "../rig/servers";

const DATA = randomBytes(4e6);

const declare = (p: Project, host: string) => p.manifest({ host }, { stacks: { "default/web§": { wait: false } } });

/** Applies a small fileset, then starts a large sync to `address`, through a proxy that calls `fault` in the middle of it. */
async function midSync(p: Project, link, address: string, fault: () => unknown) {
  p.write({
    "default/web§/compose.yaml": {
      services: { app: { ...offline, volumes: ["web§_conf:/conf"] } },
      volumes: external("web§_conf"),
    },
    "default/web§/volumes/conf/a": "old",
  });
  declare(p, p.host);
  await new Direct(p).up();
  await p.docker("exec", "web§-app-1", "sh", "-c", "echo own >/conf/own");
  declare(p, address);
  p.write({ "default/web§/volumes/conf/a": DATA });
  const failing = p.start("node", [CLI, "apply", "--skip-confirmation"]);
  link.onData = () => (link.frozen = link.sent > 1e6);
  await until(() => link.frozen);
  link.onData = () => {};
  await fault();
  const { exitCode, all } = await failing;
  link.frozen = false;
  link.cut();
  expect([exitCode, all]).toEqual([69, expect.stringMatching(/error: default\/web§?.*connection/)]);

  expect(await p.effectsOf(() => p.dockform("apply --skip-confirmation"))).toEqual({ "web§-app-1": "restarted" });
  expect(await p.dockform("plan")).toBe("No changes.");
  expect(await p.inVolume("web§_conf", "sha256sum a; cat own")).toBe(`${sha256(DATA)}  a\nown`);
  // A daemon that removes a container while it starts up may go on listing it, so each one is looked up.
  const users = "docker ps -aq --filter=volume=web§_conf | xargs docker inspect --format={{.Name}} 2>/dev/null; true";
  expect((await p.run("sh", ["-c", users])).trim()).toBe("/web§-app-1");
}

test("the daemon restarts in mid-sync", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const daemon = await ownDaemon();
  const p = new Project({}, daemon.host);
  const link = await proxy(daemon.host);
  await midSync(p, link, `tcp://127.0.0.1:${link.port}`, daemon.restart);
});

test("SSH drops in mid-sync", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const p = new Project();
  const link = await proxy(FIRST_HOST);
  const server = await (await sshServer(p, `tcp://127.0.0.1:${link.port}`)).start();
  await midSync(p, link, "ssh://box", server.drop);
  await until(() => server.sessions().length === 0);
});

test("the host goes silent in mid-sync", async () => {
  const p = new Project();
  const link = await proxy(FIRST_HOST);
  await midSync(p, link, `tcp://127.0.0.1:${link.port}`, () => {});
});
