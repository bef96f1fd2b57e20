/** The package that `pulumi package add` gives, used from Pulumi YAML. No project here has node_modules of its own. */
import { cpSync, globSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Hosts } from "../../provider/host/hosts";
import { REPO } from "../rig/examples.mts";
import { BACKEND, external, idle, offline, Project } from "../rig/project";
import { until } from "../rig/servers";

const PASSWORD = "correct-horse-battery";
const config = { password: { type: "string", secret: true } };
const locksOf = (p) => p.docker("ps", "-q", "--filter=label=io.dockform.lock=t§");
const component = (properties, options = {}) => ({
  type: "dockform:Dockform",
  properties: { backend: BACKEND, ...properties },
  options,
});
const manifestOf = (stacks, context = {}, identifier = "t§") => ({
  identifier,
  contexts: { default: context },
  stacks: Object.fromEntries(
    Object.entries(stacks).map(([name, compose]) => [`default/${name}`, { compose, wait: false }]),
  ),
});

test("a YAML program previews, deploys, sees drift, goes back from a failed release, and destroys", async () => {
  const p = new Project();
  const release = (version, script) => {
    const app = {
      ...idle,
      command: ["sh", "-c", script],
      environment: { PASSWORD: "${password}" },
      healthcheck: { test: "true", interval: "1s" },
      networks: ["net§"],
      ports: ["80"],
      volumes: ["data§:/data"],
    };
    const compose = { services: { app }, volumes: external("data§"), networks: external("net§") };
    const manifest = {
      ...manifestOf({}, { volumes: { "data§": {} }, networks: { "net§": {} } }),
      stacks: { "default/web§": { compose } },
    };
    const volumeSnapshots = { before: { volume: "data§", triggers: [version, "${password}"] } };
    const names = ["volumeNames", "networkNames", "networkIds", "projectNames", "services", "ports", "snapshots"];
    const outputs = Object.fromEntries([...names, "composeDocuments"].map((name) => [name, `\${shop.${name}}`]));
    p.yamlProgram({ config, resources: { shop: component({ manifest, volumeSnapshots }) }, outputs });
  };
  release(1, "echo one >/data/version; sleep 86400");
  await p.pulumi(`config set --secret password ${PASSWORD}`);

  const preview = await p.preview();
  expect(preview).toMatch(/default\/data§ create volume.*default\/web§ create app/s);
  expect(preview).toContain('default/data§: "data§"');
  expect(await p.everything()).toEqual([]);

  expect(await p.up()).toMatch(/Stack shop\/default\/web§ creating.* waiting for app/);
  const container = await p.inspect("web§-app-1");
  expect(container.Config.Env).toContain(`PASSWORD=${PASSWORD}`);
  expect(await p.outputs()).toMatchObject({
    networkNames: { "default/net§": "net§" },
    networkIds: { "default/net§": (await p.inspect("net§")).Id },
    projectNames: { "default/web§": "web§" },
    services: { "default/web§": { app: { containers: [{ id: container.Id }] } } },
    ports: { "default/web§/app:80": Number(container.NetworkSettings.Ports["80/tcp"][0].HostPort) },
    composeDocuments: {
      "default/web§": { services: { app: { environment: { PASSWORD }, networks: { "net§": {} } } } },
    },
    snapshots: { before: { fileCount: 0 } },
  });
  const state = await p.pulumi("stack export");
  expect(state).not.toContain(PASSWORD);
  const snapshot = JSON.parse(state.slice(state.indexOf("{"))).deployment.resources.find(({ type }) =>
    type.endsWith(":VolumeSnapshot"),
  );
  for (const stored of [snapshot.inputs, snapshot.outputs]) expect(stored.settings).toHaveProperty("ciphertext");

  await p.docker("stop", "web§-app-1");
  expect(await p.preview()).toMatch(/default\/web§ start app.*1 to update/s);

  release(2, "echo two >/data/version; echo two >/data/new; sleep 86400");
  expect(await p.effectsOf(() => p.up())).toEqual({ "web§-app-1": "recreated" });
  // The new release's file is not in the snapshot.
  expect((await p.outputs()).snapshots.before.fileCount).toBe(1);

  release(2, "echo it broke with $$$$PASSWORD; exit 3");
  const failure = await p.up({ code: 1 });
  expect(failure).toMatch(/exited with code 3.*Rolled back.*it broke with \*{8}/s);
  expect(await p.inspect("web§-app-1")).toMatchObject({
    State: { Running: true },
    Args: ["-c", expect.stringContaining("echo two")],
  });
  expect(await locksOf(p)).toBe("");

  await p.destroy();
  expect([await p.everything(), p.snapshots().length]).toEqual([[], 3]);
});

