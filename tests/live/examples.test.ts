import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { writeEmptyState } from "../../provider/pulumi/workspace";
import { copyExample, fetchPage } from "../rig/examples.mts";
import { ageKey } from "../rig/keys";
import { BACKEND, FIRST_HOST, NEEDS_RIG, Project, SECOND_HOST } from "../rig/project";
import { NEEDS_PYTHON, withPythonSdk } from "../rig/python";
import { borrowImage } from "../rig/rare-images";
import { NEEDS_SSHD, sshServer } from "../rig/servers";

/** The examples are type-checked once, all together, in tests/tools/types.test.ts. */
const UNCHECKED = { PULUMI_NODEJS_TRANSPILE_ONLY: "true" };

function copyOf(name: string, swaps = {}) {
  const p = new Project();
  copyExample(name, p.dir, p.suffix, swaps);
  Object.assign(p.env, UNCHECKED);
  p.linkModules();
  return p;
}

const projectIn = (p: Project, folder: string) => p.expand(parse(p.read(`${folder}/Pulumi.yaml`)).name);

function example(name: string, swaps = {}, settings = {}) {
  const p = copyOf(name, swaps);
  const config = Object.entries({ backend: BACKEND, ...settings }).map(([key, value]) => [
    `${projectIn(p, ".")}:${key}`,
    value,
  ]);
  p.write({ "Pulumi.test.yaml": stringify({ config: Object.fromEntries(config) }) });
  return p;
}

/** Creates a Pulumi stack of the project in `folder` and deploys it. The result runs more commands on it. */
async function deploy(p: Project, stack: string, folder = ".") {
  const pulumi = (args: string) =>
    p.run("pulumi", ["--non-interactive", "--cwd", folder, ...args.split(" "), "--stack", stack]);
  writeEmptyState(p.home, projectIn(p, folder), stack);
  await pulumi(`up --yes --skip-preview --config backend=${BACKEND}`);
  return pulumi;
}

async function finish(p: Project, host = FIRST_HOST) {
  await p.settled();
  await p.destroy();
  expect(await p.everything(host)).toEqual([]);
}

test("the demo deploys the quick start, edits it and destroys it", async () => {
  const output = await new Project().run("node", [`${import.meta.dirname}/../../scripts/demo.mts`], { env: UNCHECKED });
  expect(output).toMatch(
    /Hello from pulumi-dockform.*default\/web\/site +update index.html; restart nginx.*<h1>Edited.*Destroy/s,
  );
});

test("many-sites", async () => {
  const p = example("many-sites");
  await p.up();
  const pages = Object.values((await p.outputs()).ports).map((port) => fetchPage(`http://127.0.0.1:${port}`));
  expect(pages).toEqual(["<h1>blog</h1>\n", "<h1>docs</h1>\n", "<h1>status</h1>\n"]);
  await finish(p);
});

test("mixed", async () => {
  const p = example("mixed", {}, { host: FIRST_HOST });
  expect(await p.preview()).toContain("dockform:Stack app/main/web");
  await p.up();
  const { address, password } = await p.outputs();
  expect(fetchPage(`http://${address}`)).not.toBe("");
  expect((await p.inspect("mixed§-test-web-nginx-1")).Config.Env).toContain(`ADMIN_PASSWORD=${password}`);
  await finish(p);
});

test("two-hosts", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const hosts = { staging: FIRST_HOST, production: SECOND_HOST };
  const p = copyOf(
    "two-hosts",
    Object.fromEntries(Object.entries(hosts).map(([stage, host]) => [`ssh://deploy@${stage}.example.com`, host])),
  );
  await ageKey(p);
  const deployed = [];
  for (const [stage, host] of Object.entries(hosts)) {
    await p.dockform(`secrets create ${stage}/secrets.env`);
    await p.dockform(`secrets edit ${stage}/secrets.env`, { env: { EDITOR: `echo DB_PASSWORD=for-${stage} >` } });
    expect(await p.everything(host)).toEqual([]);
    deployed.push(await deploy(p, stage));
    expect((await p.inspect("two-hosts§-shop-db-1", host)).Config.Env).toContain(`POSTGRES_PASSWORD=for-${stage}`);
  }
  await deployed.at(-1)("preview --expect-no-changes");
  await Promise.all(deployed.map((pulumi) => pulumi("destroy --yes --skip-preview")));
  expect(await p.everything()).toEqual([]);
  expect(await p.everything(SECOND_HOST)).toEqual(["dockform-record-two-hosts§", "two-hosts§-db"]);
});

