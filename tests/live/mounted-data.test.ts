/** What lies beside the Compose file on a remote host, and was not uploaded, is the server's. */
import { expect, test } from "vitest";
import { FIRST_HOST, NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";
import { FOLDER, MIRROR, remoteProject } from "../rig/remote";
import { proxy } from "../rig/servers";

const withMounts = (...volumes) => ({ "compose.yaml": { services: { app: { ...offline, volumes } } } });

test("data survives a trial database, a rename, a destroy and a deploy after that", async () => {
  const { p, write, track, declare, exec, direct } = await remoteProject({
    ...withMounts("./data:/data", "./conf:/conf"),
    "data/.gitkeep": "",
    "conf/app.ini": "one",
  });
  await direct.converge();
  await exec("app", "echo rows >/data/db; echo own >/conf/generated");

  write({ "data/trial": "trial", "conf/app.ini": "two" });
  await direct.converge();
  expect(direct.warnings.join()).toContain("git does not track it and a service can write there: ./data/trial");
  await track();
  await expect(direct.preview()).rejects.toThrow(
    /.\/data\/trial may be data from a trial run.*"mounts: { .\/data: data }"/,
  );
  write({ "data/db": "trial" });
  await track();
  await expect(direct.up()).rejects.toThrow(/the host has its own .\/data\/db.*"mounts: { .\/data: data }"/);
  const mounts = { "./data": "data" };
  declare({ "web§": { mounts } });
  expect([await p.effectsOf(() => direct.converge()), direct.warnings]).toEqual([{}, []]);

  await p.run("git", ["mv", "default/web§", "default/shop§"]);
  declare({ "shop§": { mounts } });
  await expect(direct.up()).rejects.toThrow(new RegExp(`./conf, ./data would start EMPTY.*host_dir: ${FOLDER}\n`));
  declare({ "shop§": { mounts, host_dir: FOLDER } });
  await direct.converge();
  const seen = () =>
    p.docker("exec", "shop§-app-1", "sh", "-c", "echo $(ls /data; cat /data/db /conf/generated /conf/app.ini)");
  expect(await seen()).toBe("db rows own two");

  expect(await p.dockform("destroy --skip-confirmation")).toContain(
    `on the host, with the data in ${FOLDER}/conf, ${FOLDER}/data`,
  );
  expect(await p.everything()).toEqual([]);
  p.write({ "default/shop§/conf/app.ini": "three" });
  await direct.converge();
  expect(await seen()).toBe("db rows own three");
});

test("config that git ignores in a writable folder is sent with the line that the warning prints", async () => {
  const { write, shell, declare, exec, direct } = await remoteProject({
    ...withMounts("./conf:/conf", "./ssl:/ssl"),
    ".gitignore": "config.yml\nssl/\n",
    "conf/config.example.yml": "example",
  });
  write({ "conf/config.yml": "generated", "ssl/key.pem": "key" });
  await direct.converge();
  expect(await exec("app", "echo $(find /conf /ssl -type f)")).toBe("/conf/config.example.yml");
  expect(direct.warnings.join()).toContain('"mounts: { ./conf/config.yml: upload, ./ssl: upload }"');

  declare({ "web§": { mounts: { "./conf/config.yml": "upload", "./ssl": "upload" } } });
  await direct.converge();
  expect([await exec("app", "cat /conf/config.yml /ssl/key.pem"), direct.warnings]).toEqual(["generatedkey", []]);

  await shell("rm conf/config.yml");
  await expect(direct.up()).rejects.toThrow(/lacks .\/conf\/config.yml, which git ignores/);
  expect(await exec("app", "cat /conf/config.yml")).toBe("generated");
});

test("a copy of the server's data that enters git and leaves it again deletes nothing", async () => {
  const { write, shell, track, declare, exec, direct } = await remoteProject({
    ...withMounts("./db:/db"),
    "db/.gitkeep": "",
  });
  await direct.up();
  await exec("app", "printf rows >/db/table");
  write({ "db/table": "rows" });
  await track();
  await direct.up();

  await shell("git rm -qf db/table");
  await expect(direct.up()).rejects.toThrow(/no longer has .\/db\/table.*"mounts: { .\/db\/table: data }"/);
  declare({ "web§": { mounts: { "./db/table": "data" } } });
  await direct.converge();
  expect(await exec("app", "cat /db/table")).toBe("rows");
});

test("a file that changed on both sides stops the run until mounts settles it, and then restarts once", async () => {
  const app = {
    ...offline,
    volumes: ["./conf:/conf", "./acme.json:/acme.json"],
    command: ["sh", "-c", "echo + >>/conf; exec sleep 86400"],
  };
  const { p, write, shell, declare, exec, direct } = await remoteProject({
    "compose.yaml": { services: { app } },
    conf: "one",
    "acme.json": "",
  });
  await shell("chmod 600 acme.json");
  await direct.converge();
  await exec("app", "echo cert >/acme.json");
  write({ conf: "two" });
  await expect(direct.up()).rejects.toThrow(
    /.\/conf changed both in the checkout and on the host.*"mounts: { .\/conf: upload }"/,
  );
  declare({ "web§": { wait: 1, mounts: { "./conf": "upload" } } });
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "restarted" });
  expect(await exec("app", "cat /conf /acme.json; stat -c %a /acme.json")).toBe("two+\ncert\n600");
});

