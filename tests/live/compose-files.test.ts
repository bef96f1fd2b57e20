/** Projects that Compose deploys, but cannot print in a form that it would read again. */
import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { composeVersion, isOlder } from "../../provider/compose/binary";
import { CURRENT_COMPOSE, NEEDS_OLD_COMPOSE, OLD_COMPOSE, onEachCompose, oneStack } from "../rig/compose";
import { idle, offline } from "../rig/project";

onEachCompose((it, compose) => {
  it("a secret from an env file, an optional dependency that is off, and a limit of zero deploy", async () => {
    const app = {
      ...offline,
      secrets: ["s"],
      ulimits: { core: 0 },
      depends_on: { seed: { condition: "service_started", required: false } },
    };
    const { file, exec, direct } = oneStack(
      { services: { app, seed: { ...offline, profiles: ["seed"] } }, secrets: { s: { environment: "TOKEN" } } },
      { compose },
    );
    file("environment.env", 'BASE=pa\nTOKEN="${BASE}ss word"');
    expect(await direct.converge()).toEqual(["default/web§ create app"]);
    expect(await exec("app", "cat /run/secrets/s; echo; ulimit -Hc")).toBe("pass word\n0");
    file("environment.env", "TOKEN=rotated");
    expect(await direct.converge()).toEqual(["default/web§ recreate app: secret s changed"]);
    expect(await exec("app", "cat /run/secrets/s")).toBe("rotated");
  });

  it("included, extended and inline services get our label, which costs no setting, and an ID names an image", async () => {
    const entry = { compose: { services: { inline: offline } } };
    const { p, file, edit, direct } = oneStack({}, { compose, entry });
    const { Id } = await p.inspect("busybox");
    edit({
      include: ["more/compose.yaml"],
      services: {
        app: { ...idle, scale: 2, labels: { own: "1" } },
        extended: { extends: { file: "base.yaml", service: "base" } },
        long: { ...offline, image: Id },
        short: { ...offline, image: Id.slice(7, 19) },
      },
      networks: { default: { name: "edge§", internal: true, labels: { own: "a$$b" } } },
    });
    file("more/compose.yaml", { services: { included: { ...offline, labels: ["own=1"] } } });
    file("base.yaml", { services: { base: offline } });
    await direct.converge();
    const running = await p.docker("ps", "--format={{.Names}}", "--filter=label=io.dockform.identifier=t§");
    expect(running.split("\n").sort()).toEqual(
      ["app-1", "app-2", "extended-1", "included-1", "inline-1", "long-1", "short-1"].map((name) => `web§-${name}`),
    );
    const Labels = { "io.dockform.identifier": "t§" };
    expect(await p.inspect("edge§")).toMatchObject({ Internal: true, Labels: { ...Labels, own: "a$b" } });
    expect((await p.inspect("web§-app-2")).Config.Labels).toMatchObject({ ...Labels, own: "1" });
  });

  it("a service in another's network is replaced without it, also if only Compose would recreate that one", async () => {
    // Compose hashes `attach`, which changes nothing about a container.
    const services = (attach) => {
      const joining = (name) => ({ ...idle, network_mode: `service:${name}`, environment: { A: `${attach}` } });
      return { services: { vpn: idle, app: joining("vpn"), db: { ...idle, attach }, client: joining("db") } };
    };
    const { p, edit, exec, direct } = oneStack(services(true), { compose });
    await direct.converge();
    edit(services(false));
    expect(await p.effectsOf(() => direct.converge())).toEqual({
      "web§-app-1": "recreated",
      "web§-client-1": "recreated",
    });
    for (const name of ["app", "client"]) expect(await exec(name, "ls /sys/class/net")).toContain("eth0");
    expect((await p.inspect("web§-app-1")).Config.Labels["com.docker.compose.depends_on"]).toContain("vpn:");
  });
});

