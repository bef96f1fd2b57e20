import { expect, test } from "vitest";
import { BACKEND, external, FIRST_HOST, offline, Project } from "../rig/project";

/** A resource whose output `value` is unknown until it is created or updated. */
const SOURCE = `
const provider = { create: async (i) => ({ id: "1", outs: { value: JSON.parse(i.text) } }), update: async (_, o, i) => ({ outs: { value: JSON.parse(i.text) } }) };
class Source extends pulumi.dynamic.Resource {}
const later = (name, value, secret) => new Source(provider, name, { text: pulumi.secret(JSON.stringify(value)), value: undefined }, { additionalSecretOutputs: secret ? ["value"] : [] }).value;
`;

test("YAML, the same as an object, and YAML loaded and added to are the same resources", async () => {
  const p = new Project({
    "app/default/web§/compose.yaml": {
      services: { app: { ...offline, environment: ["A"], volumes: ["conf§:/conf"] } },
      volumes: external("conf§"),
    },
    "app/site/a": "1",
    "app/dockform.yml": `identifier: t§
contexts:
  default:
    volumes: { data§: { final_snapshot: false } }
    networks: { edge§: { internal: true } }
stacks:
  default/web§:
    wait: false
    environment: { inline: [A=1] }
    filesets:
      conf: { source: site, target_volume: conf§, content: { b: two }, ownership: { file_mode: 0600 } }
  default/job§:
    wait: false
    compose: { services: { app: ${JSON.stringify(offline)} } }
`,
  });
  p.program('new Dockform("t", { backend, manifest: "app" });');
  await p.up();
  const manifest = {
    identifier: "t§",
    contexts: {
      default: { volumes: { "data§": { finalSnapshot: false } }, networks: { "edge§": { internal: true } } },
    },
    stacks: {
      "default/web§": {
        wait: false,
        environment: { inline: { A: 1 } },
        filesets: {
          conf: { source: "site", targetVolume: "conf§", content: { b: "two" }, ownership: { fileMode: "0600" } },
        },
      },
      "default/job§": { wait: false, compose: { services: { app: offline } } },
    },
  };
  p.program(`new Dockform("t", { backend, baseDir: "app", manifest: ${JSON.stringify(manifest)} });`);
  await p.settled();
  p.program(`const loaded = loadManifest("app/dockform.yml");
loaded.contexts.default.volumes["more§"] = {};
new Dockform("t", { backend, manifest: { ...loaded } });`);
  expect((await p.preview()).match(/^ ?default\/.*/gm).map((line) => line.trim())).toEqual([
    "default/more§ create volume",
  ]);
});

test("any leaf may be an output: unknown at first, then unchanged, and secret if it was", async () => {
  const p = new Project();
  const program = (password: string) =>
    p.program(`${SOURCE}
const password = later("password", ${JSON.stringify(password)}, true);
const app = { ...${JSON.stringify(offline)}, image: later("image", "busybox"), environment: { DIRECT: password, VIA: "\${VIA}" }, volumes: ["conf§:/conf"] };
const project = new Dockform("t", { backend, manifest: {
  identifier: "t§",
  contexts: { main: { host: later("host", "${FIRST_HOST}"), networks: { "edge§": { internal: later("flag", true) } } } },
  stacks: { "main/web§": {
    wait: false,
    compose: { services: { app }, volumes: { "conf§": { external: true } } },
    environment: { inline: { VIA: password } },
    filesets: { conf: { targetVolume: "conf§", content: { a: pulumi.interpolate\`key=\${password}\` } } },
  } },
} });
const { projectName, services } = project.stack("web§");
Object.assign(exports, { projectName, services, volume: project.volume("conf§").name, network: project.network("main/edge§").id });`);
  const seen = () => p.docker("exec", "web§-app-1", "sh", "-c", 'echo "$DIRECT $VIA $(cat /conf/a)"');
  const first = "hunter$2${HOME}$$";
  program(first);
  let said = await p.preview();
  for (const type of ["Context", "Volume", "Network", "Fileset", "Stack"])
    expect(said).toContain(`dockform:${type} t/main`);
  expect(said).toContain("main/web§ create: it waits for another resource's output");
  said += await p.up();
  expect(await seen()).toBe(`${first} ${first} key=${first}`);
  const [network, container] = [await p.inspect("edge§"), await p.inspect("web§-app-1")];
  expect(network.Internal).toBe(true);
  expect(await p.outputs()).toEqual({
    projectName: "web§",
    services: { app: { image: "busybox", containers: [{ id: container.Id, name: "web§-app-1" }], ports: [] } },
    volume: "conf§",
    network: network.Id,
  });
  await p.settled();

  program("hunter3");
  const preview = await p.pulumi("preview --diff");
  expect(preview).toContain("main/web§ may change");
  expect(preview).not.toMatch(/replace|delete|remove/);
  said += preview + (await p.pulumi("up --yes --skip-preview --diff")) + (await p.pulumi("stack export"));
  expect(await seen()).toBe("hunter3 hunter3 key=hunter3");
  expect(said).not.toMatch(/hunter|04da6b54/);
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("a host that becomes unknown again previews no deletion, and a network's secret stays out of plans and state", async () => {
  const p = new Project();
  p.program(`${SOURCE}
const { HOST, NOTE, BACKEND_OF_SECRET = "builtin" } = process.env;
new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { main: { host: later("host", HOST), volumes: { "data§": {} }, networks: { "edge§": {} } } } } });
const networks = { "noted§": { options: { note: pulumi.secret(NOTE) } } };
new Dockform("s", { backend: BACKEND_OF_SECRET, manifest: { identifier: "s§", contexts: { default: { networks } } } });`);
  Object.assign(p.env, { HOST: FIRST_HOST, NOTE: "hunter1" });
  let said = await p.up();
  const { Id } = await p.inspect("edge§");

  p.env.HOST = FIRST_HOST.replace("unix://", "unix:///");
  expect(await p.preview()).not.toMatch(/replace|delete|remove/);
  p.env.NOTE = "hunter2";
  said += (await p.up()) + (await p.pulumi("stack export"));
  await p.settled();
  expect((await p.inspect("edge§")).Id).toBe(Id);
  expect(said).toContain("recreate: option note changed");
  expect(said).not.toContain("hunter");

  // Such a secret needs the built-in back end.
  if (BACKEND === "docker")
    expect(await p.preview({ code: null, env: { BACKEND_OF_SECRET: "docker", NOTE: "x" } })).toContain(
      "network noted§ has a secret value",
    );
});

test("an output that would shape the graph is refused by its key", async () => {
  const p = new Project();
  p.program(
    'new Dockform("t", { backend, manifest: { identifier: pulumi.output("t"), contexts: { a: { volumes: pulumi.output({}) } } } });',
  );
  expect(await p.preview({ code: null })).toMatch(
    /identifier: must be a plain value.*\n.*contexts.a.volumes: must be a plain value/,
  );
});

test("an output without a value is an error, and never the default", async () => {
  const p = new Project();
  p.program(
    'new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: { host: pulumi.output(undefined) } } } });',
  );
  expect(await p.preview({ code: null })).toContain("contexts.default.host: its output has no value");
});
