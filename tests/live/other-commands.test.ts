import { chmodSync, globSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { findProgram } from "../../provider/system/programs";
import { Direct } from "../rig/direct";
import { ageKey, encrypted, NEEDS_AGE, NEEDS_GPG, pgpKey } from "../rig/keys";
import { CLI, offline, Project } from "../rig/project";

const NO_DAEMON = { DOCKER_HOST: "unix:///nowhere.sock" };

test("validate uses the real environment", async () => {
  const p = new Project({ "default/web/compose.yaml": { services: { app: { image: "${A:?need A}" } } } });
  p.manifest();
  expect(await p.dockform("validate", { code: 2 })).toContain("need A");
  p.write({ "default/secrets.env": "A=busybox" });
  expect(await p.dockform("validate")).toMatch(/secrets.env is not encrypted.*\nThe project is valid/);
});

test("doctor checks each tool and context, and gives the fix", async () => {
  const p = new Project();
  p.write({
    "dockform.yml": {
      identifier: "t§",
      contexts: { default: {}, down: { host: NO_DAEMON.DOCKER_HOST }, "unknown§": {} },
    },
  });
  const report = await p.dockform("doctor", { code: 1 });
  for (const line of [
    /^(ok|note) +compose +\d/m,
    /^ok +context default .*work/m,
    /^fail +context down .*Start Docker/m,
    /^fail +context unknown§ .*docker context create/m,
  ])
    expect(report).toMatch(line);
  await p.dockform("doctor --context default");
});

test("render masks secrets by value", async () => {
  const environment = { URL: "db://me:${DB}@host", API_TOKEN: "named-as-one", PLAIN: "shown" };
  const p = new Project({
    "default/web/compose.yaml": { services: { app: { ...offline, environment } } },
    "default/secrets.env": "DB=hunter$2-long",
  });
  p.write({ "dockform.yml": "identifier: ${NAME} # kept\ncontexts: { default: }\nx-url: db://${MY_PASSWORD}@host\n" });
  Object.assign(p.env, { NAME: "shop", MY_PASSWORD: "swordfish" });
  const rendered = async (flags) =>
    parse((await p.start("node", [CLI, "compose", "render", "web", ...flags])).stdout).services.app.environment;
  expect(await rendered([])).toEqual({ URL: "db://me:********@host", API_TOKEN: "********", PLAIN: "shown" });
  expect((await rendered(["--mask", "partial"])).API_TOKEN).toBe("na********ne");
  expect((await rendered(["--show-secrets"])).URL).toBe("db://me:hunter$$2-long@host");
  p.write({
    "default/secrets.env": "DB=correct horse\nKEY=ab\\cd99",
    "default/web/compose.yaml": {
      services: { app: { image: "busybox", command: "run ${DB} ${KEY}", labels: ["x.${KEY}=1"] } },
    },
  });
  expect(await p.dockform("compose render web")).not.toMatch(/horse|cd99/);
  p.write({ "default/secrets.env": "DB=correct horse\nKEY=ab\\cd99\nUSER=app\nNAME=default" });
  expect(await p.dockform("compose render web")).toContain("\n  app:\n");
  expect(await p.dockform("manifest render")).toBe(
    "identifier: shop # kept\ncontexts: { default: }\nx-url: db://********@host",
  );
});

describe("secrets", () => {
  const FILE = "default/web/secrets.env";
  async function project(skip) {
    if (NEEDS_AGE) skip(NEEDS_AGE);
    const p = new Project({ "default/web/compose.yaml": { services: { app: offline } } });
    const recipient = await ageKey(p);
    p.manifest({}, { sops: { age: { key_file: "age.key" } } });
    return { p, recipient };
  }

  test("create, edit, decrypt and rekey from age to PGP", async ({ skip }) => {
    if (NEEDS_GPG) skip(NEEDS_GPG);
    const { p } = await project(skip);
    await p.dockform(`secrets create ${FILE}`);
    await p.dockform(`secrets create ${FILE}`, { code: 2 });
    await p.dockform(`secrets edit ${FILE}`, { env: { EDITOR: "echo 'A=pa$s \"x\" y' >" } });
    expect(p.read(FILE)).toMatch(/^A=ENC\[/);
    const pgp = { keyring_dir: "gnupg", recipients: [await pgpKey(p)], pinentry_mode: "loopback" };
    p.manifest({}, { sops: { age: { key_file: "age.key" }, pgp } });
    await p.dockform("secrets rekey");
    p.manifest({}, { sops: { pgp } });
    expect(await p.dockform(`secrets decrypt ${FILE}`)).toBe('A=pa$s "x" y');
  });

  test("edit keeps the file's recipients when the manifest lists none", async ({ skip }) => {
    const { p, recipient } = await project(skip);
    await encrypted(p, FILE, "A=1\n", `${recipient},${await ageKey(p, "other.key")}`);
    await p.dockform(`secrets edit ${FILE}`, { env: { EDITOR: "echo A=2 >" } });
    p.manifest({}, { sops: { age: { key_file: "other.key" } } });
    expect(await p.dockform(`secrets decrypt ${FILE}`)).toBe("A=2");
  });

  test("a failure leaves the files as they were, and no plain copy", async ({ skip }) => {
    const { p, recipient } = await project(skip);
    await encrypted(p, FILE, "A=1\n", recipient);
    await encrypted(p, "default/secrets.env", "B=2\n", await ageKey(p, "other.key"));
    const before = p.read(FILE);
    const note = 'echo "$0" >drafts;';
    await p.dockform(`secrets edit ${FILE}`, { code: 2, env: { EDITOR: `${note} echo A=2 >>` } });
    await p.dockform(`secrets edit ${FILE}`, { code: 70, env: { EDITOR: `${note} false` } });
    await p.dockform("secrets rekey", { code: 70 });
    p.manifest({}, { sops: { age: { key_file: "age.key", recipients: ["age1broken"] } } });
    await p.dockform("secrets create default/web/new.env", { code: 70 });
    expect([p.read(FILE), readdirSync(p.path("default/web")), globSync(p.read("drafts").trim())]).toEqual([
      before,
      ["compose.yaml", "secrets.env"],
      [],
    ]);
  });

  test("a PEM key in a YAML or a JSON file reaches the container byte for byte", async ({ skip }) => {
    const { p, recipient } = await project(skip);
    const value = '-----BEGIN KEY-----\n$a "b" \\n # c \r\n\n-----END KEY-----\n';
    await encrypted(p, "default/web/a.yaml", stringify({ A: value }), recipient);
    await encrypted(p, "default/web/b.json", JSON.stringify({ B: value }), recipient);
    p.write({
      "default/web/compose.yaml": { name: "web§", services: { app: { ...offline, environment: ["A", "B"] } } },
    });
    const stack = { secrets: { sops: ["a.yaml", "b.json"] }, wait: false };
    p.manifest({}, { sops: { age: { key_file: "age.key" } }, stacks: { "default/web": stack } });
    await new Direct(p).converge();
    expect((await p.inspect("web§-app-1")).Config.Env).toEqual(expect.arrayContaining([`A=${value}`, `B=${value}`]));
  });

  test("no plain value is among the arguments of a program that we start", async ({ skip }) => {
    const { p, recipient } = await project(skip);
    await encrypted(p, FILE, "A=hunter2\n", recipient);
    p.write({
      "default/web/compose.yaml": { name: "web§", services: { app: { ...offline, command: ["echo", "${A}"] } } },
    });
    const real = {
      sops: findProgram("sops"),
      "cli-plugins/docker-compose": `${process.env.DOCKER_CONFIG}/cli-plugins/docker-compose`,
    };
    for (const [name, path] of Object.entries(real)) {
      p.write({ [`bin/${name}`]: `#!/bin/sh\necho "$0 $*" >>${p.path("calls")}\nexec ${path} "$@"\n` });
      chmodSync(p.path(`bin/${name}`), 0o755);
    }
    const output = await p.dockform("apply --skip-confirmation -v", {
      env: { PATH: `${p.path("bin")}:${process.env.PATH}`, DOCKER_CONFIG: p.path("bin") },
    });
    expect(await p.docker("logs", "web§-app-1")).toBe("hunter2");
    expect(p.read("calls")).toMatch(/--decrypt.* up /s);
    // A hardware key asks for a touch each time.
    expect(p.read("calls").match(/--decrypt/g)).toHaveLength(1);
    expect(p.read("calls") + output).not.toContain("hunter2");
  });
});

test("without pulumi and offline, the message says what to install", async () => {
  const p = new Project();
  p.manifest();
  mkdirSync(p.path("bin"));
  symlinkSync(findProgram("docker"), p.path("bin/docker"));
  // Every connection but that to the daemon's socket fails before it is made, as on a machine without a network.
  p.write({
    "offline.cjs": `const { prototype } = require("node:net").Socket, { connect } = prototype;
      prototype.connect = function (...given) {
        if (![given[0]].flat()[0].path) throw new Error("offline");
        return connect.apply(this, given);
      };`,
  });
  const env = { PATH: p.path("bin"), HOME: p.home, NODE_OPTIONS: `--require ${p.path("offline.cjs")}` };
  expect(await p.dockform("destroy --skip-confirmation", { code: 70, env })).toMatch(
    /pulumi is not on PATH, and downloading it failed.*pulumi.com\/docs\/install/,
  );
});

test("help, version and completion load no Pulumi", async () => {
  const p = new Project({
    "spy.cjs":
      'process.on("exit", () => console.log(Object.keys(require.cache).filter((path) => /@pulumi|dockerode|zod|react/.test(path)).length));',
  });
  const env = { NODE_OPTIONS: `--require ${p.path("spy.cjs")}` };
  expect(await p.dockform("--help", { env })).toMatch(/apply.*\n0$/s);
  expect(await p.dockform("version", { env })).toMatch(/^dockform \d+\.\d+\.\d+.*\n0$/);
  p.write({ "complete.bash": await p.dockform("completion bash") });
  expect(
    await p.run("bash", [
      "-c",
      '. ./complete.bash; COMP_WORDS=(dockform volume restore --f); COMP_CWORD=3; _dockform; echo "${COMPREPLY[@]}"',
    ]),
  ).toBe("--force");
});
