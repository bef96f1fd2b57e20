import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { Project } from "../rig/project";
import { certificates } from "../rig/servers";

/** Runs a program under Pulumi's mocks, in a process of its own, and returns what it registered. */
async function registered(program) {
  const { stdout } = await execa("node", ["tests/rig/mocked.cjs"], { cwd: REPO, input: program });
  const resources = JSON.parse(stdout);
  return { resources, find: (type) => resources.find((each) => each.type.endsWith(type)) };
}

const program = (args = "") => `new (require("pulumi-dockform").Dockform)("shop", { ${args} manifest: {
  identifier: "shop",
  contexts: {
    prod: {
      host: "unix:///nowhere.sock",
      volumes: { data: { driver: "local" } },
      networks: { edge: { destroy: false, internal: true, subnet: "192.0.2.0/24", auxAddresses: { a: "192.0.2.9" } } },
    },
    spare: { host: "unix:///elsewhere.sock", volumes: { other: {} } },
  },
  deployments: { main: { contexts: ["prod"] } },
  stacks: { "prod/web": {
    compose: { services: { app: { image: "busybox", volumes: ["data:/d"], networks: ["edge"] } },
      volumes: { data: { external: true } }, networks: { edge: { external: true } } },
    filesets: { conf: { targetVolume: "data", content: { a: "b" } } },
  } },
} });`;

test("each docker resource comes after its guard, and what uses it comes after both", async () => {
  const { resources, find } = await registered(program('deployment: "main",'));
  expect(Object.fromEntries(resources.map(({ id, after }) => [id, after]))).toEqual({
    "Dockform shop": [],
    "Context shop/prod": [],
    "docker shop/prod": ["Context shop/prod"],
    "Volume shop/prod/data": ["Context shop/prod"],
    "docker.Volume shop/prod/data": ["Volume shop/prod/data"],
    "Network shop/prod/edge": ["Context shop/prod"],
    "docker.Network shop/prod/edge": ["Network shop/prod/edge"],
    "Fileset shop/prod/web/conf": ["Volume shop/prod/data", "docker.Volume shop/prod/data"],
    "Stack shop/prod/web": [
      "Context shop/prod",
      "Fileset shop/prod/web/conf",
      "Network shop/prod/edge",
      "Volume shop/prod/data",
      "docker.Network shop/prod/edge",
      "docker.Volume shop/prod/data",
    ],
    "Context shop/spare": [],
    "Volume shop/spare/other": ["Context shop/spare"],
    "Orphans shop/prod": ["Stack shop/prod/web", "Volume shop/spare/other"],
    "Orphans shop/spare": ["Stack shop/prod/web", "Volume shop/spare/other"],
  });
  expect(find("providers:docker").inputs).toMatchObject({ host: "unix:///nowhere.sock", context: "", certPath: "" });
  const mirror = {
    retainOnDelete: true,
    replacementTrigger: 7,
    provider: expect.stringContaining("shop/prod"),
  };
  for (const { ignoreChanges, inputs } of [find("volume:Volume"), find("network:Network")])
    expect(ignoreChanges).toEqual(expect.arrayContaining(["*", ...Object.keys(inputs)]));
  const labels = [{ label: "io.dockform.identifier", value: "shop" }];
  expect(find("volume:Volume")).toMatchObject({ ...mirror, inputs: { name: "data", driver: "local", labels } });
  expect(find("network:Network")).toMatchObject({
    ...mirror,
    inputs: {
      name: "edge",
      internal: true,
      labels,
      ipamConfigs: [{ subnet: "192.0.2.0/24", auxAddress: { a: "192.0.2.9" } }],
    },
  });
});

test("a retained resource's name says whether a destroy deletes it, and its other name is an alias", async () => {
  const { find } = await registered(program('deployment: "main",'));
  expect([find("volume:Volume"), find("network:Network")]).toMatchObject([
    { name: "shop/prod/data (destroy DELETES it)", aliases: ["shop/prod/data"] },
    { name: "shop/prod/edge", aliases: ["shop/prod/edge (destroy DELETES it)"] },
  ]);
});

test("the plugin gets the folder of whole TLS data, and is refused what it cannot use", async () => {
  const p = new Project();
  certificates(p.path("tls"));
  const withTls = (host) => `process.env.DOCKER_TLS_VERIFY = "1";
    process.env.DOCKER_CERT_PATH = ${JSON.stringify(p.path("tls"))};
    new (require("pulumi-dockform").Dockform)("shop", {
      manifest: { identifier: "shop", contexts: { prod: { host: "${host}", volumes: { data: {} } } } } });`;
  const { inputs } = (await registered(withTls("tcp://127.0.0.1:1"))).find("providers:docker");
  expect(inputs.certPath).toBe(p.path("tls"));
  expect(JSON.stringify(inputs)).not.toContain("PRIVATE KEY");
  await expect(registered(withTls("unix:///nowhere.sock"))).rejects.toThrow(/DOCKER_CERT_PATH is set.*builtin/);
  p.write({ "tls/key.pem": null });
  await expect(registered(withTls("tcp://127.0.0.1:1"))).rejects.toThrow(/needs verified TLS.*builtin/);
});

test("the built-in back end has the same resources without the docker ones", async () => {
  const ids = async (args) => (await registered(program(args))).resources.map(({ id }) => id).sort();
  const [standard, builtin] = await Promise.all([ids(""), ids('backend: "builtin",')]);
  expect(builtin).toEqual(standard.filter((id) => !id.startsWith("docker")));
  expect(standard).toContain("docker.Volume shop/spare/other");
});

test("the cloud example deploys to its server's address, with its keys as a secret", async () => {
  const { transpile } = createRequire(import.meta.url)("typescript");
  const { find } = await registered(
    transpile(readFileSync(join(REPO, "examples/cloud-vm/index.ts"), "utf8"), { target: "es2022", module: "commonjs" }),
  );
  expect(find("dockform:Context").after).toEqual(
    expect.arrayContaining(["Server web", "PrivateKey deploy", "PrivateKey host"]),
  );
  expect(find("dockform:Stack").inputs.connection.value).toEqual({
    context: "prod",
    host: "ssh://root@192.0.2.1",
    connectTimeout: 300,
    ssh: { privateKey: "private deploy", hostKey: "public host" },
  });
});
