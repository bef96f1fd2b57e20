/** What only the real engine decides: the order of deletes, resource options, refresh and the docker plugin. */
import { expect, test } from "vitest";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { BACKEND, external, idle, offline, Project, range } from "../rig/project";

function project(body?: string) {
  const p = new Project({
    "default/web§/compose.yaml": {
      services: { app: { ...idle, networks: ["edge§"], volumes: ["data§:/data"], environment: ["A"] } },
      networks: external("edge§"),
      volumes: external("data§"),
    },
    "default/web§/volumes/conf/a": "1",
  });
  const declare = (network = {}, volumes = {}) =>
    p.manifest(
      { volumes: { "data§": {}, ...volumes }, networks: { "edge§": network } },
      { stacks: { "default/web§": { wait: false } } },
    );
  declare();
  p.program(body);
  return { p, declare };
}

const withOptions = (options: string) => `new Dockform("t", { backend }, ${options});`;

test("drift is mended by one up, with the state and without, and new names touch nothing", {
  timeout: 600_000,
}, async () => {
  const { p } = project();
  const networks = ["edge§", "changed§", "refreshed§"];
  const program = (name, options = "{}") =>
    p.program(`const t = new Dockform("${name}", { backend }, ${options});
exports.ids = ${JSON.stringify(networks)}.map((name) => t.network(name).id);`);
  const alone = (name) => ({
    wait: false,
    compose: { services: { app: { ...idle, networks: [name] } }, networks: external(name) },
  });
  const declare = (changed) =>
    p.manifest(
      { volumes: { "data§": {} }, networks: { "edge§": {}, "changed§": changed, "refreshed§": {} } },
      {
        stacks: {
          "default/web§": { wait: false },
          "default/one§": alone("changed§"),
          "default/two§": alone("refreshed§"),
        },
      },
    );
  const mend = async (...lines: string[]) => {
    const before = await p.runs();
    const preview = await p.preview();
    for (const line of lines) expect(preview).toContain(line);
    expect(await p.runs()).toEqual(before);
    await p.up();
    await p.settled();
    expect((await p.outputs()).ids).toEqual(
      await Promise.all(networks.map(async (name) => (await p.inspect(name)).Id)),
    );
  };
  program("t");
  declare({});
  await p.up();

  // A refresh has seen the first loss. The rest shows in a plain preview.
  await p.docker("rm", "-f", "two§-app-1");
  await p.docker("network", "rm", "refreshed§");
  await p.pulumi("refresh --yes --skip-preview");
  declare({ internal: true });
  await p.docker("rm", "-f", "web§-app-1");
  await p.docker("network", "rm", "edge§");
  await p.docker("volume", "rm", "data§");
  await mend(
    "default/refreshed§ create network",
    "default/changed§ recreate: internal false -> true; 1 container reconnects",
    "default/edge§ create network",
    "default/data§ create volume",
    "default/web§ create app",
  );

  // A renamed component, and an alias.
  const [runs, network] = [await p.runs(), (await p.inspect("edge§")).Id];
  await p.inVolume("data§", "echo rows >a");
  program("renamed");
  await p.up();
  program("aliased", '{ aliases: [{ name: "renamed" }] }');
  await p.settled();
  expect(await p.runs()).toEqual(runs);

  // Without the state, only the network that has changed is touched.
  p.loseState();
  declare({ subnet: `${range()}.0/24` });
  await mend(
    "default/changed§ recreate: internal true -> false, subnet",
    "default/data§ adopt volume, unchanged",
    "default/web§ adopt stack, unchanged",
  );
  expect(await p.runs()).toEqual({ ...runs, "one§-app-1": expect.anything() });
  expect([(await p.inspect("edge§")).Id, await p.inVolume("data§", "cat a")]).toEqual([network, "rows"]);

  await p.pulumi("refresh --yes --skip-preview");
  await p.settled();
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("what the daemon adds to a network's settings is no change to the docker plugin", async ({ skip }) => {
  if (BACKEND !== "docker") skip("Pulumi's docker plugin is not installed");
  const p = new Project();
  const [first, second] = [range(), range()];
  p.manifest({
    networks: {
      "subnet§": { subnet: `${range()}.0/24` },
      "ranged§": { subnet: `${first}.0/24`, ip_range: `${first}.128/25`, aux_addresses: { a: `${first}.5` } },
      "dual§": { ipv6: true, subnet: `${second}.0/24`, gateway: `${second}.9` },
      "options§": { options: { "com.docker.network.driver.mtu": "1400" } },
    },
    volumes: { "data§": { driver_opts: { type: "tmpfs", device: "tmpfs" } } },
  });
  p.program();
  await p.up();
  await p.settled();
  await p.pulumi("preview --refresh --expect-no-changes");
  p.loseState();
  await p.up();
  await p.settled();
});

test("switching the back end touches nothing, and a foreign volume outlives the plugin", async ({ skip }) => {
  if (BACKEND !== "docker") skip("Pulumi's docker plugin is not installed");
  const { p } = project();
  await p.docker("volume", "create", "data§");
  await p.up();
  const network = (await p.inspect("edge§")).Id;
  const effects = await p.effectsOf(async () => {
    for (const backend of ["builtin", "docker"]) await p.up({ env: { BACKEND: backend } });
  });
  expect([effects, (await p.inspect("edge§")).Id]).toEqual([{}, network]);
  await p.settled();
  await p.destroy();
  expect(await p.everything()).toEqual(["data§"]);
});

test("the plugin's resources under their names of release 0.1 preview no change", async ({ skip }) => {
  if (BACKEND !== "docker") skip("Pulumi's docker plugin is not installed");
  const { p } = project();
  await p.up();
  await p.pulumi("stack export --file state.json");
  expect(p.read("state.json")).toContain("(destroy DELETES it)");
  p.write({ "state.json": p.read("state.json").replaceAll(" (destroy DELETES it)", "") });
  await p.pulumi("stack import --file state.json");
  await p.settled();
});

test("protect holds when it is added later, for what the state knows and for orphans", async () => {
  const { p, declare } = project();
  declare({}, { "old§": {} });
  await p.up();
  p.program(withOptions("{ protect: true }"));
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "stray§");
  expect(await p.up()).toContain("not done, because the component is protected or retained: default/stray§");
  const before = await p.everything();
  declare();
  p.write({ "default/web§": null, "default/new§/compose.yaml": { services: { app: offline } } });
  p.manifest({}, { stacks: { "default/new§": { wait: false } } });
  expect(await p.up({ code: null })).toContain("protected");
  expect(await p.destroy({ code: null })).toContain("protected");
  expect(await p.everything()).toEqual(expect.arrayContaining(before));
});

test("a transform can protect one stack, and retain one volume", async () => {
  const transform = (type, option) =>
    `({ type, props, opts }) => type.endsWith("dockform:${type}") ? { props, opts: { ...opts, ${option}: true } } : undefined`;
  const { p } = project(withOptions(`{ transforms: [${transform("Stack", "protect")}] }`));
  await p.up();
  p.write({ "default/web§": null, "default/new§/compose.yaml": { services: { app: offline } } });
  p.manifest({ volumes: { "data§": {} }, networks: { "edge§": {} } }, { stacks: { "default/new§": { wait: false } } });
  expect(await p.up({ code: null })).toContain("protected");
  expect(await p.names("container")).toContain("web§-app-1");
  await p.pulumi("state unprotect --all --yes");
  p.program(withOptions(`{ transforms: [${transform("Volume", "retainOnDelete")}] }`));
  await p.up();
  await p.destroy();
  expect(await p.everything()).toEqual(expect.arrayContaining(["data§"]));
  expect(await p.names("container")).toEqual([]);
});

test("a stack that only the state protects gives up neither its name nor its volume without a preview", async () => {
  const p = new Project();
  const stack = (more) => ({
    wait: false,
    compose: { services: { app: { ...offline, ...more } }, volumes: external("stray§") },
  });
  p.program();
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "stray§");
  p.manifest(
    {},
    { discovery: false, stacks: { "default/old§": stack({ container_name: "app§", volumes: ["stray§:/v"] }) } },
  );
  await p.up();
  await p.pulumi(
    "state protect --yes urn:pulumi:test::t::dockform:index:Dockform$pulumi-nodejs:dynamic/dockform:Stack::t/default/old§",
  );
  const effects = await p.effectsOf(async () => {
    for (const stacks of [{ "default/new§": stack({ container_name: "app§" }) }, {}]) {
      p.manifest({}, { discovery: false, stacks });
      expect(await p.up({ code: null })).toContain("app§ is in the way, but its stack is protected");
    }
  });
  expect(effects).toEqual({});
});

