/** Changes that leave no trace in the Compose file, and edits that are no change. */
import { chmodSync, renameSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { CURRENT_COMPOSE, onEachCompose, oneStack, useDockerConfig } from "../rig/compose";
import { idle, offline, range } from "../rig/project";
import { LOGIN, NEEDS_REGISTRY, startRegistry } from "../rig/registry";

test("pull_policy: always follows the registry, with Docker's login, and a preview pulls nothing", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const { p, edit, exec, direct } = oneStack({});
  const registry = await startRegistry(p, { login: true });
  useDockerConfig(p, CURRENT_COMPOSE, { auths: registry.auths });
  const image = await registry.publish("app§:latest", "one");
  edit({ services: { app: { ...offline, image, pull_policy: "always" }, other: offline } });
  await direct.converge();

  await registry.publish("app§:latest", "two");
  const { Id } = await p.inspect(image);
  const logged = registry.log().length;
  expect(await direct.preview()).toEqual([
    expect.stringContaining(`recreate app: the registry has a newer image ${image}`),
  ]);
  expect((await p.inspect(image)).Id).toBe(Id);
  // Docker Hub counts each GET of a manifest as a pull.
  const asked = () =>
    registry
      .log()
      .slice(logged)
      .match(/(?<=")\w+(?= \S+\/manifests\/\S+ \S+" 200)/g);
  await expect.poll(asked).toEqual(["HEAD"]);
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "recreated" });
  expect(await exec("app", "cat /v")).toBe("two");

  await p.docker("rmi", image);
  expect(await direct.preview()).toEqual([]);
  await registry.publish("app§:latest", "three");
  await direct.converge();
  expect(await exec("app", "cat /v")).toBe("three");

  await registry.stop();
  expect(await p.effectsOf(() => direct.converge())).toEqual({});
  expect(direct.warnings).toEqual([expect.stringContaining(`cannot ask the registry for a newer ${image}`)]);
});

test("a pull policy with a period asks the registry only once that has passed", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const { p, edit, direct } = oneStack({});
  const registry = await startRegistry(p);
  const image = await registry.publish("app§:1", "one");
  const withPolicy = (pull_policy) => edit({ services: { app: { ...offline, image, pull_policy } } });
  withPolicy("daily");
  await direct.up();
  await registry.publish("app§:1", "two");
  for (const policy of ["daily", "weekly", "every_1h30m"]) {
    withPolicy(policy);
    expect(await direct.preview()).toEqual([]);
  }
  withPolicy("every_1s");
  await vi.waitFor(
    async () => expect((await direct.preview()).join()).toContain("the registry has a newer image"),
    30_000,
  );
});

test("the helper image is pulled with the login of a credential helper", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const { p, file, direct } = oneStack({ services: { app: offline } });
  const registry = await startRegistry(p, { login: true });
  const answer = JSON.stringify({ Username: LOGIN.username, Secret: LOGIN.password });
  p.write({ "bin/docker-credential-vault": `#!/bin/sh\n[ "$1" = get ] && echo '${answer}' || echo {}` });
  chmodSync(p.path("bin/docker-credential-vault"), 0o755);
  vi.stubEnv("PATH", `${p.path("bin")}:${process.env.PATH}`);
  useDockerConfig(p, CURRENT_COMPOSE, { credHelpers: { [registry.address]: "vault" } });
  vi.stubEnv("DOCKFORM_HELPER_IMAGE", p.expand(await registry.publish("helper§:1", "helper")));
  file("volumes/conf/a", "synced");
  await direct.up();
  expect(await p.inVolume("web§_conf", "cat a")).toBe("synced");
});

onEachCompose((it, compose) => {
  it("a project file that is bound read-only restarts its service, and a writable one does not", async () => {
    const services = {
      app: { ...offline, volumes: ["./app.conf:/app.conf:ro"] },
      writer: { ...offline, volumes: ["./state:/state"] },
    };
    const { p, file, exec, direct } = oneStack({ services }, { compose });
    for (const name of ["app.conf", "state"]) file(name, "one");
    await direct.up();
    file("app.conf", "one");
    expect(await direct.preview()).toEqual([]);
    for (const name of ["new", "state"]) file(name, "two");
    renameSync(p.path("default/web§/new"), p.path("default/web§/app.conf"));
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toEqual(["default/web§ restart app: file /app.conf changed"]),
    );
    expect([effects, await exec("app", "cat /app.conf")]).toEqual([{ "web§-app-1": "restarted" }, "two"]);
    file("app.conf", null);
    await expect(direct.preview()).rejects.toThrow(/app mounts the file .*app\.conf, which does not exist/);
  });

  it("data in a build context is no change, and a build that gives the same image recreates nothing", async () => {
    const services = {
      app: { ...offline, image: undefined, build: ".", volumes: ["./data:/data"] },
      db: {
        ...offline,
        volumes: ["./rows:/rows"],
        command: ["sh", "-c", "while :; do date +%s$$RANDOM >/rows/now; sleep 0.1; done"],
      },
    };
    const { p, file, exec, direct } = oneStack({ services }, { compose });
    file("Dockerfile", "FROM busybox\nCOPY page /page");
    file("page", "one");
    await direct.converge();
    await exec("app", "echo row >/data/db");
    expect(await direct.preview()).toEqual([]);
    file("README", "no part of the image");
    expect(await p.effectsOf(() => direct.converge())).toEqual({});
    file("page", "two");
    expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "recreated" });
    expect(await exec("app", "cat /page")).toBe("two");
  });

  it("a network without Compose's hash is compared with the live one, and comes back if its change fails", async () => {
    const [subnet, taken] = [`${range()}.0/24`, `${range()}.0/24`];
    const document = (network) => ({ services: { app: idle, peer: idle }, networks: { default: network } });
    const { p, edit, exec, direct } = oneStack(document({}), { compose });
    const labels = [
      "com.docker.compose.project=web§",
      "com.docker.compose.network=default",
      "io.dockform.identifier=t§",
    ];
    await p.docker(
      "network",
      "create",
      `--subnet=${subnet}`,
      ...labels.map((label) => `--label=${label}`),
      "web§_default",
    );
    await p.docker("network", "create", `--subnet=${taken}`, "other§");
    await direct.converge();

    edit(document({ ipam: { config: [{ subnet: taken }] } }));
    await expect(direct.up()).rejects.toThrow("overlaps");
    expect(await exec("app", "ping -c1 peer")).toContain(subnet.slice(0, -4));

    edit(document({ internal: true }));
    expect(await direct.converge()).toContain(
      "default/web§ recreate app: network web§_default changed (internal false -> true)",
    );
    expect((await p.inspect("web§_default")).Internal).toBe(true);
    expect(await exec("app", "ping -c1 peer")).toContain("1 packets received");
  });
});

test("a service without replicas is built, for the one that runs its image", async () => {
  const image = { image: "base§", pull_policy: "never" };
  const { file, exec, direct } = oneStack({
    services: { base: { ...image, build: "src", scale: 0 }, app: { ...offline, ...image } },
  });
  for (const version of ["1", "2"]) {
    file("src/Dockerfile", `FROM busybox\nENV VERSION=${version}`);
    await direct.converge();
    expect(await exec("app", "echo $VERSION")).toBe(version);
  }
});
