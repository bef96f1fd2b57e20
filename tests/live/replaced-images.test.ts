/** What happens when a build, a pull or an updater moves the tag of a running image. */
import Docker from "dockerode";
import { describe, expect, test } from "vitest";
import { Hosts } from "../../provider/host/hosts";
import { keepImages, releaseImages } from "../../provider/stacks/rollback/kept-images";
import { oneStack, useDockerConfig } from "../rig/compose";
import { EACH_DOCKER, FIRST_HOST, idle, NEEDS_RIG, OLD_HOST, offline, Project, SECOND_HOST } from "../rig/project";
import { NEEDS_REGISTRY, startRegistry } from "../rig/registry";
import { proxy } from "../rig/servers";

const ROLLED_BACK = "Rolled back, and these services run as before: app.";
/** A service whose image gives the command. */
const app = { network_mode: "none", stop_signal: "SIGKILL", build: "." };
const dockerfile = (text, command = '"sleep", "86400"') => `FROM busybox\nENV V=${text}§\nCMD [${command}]`;
const keptTags = async (p) =>
  (await p.docker("images", "--format={{.Tag}}", "dockform-kept:t§_*")).split("\n").filter(Boolean);

describe.for([
  ["29", "BuildKit", FIRST_HOST],
  ["29", "the classic builder", FIRST_HOST],
  ["20.10", "BuildKit", OLD_HOST],
  ["20.10", "the classic builder", OLD_HOST],
])("on Docker %s with %s", ([version, builder, host]) => {
  test("broken builds roll back, a build of what runs recreates nothing, and old builds go as the preview says", async ({
    skip,
  }) => {
    if (!OLD_HOST) skip(NEEDS_RIG);
    const { p, file, exec, direct } = oneStack({ services: { app } }, { host });
    if (builder !== "BuildKit") useDockerConfig(p);
    const ids = {};
    const release = async (name, { command } = {}) => {
      file("Dockerfile", dockerfile(name, command));
      return direct.up().finally(async () => (ids[name] = (await p.inspect("web§-app")).Id.slice(7, 19)));
    };
    const tagOfCurrent = async () => `t§_${(await p.inspect("web§-app-1")).Image.slice(7, 19)}`;
    await release("one");

    for (const text of ["once", "twice"]) {
      file("Dockerfile", dockerfile(text, '"/absent"'));
      await expect(direct.up()).rejects.toThrow(ROLLED_BACK);
      expect(await exec("app", "echo $V")).toBe("one§");
    }
    file("Dockerfile", `# The same image.\n${dockerfile("one")}`);
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toEqual([
        "default/web§ recreate app: build context changed (unless the image comes out the same)",
        expect.stringContaining("after a good deploy, remove"),
      ]),
    );
    expect(effects).toEqual({});

    const previous = await tagOfCurrent();
    expect(await release("two")).toHaveLength(1);
    expect(await direct.preview()).toEqual([]);
    expect((await keptTags(p)).sort()).toEqual(version === "29" ? [previous, await tagOfCurrent()].sort() : []);

    const left = async () => {
      const listed = await p.docker("images", "--all", "--quiet");
      return Object.keys(ids).filter((name) => listed.includes(ids[name]));
    };
    await expect(release("broken", { command: '"/absent"' })).rejects.toThrow(ROLLED_BACK);
    expect(await left()).toEqual(["one", "two", "broken"]);
    expect((await release("three"))[1]).toBe(
      `default/web§ after a good deploy, remove 2 old images of app: ${ids.one}, ${ids.broken}`,
    );
    expect([await left(), await direct.preview()]).toEqual([["two", "three"], []]);
    await direct.destroy();
    expect(await keptTags(p)).toEqual([]);
  });
});

describe.for(EACH_DOCKER)("on Docker %s", ([, host]) => {
  test("a pulled image rolls back after a start-first update has replaced its container", async ({ skip }) => {
    if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
    const { p, edit, exec, direct } = oneStack({}, { host });
    const { publish } = await startRegistry(p);
    const healthcheck = { test: "true", interval: "3s" };
    const deploy = { update_config: { order: "start-first" } };
    const pulled = { ...idle, image: await publish("app§", "one"), pull_policy: "always", healthcheck, deploy };
    edit({ services: { app: pulled } });
    await direct.up();

    await publish("app§", "two");
    edit({ services: { app: pulled, last: { ...offline, command: ["/absent"], depends_on: ["app"] } } });
    expect((await direct.preview()).join()).toMatch(/recreate app: the registry has a newer image .*; start-first/);
    await expect(direct.up()).rejects.toThrow(ROLLED_BACK);
    expect([await p.names("container"), await exec("app", "cat /v")]).toEqual([["web§-app-1"], "one"]);
  });

  test("an updater's container is no drift, with the host's record and without it", async ({ skip }) => {
    if (!host) skip(NEEDS_RIG);
    const document = (name) => ({
      services: { app: { ...offline, image: "shop§", volumes: ["data:/data", "./conf:/conf:ro"] } },
      volumes: { data: { name } },
    });
    const { p, edit, file, direct } = oneStack(document("data§"), { host });
    file("conf", "text");
    await p.docker("tag", "busybox", "shop§");
    await direct.up();

    await p.docker("commit", "web§-app-1", "shop§");
    await copyOntoCurrentImage(p, "web§-app-1");
    await p.docker("volume", "rm", "dockform-record-t§");
    edit(document("other§"));
    expect(await direct.preview()).toEqual(["default/web§ recreate app: its container was made from other settings"]);
    edit(document("data§"));
    expect(await p.effectsOf(() => direct.converge())).toEqual({});

    await p.docker("commit", "web§-app-1", "shop§");
    await copyOntoCurrentImage(p, "web§-app-1");
    // A fresh checkout gives each file a new time.
    file("conf", "text");
    expect(await direct.preview()).toEqual([]);
    file("conf", "edited");
    expect((await direct.converge()).join()).toMatch(/^default\/web§ restart app: file .*conf changed$/);
  });
});