test("a top-level job is left to `docker compose run`", async ({ skip }) => {
  if (isOlder(await composeVersion(), "5.6.0")) skip("needs Compose 5.6, which is newer than conda-forge's");
  const { p, direct } = oneStack({
    services: { app: offline },
    jobs: { report: { image: "busybox", command: ["true"], network_mode: "none", triggers: { manual: true } } },
  });
  await direct.converge();
  expect(await p.names("container")).toEqual(["web§-app-1"]);
});

/** Installs a plugin of the Docker CLI that notes its arguments in the file `calls`, and then runs the script. */
function plugin(p, name, script) {
  const path = `../docker-config/cli-plugins/docker-${name}`;
  const metadata = `[ "$1" = docker-cli-plugin-metadata ] && exec echo '{"SchemaVersion":"0.1.0","Vendor":"test","Version":"v1.0.0"}'`;
  p.write({ [path]: `#!/bin/sh\n${metadata}\necho "$*" >>${p.path("calls")}\n${script}\n` });
  chmodSync(p.path(path), 0o755);
}

test("a model's address, a provider's values and a config from an env file reach their services", async () => {
  const document = (size) => ({
    services: {
      db: { provider: { type: "cloud", options: { size } } },
      app: { ...offline, depends_on: ["db"] },
      chat: { ...offline, models: ["llm"] },
      reader: { ...offline, configs: ["c"] },
    },
    models: { llm: { model: "ai/tiny" } },
    configs: { c: { environment: "TEXT" } },
  });
  const { p, file, edit, exec, direct } = oneStack(document("small"), { compose: CURRENT_COMPOSE });
  file("environment.env", "TEXT='a$b'");
  plugin(
    p,
    "cloud",
    `case "$*" in *up*) echo '{"type":"setenv","message":"SIZE='"$(echo "$*" | grep -o 'small\\|large')"'"}' ;; esac`,
  );
  await expect(direct.preview()).rejects.toThrow('service chat has "models", but the Docker Model plugin is missing');
  plugin(p, "model", `case "$*" in *ls*) echo '[]' ;; *status*) echo '{"endpoint":"http://127.0.0.1:1/v1"}' ;; esac`);
  await direct.converge();
  expect(await exec("chat", "echo $LLM_URL $LLM_MODEL")).toBe("http://127.0.0.1:1/v1 ai/tiny");
  expect(await exec("reader", "cat /c")).toBe("a$b");
  expect(await exec("app", "echo $DB_SIZE")).toBe("small");

  // A provider runs again when its settings change.
  edit(document("large"));
  await direct.converge();
  expect(await exec("app", "echo $DB_SIZE")).toBe("large");
});

test("containers that were made from the rendered document, as the Go CLI makes them, are adopted", async () => {
  const app = { ...offline, pre_start: [{ command: ["true"] }], configs: ["c"], env_file: "app.env" };
  const { p, file, direct } = oneStack({ services: { app }, configs: { c: { content: "a$$b" } } });
  file("app.env", "A=1");
  const document = JSON.parse(await p.docker("compose", "--project-directory=default/web§", "config", "--format=json"));
  document.services.app.labels = { "io.dockform.identifier": "t§" };
  p.write({ "rendered.json": document });
  await p.docker("compose", "--file=rendered.json", "up", "--detach");
  expect(await p.effectsOf(() => direct.converge())).toEqual({});
});

test("a key that the installed Compose lacks is an error that names the version, and doctor reports it", async ({
  skip,
}) => {
  if (NEEDS_OLD_COMPOSE) skip(NEEDS_OLD_COMPOSE);
  const { p } = oneStack(
    { services: { app: { ...offline, post_start: [{ command: ["true"] }] } } },
    { compose: OLD_COMPOSE },
  );
  p.manifest({ volumes: { "data§": {} } });
  const error = /Compose 2\.20\.3 rejects it: .*post_start.*\n.*Compose 2\.20\.3 is too old for it/;
  expect(await p.dockform("apply --skip-confirmation", { code: 2 })).toMatch(error);
  expect(await p.everything()).toEqual([]);
  expect(await p.dockform("doctor", { code: 1 })).toMatch(error);
});