test("--replace on a stack recreates its containers and keeps its data, and --target changes its target alone", async () => {
  const { p, declare } = project();
  await p.up();
  await p.inVolume("data§", "echo rows >a");
  const replace = async () =>
    expect(await p.pulumi("up --yes --skip-preview --replace **Stack::t/default/web§")).toContain(
      "recreate app: Pulumi replaces the stack",
    );
  expect([await p.effectsOf(replace), await p.inVolume("data§", "cat a")]).toEqual([
    { "web§-app-1": "recreated" },
    "rows",
  ]);

  declare({}, { "more§": {} });
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "stray§");
  p.env.A = "changed";
  const effects = await p.effectsOf(() => p.pulumi("up --yes --skip-preview --target **Stack::t/default/web§"));
  expect(effects).toEqual({ "web§-app-1": "recreated" });
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§", "stray§", "web§_conf"]);
});

test("dependsOn and parent hold for all that is inside", async () => {
  const { p } = project(`
const parent = new pulumi.ComponentResource("test:index:Parent", "parent");
const first = new Dockform("first", { backend, manifest: { identifier: "first§", discovery: false, contexts: { default: { volumes: { "data§": {} } } } } });
new Dockform("t", { backend }, { parent, dependsOn: first });`);
  p.manifest({ networks: { "edge§": {} } }, { stacks: { "default/web§": { wait: false } } });
  await p.preview();
  await p.up();
  expect(await p.pulumi("stack --show-urns")).toContain(
    "test:index:Parent$dockform:index:Dockform$pulumi-nodejs:dynamic/dockform:Stack::t/default/web§",
  );
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("two components with one identifier on one daemon are refused before either acts", async () => {
  const { p } = project('new Dockform("a", { backend }); new Dockform("b", { backend });');
  expect(await p.up({ code: null })).toContain('the components a and b both use the identifier "t§"');
  expect(await p.everything()).toEqual([]);
});

test("a crash loop fails the run with its log, masked; others finish, and it stays pending", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const crashing = {
    ...offline,
    restart: "always",
    environment: ["TOKEN"],
    command: ["sh", "-c", "echo refused $$TOKEN; exit 1"],
  };
  const p = new Project(
    Object.fromEntries(
      ["bad", "first", "second", "waiting"].map((name) => [
        `default/${name}§/compose.yaml`,
        { services: { app: name === "bad" ? crashing : offline } },
      ]),
    ),
  );
  await encrypted(p, "default/secrets.env", "TOKEN=hunter2\n", await ageKey(p));
  const stacks = {
    "default/bad§": { wait: "2s" },
    "default/second§": { depends_on: ["first§"] },
    "default/waiting§": { depends_on: ["bad§"] },
  };
  p.manifest({}, { sops: { age: { key_file: "age.key" } }, stacks });
  p.program();
  const output = await p.up({ code: null });
  expect(output).toMatch(/default\/bad§: app .* is in a crash loop.*\n.*\n.*refused \*{8}/);
  expect(output).not.toMatch(/hunter2|^\s+at .*:\d+/m);
  expect(await p.names("container")).toEqual(["bad§-app-1", "first§-app-1", "second§-app-1"]);
  expect(await p.preview()).toContain("default/bad§ wait for app: the last run did not see it come up");
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});
