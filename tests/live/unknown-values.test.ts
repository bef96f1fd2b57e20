/** Previews in which another resource's output is unknown. */
import { expect, test, vi } from "vitest";
import { Hosts } from "../../provider/host/hosts";
import { planComponent } from "../../provider/plan/plan-component";
import { partsOf } from "../../provider/plan/plan-host";
import { hasWork } from "../../provider/system/changes";
import { desiredComponent } from "../../sdk/desired/component";
import { prepare } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { modelFromObject } from "../../sdk/manifest/load";
import { external, idle, offline, Project } from "../rig/project";

const manifestWith = (change = (_stack) => undefined) => {
  const stack = {
    wait: false,
    environment: { inline: { TAG: "latest", NOTE: "a", PORT: "" } },
    compose: {
      services: {
        app: { ...idle, image: "busybox:${TAG}", environment: { A: "1", B: "1" }, volumes: ["data§:/data"] },
        proxy: { ...offline, environment: ["C=1", "D=1"], configs: ["note"], volumes: ["conf§:/conf"] },
        worker: { ...offline, expose: ["${PORT:-80}"] },
      },
      configs: { note: { content: "${NOTE}" } },
      volumes: external("data§", "conf§"),
      networks: { default: { labels: { a: "1" } } },
    },
    filesets: { conf: { targetVolume: "conf§", content: { a: "1", b: "1" }, restartServices: "attached" } },
  };
  const copy = structuredClone(stack);
  change({ ...copy, ...copy.compose.services });
  return { identifier: "t§", contexts: { default: { volumes: { "data§": {} } } }, stacks: { "default/web§": copy } };
};

/** Plans as a preview does in which each "?" is an output that is not known. */
async function previewOf(p: Project, manifest) {
  const never = new Promise(() => undefined);
  const object = JSON.parse(p.expand(JSON.stringify(manifest)), (_, value) => (value === "?" ? never : value));
  const paths = [];
  const below = (at) =>
    paths.filter((path) => at.every((key, index) => path[index] === key)).map((path) => path.slice(at.length));
  const isPending = (at, except?) => below(at).some(([key]) => except === undefined || key !== except);
  const model = modelFromObject(object, p.dir, { resolve: (_, path) => void paths.push(path), isPending });
  const settings = { pulumiStack: "organization/t/test", mayAwaitExternals: true, sameIdentifierComponents: [] };
  const scope = {
    selection: new Selection(model, {}),
    settings,
    isPending,
    pendingInPreview: below,
    isSecret: () => false,
  };
  const prepared = await prepare(model, scope);
  const component = desiredComponent(model, prepared, scope);
  const [{ plan }] = await planComponent(new Hosts(vi.fn()), component, Promise.resolve(component));
  const lines = partsOf(plan).flatMap(({ kind, part }) => [
    ...part.changes.map(({ text }) => text),
    ...part.warnings.map((warning) => `warning: ${warning}`),
    ...(hasWork(part) && part.changes.length === 0 ? [`(the ${kind} is updated)`] : []),
  ]);
  return [...prepared.warnings, ...lines].map((line) =>
    p.contract(line).replace("it waits for another resource's output", "waits"),
  );
}

test("all that is known is planned, and only what an unknown value reaches may change", async () => {
  const p = new Project();
  p.program(`new Dockform("t", { backend, manifest: ${JSON.stringify(manifestWith())} });`);
  await p.up();
  vi.stubEnv("DOCKER_HOST", p.host);
  const expectPlan = async (change, ...lines) => expect(await previewOf(p, manifestWith(change))).toEqual(lines);

  await expectPlan(() => undefined);
  await expectPlan(({ app }) => (app.image = "?"), "may change app: waits in image");
  await expectPlan(({ environment }) => (environment.inline.TAG = "?"), "may change app: waits in image");
  await expectPlan(({ environment }) => (environment.inline.PORT = "?"), "may change worker: waits in expose");
  await expectPlan(({ environment }) => (environment.inline.NOTE = "?"), "may change proxy: waits in config note");
  await expectPlan(({ proxy }) => (proxy.environment[0] = "?"), "may change proxy: waits in environment");
  await expectPlan(
    ({ app }) => (app.volumes = [{ type: "volume", source: "?", target: "/data" }]),
    "may change app: waits in volumes",
  );
  await expectPlan(({ compose }) => (compose.volumes["data§"].name = "?"), "may change app: waits in volumes");
  await expectPlan(({ compose }) => (compose.networks.default.labels.a = "?"), "may change app: waits in networks");
  await expectPlan(({ app }) => (app.network_mode = "?"), "may change app: waits in network_mode");
  await expectPlan(({ worker }) => (worker.command = "?"), "may change worker: waits in command");
  await expectPlan(({ app, environment }) => {
    app.image = "busybox@${TAG}";
    environment.inline.TAG = "?";
  }, "may change app: waits in image");
  await expectPlan(
    ({ app, compose }) => {
      app.environment = { A: "?", B: "2" };
      app.volumes = ["dada§:/data"];
      compose.volumes["dada§"] = { external: true };
      delete compose.services.worker;
    },
    "recreate app: environment B changed, volume dada§ added, volume data§ removed, volumes changed",
    "remove worker: no longer in the stack",
    "may change app: waits in environment A",
    "warning: app will have dada§ at /data. Its data so far is in data§, and is not copied.",
    "warning: the external volume dada§ does not exist. The run fails unless another resource creates it first.",
  );
  await expectPlan(
    ({ filesets }) => (filesets.conf.content = { a: "?", c: "1" }),
    "add c, delete b; restart proxy",
    "may change a; restart proxy: waits",
    "(the stack is updated)",
  );
  await expectPlan(
    ({ filesets }) => (filesets.conf.content.a = "?"),
    "may change a; restart proxy: waits",
    "(the stack is updated)",
  );
  await expectPlan(
    ({ app }) => Object.assign(app, { image: "?", volumes: ["typo:/data"] }),
    expect.stringMatching(/it is not planned, because it does not render.*undefined volume typo/s),
  );
});
