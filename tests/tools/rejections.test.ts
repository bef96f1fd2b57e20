/** What `validate` refuses, and how it names the cause. Compose is the real one, and no daemon is contacted. */
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { prepare } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { modelFromFile } from "../../sdk/manifest/load";
import { folder } from "../rig/folder";

/** Prepares the stack `default/web`. In its files, ROOT stands for the project's folder. */
async function validate(
  app,
  { rest = {}, files = {}, entry = {}, host = "unix:///unused.sock", env = {}, context = {} } = {},
) {
  const root = folder({
    "dockform.yml": JSON.stringify({
      identifier: "t",
      contexts: { default: { host, ...context } },
      stacks: { "default/web": entry },
    }),
    "default/web/compose.yaml": JSON.stringify({
      ...rest,
      services: { app: { image: "busybox", ...app }, ...rest.services },
    }),
    ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`default/web/${name}`, text])),
  });
  for (const [name, value] of Object.entries({ PWD: "ROOT", ...env })) vi.stubEnv(name, value.replace("ROOT", root));
  const model = modelFromFile(join(root, "dockform.yml"));
  return prepare(model, { selection: new Selection(model, {}), isPending: () => false }).catch((error) => {
    throw new Error(error.message.replaceAll(`${root}/`, ""));
  });
}

test.for([
  ["nothing sets it", {}],
  ["default/web/environment.env sets it to nothing", { files: { "environment.env": "DATA_PATH=" } }],
  [
    "the caller's environment sets it to nothing",
    { files: { "environment.env": "DATA_PATH=/srv" }, env: { DATA_PATH: "" } },
  ],
  ['the manifest\'s "environment.inline" sets it to nothing', { entry: { environment: { inline: ["DATA_PATH="] } } }],
  [
    "default/web/secrets.env sets it to nothing",
    { files: { "secrets.env": "DATA_PATH=" }, env: { DATA_PATH: "/srv" } },
  ],
])("an empty variable behind a rejection is named, and no other: %s", async ([origin, options]) => {
  const error = await validate({ volumes: ["${DATA_PATH}:/data"], hostname: "a${HARMLESS}" }, options).catch(
    (thrown) => thrown,
  );
  expect(error.message).toContain(`The variable DATA_PATH is empty: ${origin}.`);
  expect(error.message).not.toContain("HARMLESS");
});

test.for([
  [/the image "app:", which is not a valid name.*\n.*variable TAG is empty/, { image: "app:${TAG}" }],
  [
    "nothing sets NOWHERE, which a config or a secret is made from",
    { secrets: ["s"] },
    { secrets: { s: { environment: "NOWHERE" } } },
  ],
  [
    "is read_only, so its config c must come from a file",
    { read_only: true, configs: ["c"] },
    { configs: { c: { content: "x" } } },
  ],
  ["external secret s", { secrets: ["s"] }, { secrets: { s: { external: true } } }],
  ["numbers as the uid and gid", { configs: [{ source: "c", uid: "www" }] }, { configs: { c: { content: "x" } } }],
  ['mounts at "data", which is not an absolute path', { volumes: [{ type: "volume", target: "data" }] }],
  [
    "the health check of db is switched off",
    { depends_on: { db: { condition: "service_healthy" } } },
    { services: { db: { image: "busybox", healthcheck: { disable: true } } } },
  ],
])("what Compose would refuse only at apply is refused now: %s", async ([message, app, rest]) => {
  await expect(validate(app, { rest })).rejects.toThrow(message);
});

test("build.ssh with a path is valid, and a change to it is a change to the build", async () => {
  const partsWith = async (ssh) => {
    const { stacks } = await validate({ build: { context: ".", ssh } }, { files: { Dockerfile: "FROM busybox" } });
    return stacks.get("default/web").summary.services[0].traits;
  };
  const [one, two] = [await partsWith(["id=/keys/one"]), await partsWith(["id=/keys/two"])];
  expect(Object.keys(one).filter((part) => one[part] !== two[part] && part !== "build context")).toEqual([
    "build settings",
  ]);
});

