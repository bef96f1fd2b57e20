/** What a change, or a failed one, means for the services around it. */

import { expect, test } from "vitest";
import { onEachCompose, oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { external, idle, offline, Project } from "../rig/project";

function project(services, more = {}) {
  const p = new Project();
  const compose = (changed, rest = more) => p.write({ "default/web§/compose.yaml": { services: changed, ...rest } });
  compose(services);
  p.manifest({}, { stacks: { "default/web§": { wait: false } } });
  return { p, compose, direct: new Direct(p) };
}

const recipe = (version) => ({ "default/web§/src/Dockerfile": `FROM busybox\nENV VERSION=${version}` });
const built = { ...offline, image: "built§", build: "src" };

test("going back after a failed run brings the old build and config back", async () => {
  const app = { ...built, configs: ["c"] };
  const configs = (content) => ({ configs: { c: { content } } });
  const { p, compose, direct } = project({ app }, configs("one"));
  p.write(recipe(1));
  await direct.up();
  p.write(recipe(2));
  compose({ app, broken: { ...offline, command: ["/absent"], depends_on: ["app"] } }, configs("two"));
  await expect(direct.up()).rejects.toThrow("cannot start container web§-broken-1");
  p.write(recipe(1));
  compose({ app });
  await direct.converge();
  expect(await p.docker("exec", "web§-app-1", "sh", "-c", "echo $VERSION; cat /c")).toBe("1\none");
});

test("a killed run's replacement gets its own name, and beside a running or stopped original leaves one container", async () => {
  const { p, compose, direct } = project({ renamed: offline, running: offline, stopped: offline });
  await direct.up();
  const changed = { ...offline, hostname: "two" };
  compose({ renamed: { ...changed, labels: { "io.dockform.identifier": "t§" } } });
  await p.docker("compose", "--project-directory=default/web§", "create");
  await p.docker("rename", "web§-renamed-1", "0123456789ab_web§-renamed-1");
  for (const name of ["running", "stopped"]) {
    const { Id, Config } = await p.inspect(`web§-${name}-1`);
    const labels = {
      ...Config.Labels,
      "com.docker.compose.config-hash": "new",
      "com.docker.compose.replace": `${name}-1`,
    };
    const flags = Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`);
    await p.docker("create", `--name=${Id.slice(0, 12)}_web§-${name}-1`, "--network=none", ...flags, "busybox");
  }
  await p.docker("stop", "web§-stopped-1");

  compose({ renamed: changed, running: changed, stopped: changed });
  const lines = await direct.converge();
  expect(lines).toContain("default/web§ recreate renamed: its last recreation was cut short");
  expect(lines.join()).not.toContain("replica");
  expect(await p.names("container")).toEqual(["web§-renamed-1", "web§-running-1", "web§-stopped-1"]);
  for (const name of ["running", "stopped"]) expect(await p.docker("exec", `web§-${name}-1`, "hostname")).toBe("two");
});

test("a service in another's network follows its hot restart, and its cold one", async () => {
  const { p, direct } = project(
    { vpn: { ...idle, volumes: ["conf:/c"] }, app: { ...idle, network_mode: "service:vpn" } },
    { volumes: { conf: {} } },
  );
  p.write({ "default/web§/volumes/conf/a": "first" });
  await direct.up();
  for (const [mode, line] of [
    ["hot", "default/web§ restart app: it depends on vpn"],
    ["cold", "default/web§/conf update a; stop and start vpn, app"],
  ]) {
    p.manifest({}, { stacks: { "default/web§": { wait: false, filesets: { conf: { apply_mode: mode } } } } });
    p.write({ "default/web§/volumes/conf/a": mode });
    expect(await direct.converge()).toContain(line);
    expect(await p.docker("exec", "web§-app-1", "ls", "/sys/class/net")).toContain("eth0");
  }
});

test.for([
  ["service_completed_successfully", { command: ["sh", "-c", "echo no such table; exit 3"] }],
  [
    "service_healthy",
    {
      command: ["sh", "-c", "echo no such table; sleep 600"],
      healthcheck: { test: "false", interval: "1s", retries: 1 },
    },
  ],
])("a dependency that misses %s shows its log", async ([condition, db]) => {
  const { direct } = project({ db: { ...offline, ...db }, app: { ...offline, depends_on: { db: { condition } } } });
  await expect(direct.up()).rejects.toThrow(/db \(web§-db-1\) failed.*\n {2}\| no such table/s);
});

test("a Compose network that another stack uses is not changed under it, and the advice works", async () => {
  const app = { ...idle, networks: ["edge§"] };
  const { p, compose, direct } = project({ app }, { networks: { "edge§": { name: "edge§" } } });
  p.write({ "other/api§/compose.yaml": { services: { app }, networks: external("edge§") } });
  const declare = (networks) => {
    const stacks = { "default/web§": { wait: false }, "other/api§": { wait: false } };
    p.write({
      "dockform.yml": { identifier: "t§", contexts: { other: { host: p.host }, default: { networks } }, stacks },
    });
  };
  declare({});
  await direct.up();
  compose({ app }, { networks: { "edge§": { name: "edge§", attachable: true } } });
  expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("while api§-app-1 uses it"))).toEqual({});
  compose({ app }, { networks: external("edge§") });
  declare({ "edge§": { attachable: true } });
  await direct.converge();
  expect(await p.docker("exec", "api§-app-1", "ping", "-c1", "web§-app-1")).toContain("1 packets received");
});

test("a fileset that misses the volume which its stack mounts gets a warning", async () => {
  const { p, direct } = project({ app: { ...offline, volumes: ["conf:/c"] } }, { name: "old§", volumes: { conf: {} } });
  p.write({ "default/web§/volumes/conf/a": "1" });
  await direct.preview();
  expect(direct.warnings).toEqual([expect.stringContaining('Set "target_volume: old§_conf"')]);
});

test("another identifier's fileset is not overwritten", async () => {
  const p = new Project();
  const filesets = { f: { target_volume: "conf§", content: { a: "1" } } };
  p.manifest({ filesets });
  await new Direct(p).up();
  p.manifest({ filesets }, { identifier: "other§" });
  await expect(new Direct(p).up()).rejects.toThrow('holds a fileset of the identifier "t§"');
});

test("a missing folder costs no service on a takeover either, beside a stack that is not discovered", async () => {
  const p = new Project({
    "compose.yaml": { name: "web§", services: { app: { ...offline, labels: { "io.dockform.identifier": "t§" } } } },
  });
  await p.docker("compose", "up", "-d");
  p.manifest({}, { stacks: { "default/job§": { compose: { services: { app: offline } } } } });
  await expect(new Direct(p).up()).rejects.toThrow("its folder");
});

onEachCompose((it, compose) => {
  it("an unchanged service between two that are replaced runs on", async () => {
    const document = (hostname) => ({
      services: {
        first: { ...offline, hostname, volumes: ["/shared"], secrets: ["s"] },
        between: { ...offline, depends_on: ["first"] },
        last: { ...offline, hostname, depends_on: ["between"], volumes_from: ["first"] },
      },
      secrets: { s: { environment: "TOKEN" } },
    });
    const { p, edit, exec, direct } = oneStack(document("one"), {
      compose,
      entry: { environment: { inline: ["TOKEN=x"] } },
    });
    await direct.up();
    await exec("first", "echo kept >/shared/file");
    edit(document("two"));
    expect(await p.effectsOf(() => direct.converge())).toEqual({
      "web§-first-1": "recreated",
      "web§-last-1": "recreated",
    });
    expect(await exec("last", "cat /shared/file")).toBe("kept");
  });
});