test("a program is rewritten in another language, and another Pulumi stack takes over, with no restart", async () => {
  const p = new Project();
  const services = { app: { ...offline, volumes: ["data§:/data"] } };
  const kept = { "web§": { services, volumes: external("data§") } };
  const manifest = (stacks) => manifestOf(stacks, { volumes: { "data§": {} } });
  const both = manifest({ ...kept, "old§": { services: { app: offline } } });
  const inTypeScript = (name, given) => {
    p.program(`new Dockform("${name}", { backend, manifest: ${JSON.stringify(given)} });`);
    p.linkModules();
  };
  inTypeScript("shop", both);
  await p.up();
  await p.inVolume("data§", "echo rows >table");

  const effects = await p.effectsOf(async () => {
    p.yamlProgram({ resources: { shop: component({ manifest: both }) } });
    await p.pulumi("up --yes --skip-preview --expect-no-changes");

    // The plugin made what the engine now deletes, and the dynamic provider knows that most of it is still declared.
    inTypeScript("renamed", manifest(kept));
    p.write({ "Pulumi.yaml": `${p.read("Pulumi.yaml")}packages: { dockform: ${REPO} }\n` });
    expect(await p.up()).toMatch(/dockform:resources:Volume shop\/default\/data§ deleted/);

    p.yamlProgram({ resources: { shop: component({ manifest: manifest(kept) }) } });
    await p.run("pulumi", ["stack", "init", "next", "--no-select"]);
    p.env.PULUMI_STACK = "next";
    expect(await p.preview({ code: 1 })).toContain("organization/t/test");
    await p.run("pulumi", ["config", "set", "dockform:takeOver", "organization/t/test to organization/t/next"]);
    expect(await p.up()).toContain("adopt");
  });
  expect(effects).toEqual({ "old§-app-1": "removed" });
  expect([await p.inVolume("data§", "cat table"), p.snapshots()]).toEqual(["rows", []]);
});

/** Writes a project whose stack reads its folder as it starts, and returns a component that restores that folder. */
async function withRestoredFolder(p: Project) {
  const app = { ...offline, command: ["sh", "-c", "cp /db/table /db/seen; sleep 86400"], volumes: ["./db:/db"] };
  p.write({ "default/shop§/compose.yaml": { services: { app } } });
  p.manifest({ volumes: { "old§": {} } }, { identifier: "s§" });
  await p.docker("volume", "create", "--label=io.dockform.identifier=s§", "old§");
  await p.inVolume("old§", "echo rows >table");
  await p.dockform("volume snapshot old§");
  return component({ volumeRestores: { first: { volume: "shop§:./db", from: p.snapshots()[0] } } });
}

test("values come from other resources, and snapshots and restores are components of their own, or arguments", async () => {
  const p = new Project({
    "db.yml": {
      ...manifestOf(
        { "db§": { services: { app: { ...idle, ports: ["80"] } } } },
        { volumes: { "data§": {}, "copy§": {} } },
      ),
      discovery: false,
    },
  });
  const app = {
    ...offline,
    environment: { PORT: 'is ${db.ports["default/db§/app:80"]}', SECRET: { "fn::secret": "a$b" }, PLAIN: "$${HOME}" },
  };
  const manifest = {
    ...manifestOf({}, {}, "u§"),
    discovery: false,
    stacks: {
      "default/web": {
        project: { name: '${db.volumeNames["default/data§"]}' },
        compose: { services: { app } },
        wait: false,
      },
      "default/hidden§": {
        "fn::secret": { compose: { services: { app: { ...offline, hostname: PASSWORD } } }, wait: false },
      },
    },
  };
  const resources = { db: component({ manifest: "db.yml" }), web: component({ manifest }) };
  p.yamlProgram({ resources });
  expect(await p.preview()).toMatch(/default\/web create app/);
  const expectCurrentPort = async () => {
    const port = (await p.inspect("db§-app-1")).NetworkSettings.Ports["80/tcp"][0].HostPort;
    expect((await p.inspect("data§-app-1")).Config.Env).toContain(`PORT=is ${port}`);
  };
  await p.up();
  await expectCurrentPort();
  const { Env } = (await p.inspect("data§-app-1")).Config;
  expect(Env).toEqual(expect.arrayContaining(["SECRET=a$b", `PLAIN=${process.env.HOME}`]));
  expect((await p.inspect("hidden§-app-1")).Config.Hostname).toBe(PASSWORD);

  // The daemon picks another port.
  await p.docker("restart", "db§-app-1");
  await p.inVolume("data§", "echo rows >table");
  const saved = { type: "dockform:VolumeSnapshot", properties: { dockform: "${db}", volume: "data§" } };
  const filled = {
    type: "dockform:VolumeRestore",
    properties: { dockform: "${db}", volume: "copy§", from: "${saved.path}" },
  };
  const shop = await withRestoredFolder(p);
  p.yamlProgram({ resources: { ...resources, saved, filled, shop }, outputs: { files: "${saved.fileCount}" } });
  expect(await p.up()).toMatch(/files: 1/);
  await expectCurrentPort();
  expect(await p.inVolume("copy§", "cat table")).toBe("rows");
  // The folder was filled before its service started.
  expect(await p.docker("exec", "shop§-app-1", "cat", "/db/seen")).toBe("rows");
  expect(await p.pulumi("stack export")).not.toContain(PASSWORD);
  await p.settled();
});