test("a checkout that was not built empties no site, and no upload goes through a link on the host", async () => {
  const { write, exec, direct, onHost } = await remoteProject({
    ...withMounts("./dist:/dist:ro", "./conf:/conf"),
    ".gitignore": "dist/*.html",
    "dist/.gitkeep": "",
    "dist/index.html": "page",
    "conf/sub/a": "one",
  });
  await direct.converge();
  for (const path of ["dist/index.html", "dist"]) {
    write({ [path]: null });
    await expect(direct.up()).rejects.toThrow("this checkout lacks the files that were uploaded to ./dist");
  }
  write({ "dist/.gitkeep": "", "dist/index.html": "page", "conf/sub/a": "two" });
  await exec("app", "mv /conf/sub /conf/moved; ln -s moved /conf/sub");
  await expect(direct.up()).rejects.toThrow("the host has a link or a file at ./conf/sub");
  expect(await onHost(`cat ${FOLDER}/dist/index.html ${FOLDER}/conf/moved/a`)).toBe("pageone");
});

test("what another stack writes to is data, and two stacks with one root need two folders", async () => {
  const { p, write, declare, exec, direct } = await remoteProject({
    ...withMounts("../certs:/certs:ro", "./data:/data"),
    "../certbot§/compose.yaml": withMounts("../certs:/certs")["compose.yaml"],
  });
  write({ "../certs/trial.pem": "trial" });
  declare({ "web§": {}, "certbot§": {} });
  await direct.converge();
  expect(await exec("app", "ls /certs")).toBe("");

  const twin = { root: "default/web§", project: { name: "twin§" } };
  declare({ "web§": {}, "certbot§": {}, twin });
  await expect(direct.preview()).rejects.toThrow(/default\/twin: it has the root of default\/web§.*host_dir: /);
  declare({ "web§": {}, "certbot§": {}, twin: { ...twin, host_dir: `${MIRROR}/default/twin` } });
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "twin§-app-1": "created" });
});

