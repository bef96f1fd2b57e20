/** What becomes of a secret after it has gone into a stack: in outputs, in the state, and once it is replaced. */
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { offline, Project } from "../rig/project";

test("a failed deploy's log masks the values that its secrets had before", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  // As a database does, it keeps the first password in its data, and refuses another.
  const script =
    'echo "$$A $$B$$C $$(cat /token)" >>/v/seen; cat /v/seen; test $$(wc -l </v/seen) != 2 && exec sleep 999';
  const stack = (environment) => ({
    "default/web§/compose.yaml": {
      services: {
        app: { ...offline, command: ["sh", "-c", script], environment, volumes: ["data:/v"], configs: ["token"] },
      },
      volumes: { data: {} },
      configs: { token: { content: "token=${THREE}" } },
    },
  });
  const p = new Project(stack({ A: "db://app:${ONE}@db", B: "${TWO}" }));
  const key = await ageKey(p);
  p.manifest({}, { sops: { age: { key_file: "age.key" } } });
  await encrypted(p, "default/secrets.env", "ONE=hunter1\nTWO=hunter2\nTHREE=hunter3\n", key);
  await new Direct(p).up();

  p.write(stack({ A: "db://app:${ONE}@db", C: "${TWO}" }));
  await encrypted(p, "default/secrets.env", "ONE=hunter4\nTWO=hunter5\nTHREE=hunter6\n", key);
  const output = await p.dockform("apply --skip-confirmation", { code: null });
  expect(output).toContain("db://app:********@db ******** token=******** (2 times)");
  expect(output).not.toContain("hunter");
});

test("a failed deploy's log masks the previous text of a fileset's secret file", async () => {
  const p = new Project();
  const script = "cat /conf/f >>/data/seen; cat /data/seen; test $$(wc -l </data/seen) != 2 && exec sleep 999";
  const app = { ...offline, command: ["sh", "-c", script], volumes: ["conf§:/conf", "data:/data"] };
  p.program(`const content = { f: pulumi.secret("password " + process.env.PASSWORD + "\\n") };
const compose = ${JSON.stringify({ services: { app }, volumes: { "conf§": { external: true }, data: {} } })};
const filesets = { conf: { targetVolume: "conf§", content, restartServices: "attached" } };
new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: {} }, stacks: { "default/web§": { compose, filesets } } } });`);
  await p.up({ env: { PASSWORD: "hunter1" } });
  const output = await p.up({ env: { PASSWORD: "hunter2" }, code: null });
  expect(output).toContain("| ********");
  expect(output).not.toContain("hunter");
});

test("an output that comes from a secret is a secret with the real value, and a fixed port stays known", async () => {
  const p = new Project();
  p.program(`const { env } = process;
const image = env.PLAIN ? "busybox" : pulumi.secret("hunter§:1");
const app = { image, command: pulumi.output(["sleep", env.TIME]), stop_signal: "SIGKILL", ports: ["127.0.0.1:${20000 + (process.pid % 9000)}:80", "127.0.0.1::81"], networks: ["edge"] };
const shared = new Dockform("shared", { backend: "builtin", manifest: { identifier: "s§", contexts: { default: { networks: { "edge§": {} } } } } });
const compose = { services: { app }, networks: { edge: { external: true, name: shared.network("edge§").name } } };
const stack = new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: {} }, stacks: { "default/web§": { wait: false, compose } } } }).stack("web§");
const record = { create: async (inputs) => ({ id: "1", outs: inputs }), diff: async (_, old, { port }) => ({ changes: old.port !== port, replaces: ["port"] }) };
new pulumi.dynamic.Resource(record, "record", { port: stack.port("app", 80) });
Object.assign(exports, { image: stack.services.app.image, fixed: stack.port("app", 80), picked: stack.port("app", 81) });`);
  await p.docker("tag", "busybox", "hunter§:1");
  const said = await p.up({ env: { TIME: "900" } });
  const { NetworkSettings } = await p.inspect("web§-app-1");
  const [fixed, picked] = ["80/tcp", "81/tcp"].map((port) => Number(NetworkSettings.Ports[port][0].HostPort));
  expect(Object.keys(NetworkSettings.Networks)).toEqual(["edge§"]);
  await p.pulumi("refresh --yes --skip-preview");
  expect(await p.outputs()).toEqual({ image: "hunter§:1", fixed, picked });
  expect(said + (await p.pulumi("stack export"))).not.toContain("hunter");

  const env = { TIME: "901", PLAIN: "1" };
  expect(await p.preview({ env })).not.toContain("replace");
  await p.up({ env });
  expect(JSON.parse(await p.pulumi("stack output --json"))).toMatchObject({ image: "busybox", fixed });
});