test("an updater's container that lacks a copied config is recreated", async () => {
  const services = { app: { ...offline, image: "shop§", configs: ["c"] } };
  const { p, exec, direct } = oneStack({ services, configs: { c: { content: "text" } } });
  await p.docker("tag", "busybox", "shop§");
  await direct.up();
  await p.run("docker", ["build", "-t", "shop§", "-"], { input: dockerfile("two") });
  await copyOntoCurrentImage(p, "web§-app-1");
  expect(await direct.converge()).toEqual(["default/web§ recreate app: config c changed"]);
  expect(await exec("app", "cat /c")).toBe("text");
});

describe("in the containerd image store", () => {
  const platforms = ["linux/amd64", "linux/386"];
  const forPlatforms = (command = "sleep") =>
    `FROM --platform=linux/amd64 busybox\nARG TARGETARCH\nCOPY $TARGETARCH /v\nCMD ["${command}", "86400"]`;
  const it = (name, body) =>
    test(name, ({ skip }) => {
      if (!SECOND_HOST) skip(NEEDS_RIG);
      if (process.arch !== "x64") skip("needs a machine that runs two platforms without an emulator");
      return body();
    });

  it("attestations and other platforms are no change, and a rollback keeps to the service's platform", async () => {
    const build = { context: ".", provenance: true, platforms };
    const { p, file, exec, direct } = oneStack({ services: { app: { ...app, build, platform: "linux/386" } } });
    const imageId = async () => (await p.inspect("web§-app")).Id;
    p.write({ "default/web§/amd64": "one§", "default/web§/386": "own§", "default/web§/Dockerfile": forPlatforms() });
    await direct.up();

    for (const name of ["unused", "amd64"]) {
      const before = await imageId();
      file(name, "two§");
      expect(await p.effectsOf(() => direct.converge())).toEqual({});
      expect(await imageId()).not.toBe(before);
    }
    file("Dockerfile", forPlatforms("/absent"));
    await expect(direct.up()).rejects.toThrow(ROLLED_BACK);
    expect(await exec("app", "cat /v")).toBe("own§");

    file("Dockerfile", forPlatforms());
    file("386", "new§");
    await direct.converge();
    expect(await exec("app", "cat /v")).toBe("new§");
  });

  it("stacks that end together share one look at the kept images, and a later stack gets its own", async () => {
    const p = new Project();
    const link = await proxy(FIRST_HOST);
    const address = { context: "default", host: `tcp://127.0.0.1:${link.port}` };
    const host = await new Hosts(() => undefined).open(address, p.expand("t§"));
    const looks = () => link.requests.filter((line) => line.includes("/images/json")).length;
    for (const expected of [1, 2]) {
      await keepImages(host, [(await p.inspect("busybox")).Id]);
      expect(await keptTags(p)).toHaveLength(1);
      await Promise.all([1, 2, 3].map(() => releaseImages(host)));
      expect([looks(), await keptTags(p)]).toEqual([expected, []]);
    }
  });

  it("a service rolls back even if a build by hand has deleted its image before it had our tag", async () => {
    const { p, file, exec, direct } = oneStack({ services: { app } });
    const untag = async () => p.docker("rmi", ...(await keptTags(p)).map((tag) => `dockform-kept:${tag}`));
    const buildByHand = () => p.docker("compose", "--project-directory=default/web§", "build", "--provenance=true");
    file("Dockerfile", dockerfile("one"));
    await buildByHand();
    await direct.up();

    await untag();
    await buildByHand();
    expect([await direct.preview(), direct.warnings]).toEqual([[], []]);
    file("Dockerfile", dockerfile("two", '"/absent"'));
    await expect(direct.up()).rejects.toThrow(ROLLED_BACK);
    expect(await exec("app", "echo $V")).toBe("one§");

    file("Dockerfile", `${dockerfile("three")}\nRUN echo three >/v`);
    await direct.up();
    await untag();
    expect(await p.dockform("apply")).toBe("No changes.");
    expect(await keptTags(p)).toHaveLength(1);
    await untag();
    file("Dockerfile", dockerfile("four", '"/absent"'));
    await buildByHand();
    await expect(direct.up()).rejects.toThrow(ROLLED_BACK);
    expect(await exec("app", "echo $V; cat /v")).toBe("three§\nthree");
    await direct.destroy();
    expect(await keptTags(p)).toEqual([]);
  });
});

/** As an updater such as Watchtower does: the same name, labels and settings, and the image that the tag has now. */
async function copyOntoCurrentImage(p, name) {
  const docker = new Docker({ socketPath: p.host.replace("unix://", ""), host: undefined });
  const old = docker.getContainer(p.expand(name));
  const { Config, HostConfig } = await old.inspect();
  await old.remove({ force: true });
  await (await docker.createContainer({ ...Config, HostConfig, name: p.expand(name) })).start();
}