test("a move to another host warns of the data, and a replaced server counts it", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { p, address, direct, exec } = await remoteProject(withMounts("./data:/data", "./media:/media:ro"));
  const other = `tcp://127.0.0.1:${(await proxy(FIRST_HOST)).port}`;
  const data = `${FOLDER}/data, ${FOLDER}/media`;
  p.program(`const cloud = { create: async ({ address }) => ({ id: "1", outs: { host: address } }), diff: async () => ({ changes: true, replaces: ["address"] }) };
const { host } = new pulumi.dynamic.Resource(cloud, "server", { address: process.env.SERVER, host: undefined });
new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: { host } }, stacks: { "default/web§": { wait: false } } } });`);
  await p.up({ env: { SERVER: address } });
  await exec("app", "echo rows >/data/f");
  expect(await p.up({ env: { SERVER: other }, code: null })).toContain(
    `the old server holds data: web§:./data, ${FOLDER}/media`,
  );

  p.write({ "dockform.yml": { identifier: "t§", contexts: { default: { host: address }, new: { host: other } } } });
  await p.run("sh", ["-c", "mkdir new; mv default/web§ new"]);
  await direct.preview();
  expect(direct.warnings.join()).toContain(
    `new/web§: it runs on default now, and its data there is NOT moved: ${data}`,
  );
});

test("init --from finds the project's folder on the server, drops no file, and leaves the data there", async () => {
  const { p, address, direct } = await remoteProject({});
  const app = { ...offline, volumes: ["./data:/data", "./app.conf:/app.conf:ro", "../media:/media", "./key:/key:ro"] };
  const files = {
    "base§.yaml": { services: { app } },
    "prod.yaml": { services: { app: { environment: ["LEVEL"], env_file: "db.env" } } },
    "db.env": "DB=shop",
    "env/prod.env": "LEVEL=prod",
    "app.conf": "one",
    key: "one",
  };
  const writeTo = (folder, names) =>
    p.write(Object.fromEntries(names.map((name) => [`${folder}/${name}`, files[name]])));
  // Compose runs on a copy that the daemon has too, at the same path.
  const server = p.path("../srv/old§");
  writeTo("../srv/old§", Object.keys(files));
  await p.docker("create", "--name=copier§", "-v", `${p.home}:/to`, "busybox");
  await p.docker("cp", "../srv", "copier§:/to");
  await p.run("sh", ["-c", `cd ${server}; docker compose -f base§.yaml -f prod.yaml --env-file env/prod.env up -d`]);
  await p.docker("exec", "old§-app-1", "sh", "-c", "echo rows >/data/db; echo film >/media/a");

  p.write({ "dockform.yml": null, default: null });
  writeTo("checkout", ["base§.yaml", "app.conf", "key"]);
  const init = (code = 0) => p.dockform(`init --from checkout/base§.yaml --host ${address}`, { code });
  expect(await init(2)).toMatch(
    /old§\/prod.yaml, as checkout\/prod.yaml\n.*old§\/env\/prod.env, as checkout\/env\/prod.env/,
  );
  writeTo("checkout", ["prod.yaml", "env/prod.env"]);
  expect(await init(2)).toMatch(/db.env.*Copy that file from the project's folder on the server, \S+old§,/s);
  writeTo("checkout", Object.keys(files));
  expect(await init()).not.toMatch(/upload|create the empty|warning:/);
  const manifest = `${p.read("dockform.yml").replace(/identifier: .*/, "identifier: t§")}    wait: false\n`;
  expect(manifest).toContain(`host_dir: ${p.contract(server)}\n`);

  p.write({ "dockform.yml": manifest.replace(/ +host_dir: .*\n/, "") });
  expect(await p.dockform("plan", { code: 2 })).toContain(`host_dir: ${p.contract(server)}\n`);
  p.write({ "dockform.yml": manifest });
  await direct.up();
  p.write({ "checkout/app.conf": "two", "checkout/new": "private" });
  p.write({ "checkout/prod.yaml": { services: { app: { environment: ["LEVEL"], volumes: ["./new:/new:ro"] } } } });
  await p.run("chmod", ["600", "checkout/new"]);
  await direct.up();
  expect(
    await p.docker(
      "exec",
      "old§-app-1",
      "sh",
      "-c",
      "echo $LEVEL $(cat /data/db /media/a /app.conf) $(stat -c %a /new)",
    ),
  ).toBe("prod rows film two 600");
});