test("a fault is reported once, for the component that has it, before anything changes", async () => {
  const p = new Project();
  const good = component({
    manifest: manifestOf({ "db§": { services: { app: { ...idle, ports: ["80"] } } } }, {}, "u§"),
  });
  const bad = component({ manifest: manifestOf({ "web§": { services: { app: { imgae: "busybox" } } } }) });
  p.yamlProgram({ resources: { good, bad } });
  const errors = (await p.preview({ code: 1 })).split("Diagnostics:")[1].match(/error: .*/g);
  expect(errors).toEqual([expect.stringMatching(/'bad' has a problem: default\/web§: .*'imgae' not allowed/)]);

  const waiting = component({ manifest: manifestOf({}, {}, 't${good.ports["default/db§/app:80"]}') });
  p.yamlProgram({ resources: { good, waiting } });
  expect(await p.preview({ code: 1 })).toMatch(/identifier: is an output that this preview does not know/);
  expect(await p.everything()).toEqual([]);
});

test("a run waits for the lock, and the state of a failed first deploy keeps a secret host secret", async () => {
  const p = new Project();
  const app = { ...idle, command: ["false"], ports: ["127.0.0.1:18097:53/udp"] };
  const manifest = {
    ...manifestOf({}, { host: { "fn::secret": p.host } }),
    stacks: { "default/web§": { compose: { services: { app } } } },
  };
  p.yamlProgram({ resources: { shop: component({ manifest }) }, outputs: { ports: "${shop.ports}" } });
  expect(await p.preview()).toContain("default/web§/app:53/udp: 18097");

  const hosts = new Hosts(() => undefined);
  onTestFinished(() => hosts.unlockAll());
  await (await hosts.open({ context: "default", host: p.host }, p.expand("t§"))).lock.take();
  const run = p.start("pulumi", ["--non-interactive", "up", "--yes", "--skip-preview"]);
  let output = "";
  run.all.on("data", (chunk) => (output += chunk));
  await until(() => output.includes("which has held the lock"));
  expect(await p.names("container")).toEqual([]);
  await hosts.unlockAll();
  expect([(await run).exitCode, output]).toEqual([1, expect.stringContaining("exited with code 1")]);

  const storedStack = async () => {
    const { stdout } = await p.start("pulumi", ["stack", "export"]);
    expect(stdout).not.toContain(p.host);
    return JSON.parse(stdout).deployment.resources.find(({ type }) => type === "dockform:resources:Stack");
  };
  expect((await storedStack()).outputs.connection).toHaveProperty("ciphertext");
  await p.pulumi("refresh --yes --skip-preview");
  expect((await storedStack()).outputs.connection).toHaveProperty("ciphertext");
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("a run that is cut short by two interrupts releases the lock, and removes its private files", async () => {
  const p = new Project();
  const app = { ...offline, healthcheck: { test: "false", interval: "1s", start_period: "1h" } };
  const manifest = { ...manifestOf({}), stacks: { "default/web§": { compose: { services: { app } } } } };
  p.yamlProgram({ resources: { shop: component({ manifest }) } });
  await p.ensureStack();
  const run = p.start(
    "pulumi",
    ["--non-interactive", "up", "--yes", "--skip-preview"],
    { env: { TMPDIR: p.home } },
    true,
  );
  let output = "";
  run.all.on("data", (chunk) => (output += chunk));
  await until(async () => (await p.runs())["web§-app-1"]?.running);
  const leftovers = async () => [await locksOf(p), ...globSync("dockform-run-*", { cwd: p.home })].filter(Boolean);
  expect(await leftovers()).toHaveLength(2);
  run.kill("SIGINT");
  await until(() => output.includes("cancelling"));
  run.kill("SIGINT");
  await run;
  await expect.poll(leftovers, { timeout: 20_000 }).toEqual([]);
});

test("pulumi package add takes the folder, and the program then uses the package", async ({ skip }) => {
  const p = new Project({ "Pulumi.yaml": { name: "t", runtime: "yaml" } });
  p.withoutModules();
  // The command runs `npm install` in the folder, which would rebuild this checkout under the other tests.
  const { main, version } = JSON.parse(readFileSync(join(REPO, "package.json"), "utf8"));
  p.write({ "../tools/package/package.json": { name: "copy", main } });
  cpSync(join(REPO, "PulumiPlugin.yaml"), p.path("../tools/package/PulumiPlugin.yaml"));
  symlinkSync(join(REPO, "dist"), p.path("../tools/package/dist"));
  symlinkSync(join(REPO, "node_modules"), p.path("../tools/node_modules"));
  const added = await p.run("pulumi", ["package", "add", "../tools/package"], { code: null });
  expect(added).toContain("generated an SDK for the dockform package");
  const schema = await p.start("pulumi", ["package", "get-schema", "../tools/package"]);
  // Without a version, Pulumi generates no SDK for Python.
  expect(JSON.parse(schema.stdout)).toMatchObject({ name: "dockform", version });
  if (added.includes("method Link not implemented")) skip("the command's last step needs a later YAML language host");
  expect(added).toContain("Added package dockform");

  p.manifest({ volumes: { "data§": {} } });
  p.write({ "Main.yaml": { resources: { shop: component({}) } } });
  expect(await p.preview()).toContain("default/data§ create volume");
});
