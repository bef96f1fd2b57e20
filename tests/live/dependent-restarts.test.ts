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

test("a replacement that a killed run left under its temporary name gets its own", async () => {
  const { p, compose, direct } = project({ app: offline });
  await direct.up();
  const app = { ...offline, hostname: "two" };
  compose({ app: { ...app, labels: { "io.dockform.identifier": "t§" } } });
  await p.docker("compose", "--project-directory=default/web§", "create");
  await p.docker("rename", "web§-app-1", "0123456789ab_web§-app-1");
  compose({ app });
  expect(await direct.converge()).toContain("default/web§ recreate app: its last recreation was cut short");
  expect(await p.names("container")).toEqual(["web§-app-1"]);
});

test.for(["running", "stopped"])(
  "a killed run's replacement beside the %s original leaves one container",
  async (state) => {
    const { p, compose, direct } = project({ app: offline });
    await direct.up();
    const { Id, Config } = await p.inspect("web§-app-1");
    const labels = { ...Config.Labels, "com.docker.compose.config-hash": "new", "com.docker.compose.replace": "app-1" };
    const flags = Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`);
    await p.docker("create", `--name=${Id.slice(0, 12)}_web§-app-1`, "--network=none", ...flags, "busybox");
    if (state === "stopped") await p.docker("stop", "web§-app-1");
    compose({ app: { ...offline, hostname: "two" } });
    expect((await direct.converge()).join()).not.toContain("replica");
    expect(await p.names("container")).toEqual(["web§-app-1"]);
    expect(await p.docker("exec", "web§-app-1", "hostname")).toBe("two");
  },
);

test("a rebuilt image reaches every service that runs it", async () => {
  const { p, direct } = project({ app: built, worker: { ...offline, image: "built§", pull_policy: "never" } });
  p.write(recipe(1));
  await direct.up();
  p.write(recipe(2));
  expect(await direct.converge()).toContain(
    "default/web§ recreate worker: app rebuilds its image (unless the image comes out the same)",
  );
  expect(await p.docker("exec", "web§-worker-1", "sh", "-c", "echo $VERSION")).toBe("2");
});

test.for([
  ["hot", "default/web§ restart app: it depends on vpn"],
  ["cold", "default/web§/conf update a; stop and start vpn, app"],
])("a service in another's network follows its %s restart", async ([mode, line]) => {
  const { p, direct } = project(
    { vpn: { ...idle, volumes: ["conf:/c"] }, app: { ...idle, network_mode: "service:vpn" } },
    { volumes: { conf: {} } },
  );
  p.manifest({}, { stacks: { "default/web§": { wait: false, filesets: { conf: { apply_mode: mode } } } } });
  p.write({ "default/web§/volumes/conf/a": "1" });
  await direct.up();
  p.write({ "default/web§/volumes/conf/a": "2" });
  expect(await direct.converge()).toContain(line);
  expect(await p.docker("exec", "web§-app-1", "ls", "/sys/class/net")).toContain("eth0");
});

test.for([
  ["service_completed_successfully", { command: ["sh", "-c", "echo no such table; exit 3"] }],
  [
    "service_healthy",
    {
      command: ["sh", "-c", "echo no such table; sleep 600"],
      healthcheck: { test: "false", interval: "200ms", retries: 1 },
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

test("a renamed stack whose image cannot be pulled leaves the old one running", async () => {
  const { p, direct } = project({ app: offline });
  await direct.up();
  // Nothing listens there, in the daemon's network namespace or in this one.
  p.write({
    "default/web§": null,
    "default/new§/compose.yaml": { services: { app: { ...offline, image: "127.0.0.1:1/absent" } } },
  });
  p.manifest();
  expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("127.0.0.1:1"))).toEqual({});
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