test("own-app", async ({ skip }) => {
  if (!SECOND_HOST || NEEDS_SSHD) skip(NEEDS_SSHD || NEEDS_RIG);
  const p = example("own-app", { "deploy@notes.example.com": "box" });
  await (await sshServer(p, SECOND_HOST)).start();
  const edit = (from, to) => p.write({ "prod/notes/server.mjs": p.read("prod/notes/server.mjs").replace(from, to) });
  const page = async () => {
    const address = await p.docker("-H", SECOND_HOST, "port", "own-app§-notes-app-1", "8080");
    return fetchPage(`http://${address}`, SECOND_HOST);
  };
  await p.up();

  edit('"Notes"', '"To do"');
  expect(await p.up()).toMatch(/sent [\d.]+ k?B of the [\d.]+ MB of own-app§-notes-app/);
  expect(await page()).toBe("To do\n");

  edit("server.listen", "sever.listen");
  p.write({ "prod/notes/import.mjs": "throw new Error('the broken release')" });
  expect(await p.up({ code: 1 })).toMatch(/Rolled back.*sever is not defined/s);

  expect(await p.dockform("run notes app -- node import.mjs", { input: "Buy tea\n" })).toBe("Added: 1");
  expect(await page()).toBe("To do\n- Buy tea\n");
  await p.destroy();
  expect([await p.everything(SECOND_HOST), p.snapshots()]).toEqual([[], [expect.stringContaining("own-app§-data")]]);
});

test("backup", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = example("backup");
  await p.pulumi("config set --secret password pw");
  await p.up();
  await p.inVolume("backup§-test-db", "echo rows >table");
  await p.pulumi("config set backup now");
  await p.up();
  await p.pulumi(
    `config set-all --plaintext restoreFrom=${(await p.outputs()).latest} --plaintext host=${SECOND_HOST}`,
  );
  await p.up();
  expect(
    await p.docker("-H", SECOND_HOST, "exec", "backup§-test-db-postgres-1", "cat", "/var/lib/postgresql/data/table"),
  ).toBe("rows");
  await finish(p, SECOND_HOST);
  expect(await p.inVolume("backup§-test-db", "cat table")).toBe("rows");
});

test("team", async () => {
  await borrowImage("traefik");
  const p = copyOf("team", { '"/var/run/docker.sock:': `"${FIRST_HOST.replace("unix://", "")}:` });
  await deploy(p, "shared", "proxy");
  const [, preview] = await Promise.all([deploy(p, "production", "shop"), deploy(p, "pr7", "shop")]);
  const { port } = new URL(`http://${await p.docker("port", "team§-proxy-shared-traefik-1", "80")}`);
  const page = (stack: string) => fetchPage(`http://127.0.0.1:${port}`, FIRST_HOST, `${stack}.shop.localhost`);
  // Traefik takes up to 2 s to notice a container.
  await expect
    .poll(() => ["production", "pr7"].map(page), { timeout: 30_000, interval: 500 })
    .toEqual(["<h1>production</h1>\n", "<h1>pr7</h1>\n"]);
  expect(await preview("stack output url")).toBe(`http://pr7.shop.localhost:${port}`);

  const others = (await p.everything()).filter((name) => !name.includes("pr7"));
  expect(await p.effectsOf(() => preview("destroy --yes --skip-preview"))).toEqual({
    "team§-shop-pr7-app-1": "removed",
  });
  expect(await p.everything()).toEqual(others);
  expect(page("production")).toBe("<h1>production</h1>\n");
});

test("yaml", async () => {
  const p = example("yaml");
  p.withoutModules();
  await p.up();
  expect(fetchPage((await p.outputs()).url)).toBe("<h1>Hello from YAML</h1>");
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("python", async ({ skip }) => {
  if (NEEDS_PYTHON) skip(NEEDS_PYTHON);
  const p = example("python");
  p.withoutModules();
  const { pulumi } = await withPythonSdk(p);
  await p.pulumi("config set --secret password first-password");
  expect(await pulumi("preview")).toMatch(/default\/db +create postgres/);
  await pulumi("up");
  const container = "python§-test-postgres-1";
  const { Config, NetworkSettings } = await p.inspect(container);
  expect(Config.Env).toContain("POSTGRES_PASSWORD=first-password");
  expect((await p.outputs()).port).toBe(Number(NetworkSettings.Ports["5432/tcp"][0].HostPort));

  const edit = (from, to) => p.write({ "__main__.py": p.read("__main__.py").replace(from, to) });
  edit('"restart": "unless-stopped"', '"hostname": "edited"');
  await p.pulumi("config set version 18");
  expect(await p.effectsOf(() => pulumi("up"))).toEqual({ [container]: "recreated" });
  expect(p.snapshots()).toHaveLength(2);

  edit('"hostname": "edited"', '"entrypoint": ["sh", "-c", "exit 3"]');
  expect(await pulumi("up", 1)).toMatch(/exited with code 3.*Rolled back/s);
  expect(await p.docker("exec", container, "hostname")).toBe("edited");
  await pulumi("destroy");
  expect(await p.everything()).toEqual([]);
});
