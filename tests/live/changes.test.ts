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
  it("a file that is bound read-only or built in reaches its service, and data or the same image changes nothing", async () => {
    const services = {
      app: { ...offline, volumes: ["./conf/app.conf:/app.conf:ro"] },
      writer: { ...offline, volumes: ["./conf/state:/state"] },
      built: { ...offline, image: undefined, build: ".", volumes: ["./data:/data"] },
      db: {
        ...offline,
        volumes: ["./rows:/rows"],
        command: ["sh", "-c", "while :; do echo $$RANDOM$$RANDOM >/rows/now; sleep 0.1; done"],
      },
    };
    const { p, file, exec, direct } = oneStack({ services }, { compose });
    for (const name of ["conf/app.conf", "conf/state", "page"]) file(name, "one");
    file("Dockerfile", "FROM busybox\nCOPY page /page");
    file(".dockerignore", "conf");
    await direct.converge();
    file("conf/app.conf", "one");
    await exec("built", "echo row >/data/db");
    expect(await direct.preview()).toEqual([]);
    file("README", "no part of the image");
    expect(await p.effectsOf(() => direct.converge())).toEqual({});

    for (const name of ["conf/new", "conf/state", "page"]) file(name, "two");
    renameSync(p.path("default/web§/conf/new"), p.path("default/web§/conf/app.conf"));
    const effects = await p.effectsOf(async () =>
      expect((await direct.converge()).filter((line) => !line.includes("built"))).toEqual([
        "default/web§ restart app: file /app.conf changed",
      ]),
    );
    expect(effects).toEqual({ "web§-app-1": "restarted", "web§-built-1": "recreated" });
    expect([await exec("app", "cat /app.conf"), await exec("built", "cat /page")]).toEqual(["two", "two"]);
    file("conf/app.conf", null);
    await expect(direct.preview()).rejects.toThrow(/app mounts the file .*app\.conf, which does not exist/);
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

test("a rebuilt image reaches every service that runs it, also when the one that builds it has no replicas", async () => {
  const [base, built] = ["base§", "built§"].map((image) => ({ image, pull_policy: "never" }));
  const { file, exec, direct } = oneStack({
    services: {
      base: { ...base, build: "src", scale: 0 },
      user: { ...offline, ...base },
      app: { ...offline, image: built.image, build: "src" },
      worker: { ...offline, ...built },
    },
  });
  const release = async (version) => {
    file("src/Dockerfile", `FROM busybox\nENV VERSION=${version}`);
    const lines = await direct.converge();
    for (const service of ["user", "worker"]) expect(await exec(service, "echo $VERSION")).toBe(version);
    return lines;
  };
  await release("1");
  expect(await release("2")).toContain(
    "default/web§ recreate worker: app rebuilds its image (unless the image comes out the same)",
  );
});