describe("on a remote daemon", () => {
  const host = "tcp://127.0.0.1:1";
  const bound = (device) => ({
    volumes: { data: { driver: "local", driver_opts: { type: "none", o: "bind", device } } },
  });

  const mounted = async (app, options = {}) => {
    const { stacks } = await validate(app, { host, ...options });
    return stacks.get("default/web").mounts?.mounts.map(({ path }) => path);
  };

  test.for([
    ["web/conf", { volumes: ["./conf:/c"] }],
    ["web/conf", { volumes: ["$PWD/conf:/c"] }],
    ["web/a", { volumes: ["${DIR}:/c"] }, { files: { "environment.env": "DIR=${PWD}/a" } }],
    ["up", { volumes: ["${DIR:-../up}:/c"] }],
    ["web/conf", { volumes: ["${CHECKOUT}/default/web/conf:/c"] }, { files: { conf: "" }, env: { CHECKOUT: "ROOT" } }],
    ["web/data", { volumes: ["data:/c"] }, { rest: bound("${PWD}/data") }],
    ["web/data", { volumes: ["data:/c"] }, { rest: bound("./data") }],
    ["web/key", { secrets: ["s"] }, { rest: { secrets: { s: { file: "${PWD}/key" } } } }],
    // A checkout in a CI container may lie at a path that the stack names for another reason.
    ["web/conf", { volumes: ["./conf:/c"], working_dir: tmpdir() }],
    [
      "web/sub/conf",
      {},
      { rest: { include: ["sub/c.yaml"] }, files: { "sub/c.yaml": "services: {b: {image: x, volumes: [./conf:/c]}}" } },
    ],
  ])("%s is a path of the project in %j", async ([path, app, options]) => {
    expect(await mounted(app, options)).toEqual([`t/default/${path}`]);
  });

  test.for(["~/conf", "${HOME}/conf"])("%s is in the context's home", async (source) => {
    const app = { volumes: [{ type: "bind", source, target: "/c" }] };
    await expect(mounted(app)).rejects.toThrow(/mounts ~\/conf.*home: \/home\/deploy/);
    const { documents } = await validate(app, { host, context: { home: "/home/me" } });
    expect(documents.get("default/web").services.app.volumes[0].source).toBe("/home/me/conf");
  });

  test("a path above the mirror needs a host_dir, and one above that does not leave the disk", async () => {
    const app = { volumes: ["../../../docker:/c"] };
    await expect(mounted(app)).rejects.toThrow(/would lie outside \/var\/lib\/dockform\/t.*host_dir: /);
    await expect(mounted(app, { entry: { host_dir: "/srv/a" } })).rejects.toThrow("outside every folder");
    const { top, mounts } = (await validate(app, { host, entry: { host_dir: "/srv/a/b/c" } })).stacks.get(
      "default/web",
    ).mounts;
    expect([top, mounts[0].path]).toEqual(["/srv", "docker"]);
  });

  test("a writable file that may be a database is not uploaded unasked, and a local secret's absolute path gets a warning", async () => {
    const files = { "app.db": "SQLite format 3\0" };
    await expect(mounted({ volumes: ["./app.db:/c"] }, { files })).rejects.toThrow("mounts: { ./app.db: data }");
    expect(await mounted({ volumes: ["./app.db:/c:ro"] }, { files })).toEqual(["t/default/web/app.db"]);
    const rest = { secrets: { s: { file: join(folder({ key: "" }), "key") } } };
    expect((await validate({ secrets: ["s"] }, { host, rest })).warnings.join()).toContain(
      "it means the server's file",
    );
  });

  test("outside git, a writable folder with files needs a line in mounts", async () => {
    const [app, files] = [{ volumes: ["./db:/c"] }, { "db/a": "", "db/b": "" }];
    await expect(mounted(app, { files })).rejects.toThrow(/"mounts: { .\/db: upload }".*"mounts: { .\/db: data }"/);
    const { stacks } = await validate(app, { host, files, entry: { mounts: { db: "data", "./db/b": "upload" } } });
    expect(stacks.get("default/web").mounts.files.map(({ path }) => path)).toEqual(["t/default/web/db/b"]);
  });

  test("an absolute path is the host's, whether it is spelled out or comes from a variable", async () => {
    const volumes = ["/var/run/docker.sock:/s", "${DATA}/db:/d", `${homedir()}/spelled:/h`, "data:/v"];
    const { stacks } = await validate({ volumes }, { host, env: { DATA: "/srv" }, rest: bound("/mnt/data") });
    expect(stacks.get("default/web").mounts).toBeUndefined();
  });
});

test("what speeds Compose up does not reach a stack that reads the same variable", async () => {
  const { stacks } = await validate({ image: "app:${GOGC:-unset}" });
  expect(stacks.get("default/web").summary.services[0].image).toBe("app:unset");
});

test("nor does it reach one that reads it as a number, in an extended file or through an env file", async () => {
  const cpus = "${GOMAXPROCS:-4}";
  const appOf = async (...given) => (await validate(...given)).documents.get("default/web").services.app;
  const base = JSON.stringify({ services: { base: { cpus } } });
  expect((await appOf({ cpus })).cpus).toBe(4);
  expect(
    (await appOf({ extends: { file: "base.yaml", service: "base" } }, { files: { "base.yaml": base } })).cpus,
  ).toBe(4);
  const { environment } = await appOf({ env_file: "app.env" }, { files: { "app.env": `THREADS=${cpus}\n` } });
  expect(environment).toEqual({ THREADS: "4" });
});
