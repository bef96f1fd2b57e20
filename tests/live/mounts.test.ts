/** The files that a stack mounts reach a remote host. */
import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { onEachCompose, useDockerConfig } from "../rig/compose";
import { EACH_DOCKER, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { FOLDER, MIRROR, remoteProject } from "../rig/remote";
import { ownDaemon } from "../rig/servers";

const mounting = (...volumes) => ({ ...offline, volumes });
/** It fails on a broken file, and otherwise notes what it read at its start. */
const reading = (path, ...volumes) => ({
  ...mounting(...volumes),
  command: ["sh", "-c", `cat ${path} >/tmp/read; ! grep broken /tmp/read && exec sleep 86400`],
});

onEachCompose((it, compose) => {
  it("every way of naming a path works, for another user too, and a second checkout changes nothing", async () => {
    const volumes = [
      "./short:/m/short:ro",
      { type: "bind", source: "long $$x", target: "/m/long" },
      "../up:/m/up:ro",
      "${PWD}/pwd:/m/pwd:ro",
      "device:/m/device",
      "./site:/site:ro",
      "/dev/null:/absolute",
    ];
    const app = {
      extends: { file: "base/base.yaml", service: "base" },
      user: "1000",
      volumes,
      configs: ["c"],
      secrets: ["s"],
    };
    const { p, exec, shell, direct } = await remoteProject({
      "compose.yaml": {
        include: ["sub/compose.yaml"],
        services: { app },
        volumes: { device: { driver_opts: { type: "none", o: "bind", device: "${PWD}/device" } } },
        configs: { c: { file: "c.txt" } },
        secrets: { s: { file: "secrets/s.txt" } },
      },
      "base/base.yaml": { services: { base: mounting("./base:/m/base:ro") } },
      "sub/compose.yaml": { services: { sub: mounting("./own:/own:ro", "./data:/data") } },
      ...Object.fromEntries(
        ["short", "long $x", "../up", "pwd", "device/f", "base/base", "sub/own", "c.txt", "secrets/s.txt"].map(
          (name) => [name, `${name};`],
        ),
      ),
      "site/run it.sh": "#!/bin/sh\necho ran",
    });
    useDockerConfig(p, compose);
    await shell("chmod -R go= . ../up; chmod u+x site/*.sh; ln -s 'run it.sh' site/link; mkdir site/empty");
    await direct.converge();
    expect(await exec("app", "cat /m/base /m/device/f /m/long /m/pwd /m/short /m/up /c /run/secrets/s")).toBe(
      "base/base;device/f;long $x;pwd;short;../up;c.txt;secrets/s.txt;",
    );
    expect(
      await exec("app", "/site/link; readlink /site/link; stat -c %F /site/empty /absolute; stat -c %a /site/run*"),
    ).toBe("ran\nrun it.sh\ndirectory\ncharacter special file\n755");
    expect(await exec("sub", "cat /own")).toBe("sub/own;");
    expect(await p.onHost("stat -c %a /var/lib/dockform; ls t§/default/web§/sub")).toBe("700\ndata\nown");

    const second = new Project({}, p.host);
    cpSync(p.dir, second.dir, { recursive: true, verbatimSymlinks: true });
    await second.run("sh", ["-c", "chmod -R a+rX,g+w .; rmdir default/*/site/empty"]);
    expect(await second.dockform("plan", { env: p.env })).toBe("No changes.");
  });
});

test("a preview lists files and restarts, creates nothing, and sees drift", async () => {
  const services = {
    proxy: mounting("./app.conf:/app.conf"),
    site: mounting("./site:/site:ro"),
    other: mounting("./data:/data"),
  };
  const { p, write, exec, direct, onHost } = await remoteProject({
    "compose.yaml": { services },
    "app.conf": "one",
    "site/a": "a",
    "site/old/b": "b",
    "site/kept": "kept",
  });
  expect(await direct.preview()).toEqual(
    expect.arrayContaining([
      `default/web§ upload ./app.conf, ./site/a, ./site/kept, ./site/old/b (9 B) to ${FOLDER}`,
      `default/web§ create the empty ./data in ${FOLDER}`,
    ]),
  );
  expect(await onHost("ls -a | grep t§ || true")).toBe("");
  await direct.converge();

  write({ "site/a": "A", "site/old": null, "site/new": "n" });
  const edit = async () =>
    expect(await direct.converge()).toEqual([
      "default/web§ update ./site/a; add ./site/new; delete ./site/old/b",
      "default/web§ restart site: its files changed",
    ]);
  expect(await p.effectsOf(edit)).toEqual({ "web§-site-1": "restarted" });
  expect(await exec("site", "ls /site | xargs; cat /site/a")).toBe("a kept new\nA");

  await exec("proxy", "echo -n own >/app.conf");
  await onHost(`cd ${FOLDER}; echo -n KEPT >site/kept; rm site/new`);
  expect(
    await p.effectsOf(async () => expect(await direct.converge()).toContain("default/web§ put back ./site/new")),
  ).toEqual({
    "web§-site-1": "restarted",
  });
  expect(direct.warnings.join()).toContain("changed on the host, and kept: ./app.conf, ./site/kept");
  expect([await exec("proxy", "cat /app.conf"), await exec("site", "cat /site/kept /site/new")]).toEqual([
    "own",
    "KEPTn",
  ]);
});

test.for(EACH_DOCKER)(
  "on Docker %s, a failed deploy has the old files back before the old containers start",
  async ([, host], { skip }) => {
    if (!host) skip(NEEDS_RIG);
    const compose = (version) => ({
      services: {
        app: { ...reading("/app.conf /d/*", "./app.conf:/app.conf", "./d:/d:ro"), environment: { version } },
        sharer: reading("/d/*", "./d:/d:ro"),
      },
    });
    const { write, exec, declare, direct } = await remoteProject(
      { "compose.yaml": compose("1"), "app.conf": "one ", "d/a": "a", "d/b": "b" },
      { host },
    );
    declare({ "web§": { wait: 1 } });
    await direct.up();
    write({ "compose.yaml": compose("2"), "app.conf": "broken", "d/a": null, "d/b": "B", "d/c": "c" });
    await expect(direct.up()).rejects.toThrow(
      /Rolled back.*as before: app, sharer.*old files are back in the stack's folder/s,
    );
    expect([await exec("app", "cat /tmp/read; echo $version"), await exec("sharer", "cat /tmp/read")]).toEqual([
      "one ab1",
      "ab",
    ]);

    expect(await direct.preview()).toContain("default/web§ update ./app.conf, ./d/b; add ./d/c; delete ./d/a");
    write({ "compose.yaml": compose("1"), "app.conf": "one ", "d/a": "a", "d/b": "b", "d/c": null });
    expect([await direct.converge(), direct.warnings]).toEqual([
      ["default/web§ note which files on the host are ours, changing none"],
      [],
    ]);
  },
);

test.for(EACH_DOCKER)(
  "on Docker %s, a service is recreated when the folder that it mounts becomes a file, or the reverse",
  async ([, host], { skip }) => {
    if (!host) skip(NEEDS_RIG);
    const command = ["sh", "-c", "! grep -r broken /late && exec sleep 86400"];
    const services = { app: { ...mounting("./late:/late:ro"), command } };
    const { write, exec, declare, direct } = await remoteProject({ "compose.yaml": { services } }, { host });
    const recreation = "default/web§ recreate app: a file that it mounts is new or has gone";
    declare({ "web§": { wait: 1, mounts: { "./late": "upload" } } });
    await direct.converge();

    write({ late: "broken" });
    await expect(direct.up()).rejects.toThrow(/Rolled back.*as before: app/s);
    expect(await exec("app", "stat -c %F /late")).toBe("directory");
    write({ late: "file" });
    expect([await direct.converge(), await exec("app", "cat /late")]).toEqual([
      ["default/web§ add ./late", recreation],
      "file",
    ]);

    write({ late: null });
    write({ "late/a": "broken" });
    await expect(direct.up()).rejects.toThrow(/Rolled back.*as before: app/s);
    expect(await exec("app", "cat /late")).toBe("file");
    write({ "late/a": "inside" });
    expect(await direct.converge()).toContain(recreation);
    expect(await exec("app", "cat /late/a")).toBe("inside");
  },
);

test("a shared file goes back for both stacks, and the other stack's own file stays new", async () => {
  const { p, write, declare, direct } = await remoteProject({
    "compose.yaml": { services: { app: reading("/shared", "../shared:/shared:ro") } },
    "../a§/compose.yaml": { services: { app: mounting("../shared:/shared:ro", "./own:/own:ro") } },
    "../a§/own": "1",
    "../shared": "one",
  });
  declare({ "a§": {}, "web§": { wait: 1 } });
  await direct.converge();
  write({ "../shared": "broken", "../a§/own": "2" });
  await expect(direct.up()).rejects.toThrow("Rolled back");
  const seen = (name, ...paths) => p.docker("exec", `${name}-app-1`, "cat", ...paths);
  expect([await seen("a§", "/shared", "/own"), await seen("web§", "/tmp/read")]).toEqual(["one2", "one"]);
  write({ "../shared": "two" });
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "a§-app-1": "restarted", "web§-app-1": "restarted" });
  expect([await seen("a§", "/shared"), await seen("web§", "/tmp/read")]).toEqual(["two", "two"]);
});

test("an upload that is cut off leaves the old files whole, and the next run finishes it", async () => {
  const { write, exec, link, direct, onHost } = await remoteProject({
    "compose.yaml": { services: { app: reading("/d/a", "./d:/d:ro") } },
    "d/a": "one",
  });
  await direct.up();
  write({ "d/a": "two", "d/big": Buffer.alloc(4e6, 1) });
  const limit = link.sent + 1e6;
  link.onData = (from) => link.sent > limit && link.sent < limit + 2e5 && from.destroy();
  await expect(direct.up()).rejects.toThrow();
  expect(await exec("app", "ls /d; cat /d/a")).toBe("a\none");
  link.onData = () => {};
  await direct.converge();
  expect(await exec("app", "cat /tmp/read; wc -c </d/big")).toBe("two4000000");
  expect(await onHost("ls -a . .dockform-t§ | grep -c 'trial.*t§\\|\\.new' || true")).toBe("0");
});

test.for(EACH_DOCKER)(
  "on Docker %s, many files in a deep folder arrive whole, as a mount and as a fileset",
  async ([, host], { skip }) => {
    if (!host) skip(NEEDS_RIG);
    const deep = "site/a b&c=%2F?/é#+";
    // An upload is split from 1000 entries on, and these names are too long for one command line.
    const many = Array.from({ length: 1200 }, (_, n) => [`${deep}/${n % 7}/${"long".repeat(48)}${n}`, `${n}`]);
    const compose = {
      services: { app: mounting("./site:/mount/site:ro", "files§:/fileset/site:ro") },
      volumes: { "files§": { external: true } },
    };
    const files = {
      "compose.yaml": compose,
      "site/top": "top",
      [`${deep}.txt`]: "beside",
      ...Object.fromEntries(many),
    };
    const { declare, shell, exec, direct } = await remoteProject(files, { host });
    const fileset = { source: "default/web§/site", target_volume: "files§", target_path: "/fileset/site" };
    declare({ "web§": { filesets: { site: fileset }, mounts: { "./site": { owner: 7 } } } });
    await direct.converge();

    const sum = "find site -type f ! -name '.dockform*' -exec sha256sum {} + | LC_ALL=C sort | sha256sum";
    const inCheckout = await shell(sum);
    expect(await exec("app", `cd /mount; ${sum}; cd /fileset; ${sum}`)).toBe(`${inCheckout}\n${inCheckout}`);
    expect(await exec("app", "find /mount/site -exec stat -c '%u %a' {} + | sort -u")).toBe("7 644\n7 755");
  },
);

test("keys, snapshots and git are never uploaded", async () => {
  const files = { "compose.yaml": { services: { app: mounting("../..:/all:ro") } }, "../../age.key": "key" };
  const { p, exec, direct } = await remoteProject(files, { rest: { sops: { age: { key_file: "age.key" } } } });
  p.write({ ".dockform/snapshots/a": "rows" });
  await direct.converge();
  expect(await exec("app", "ls -A /all | xargs")).toBe("default dockform.yml");
  expect(direct.warnings).toContain("default/web§: never uploaded: ../../.dockform, ../../.git, ../../age.key");
});

test("with userns-remap, files are readable, and a data folder is its owner's", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { host } = await ownDaemon({ userns: true });
  const services = { app: { ...reading("/conf", "./conf:/conf:ro", "./data:/data", "./root:/root"), user: "2000" } };
  const { write, declare, exec, direct } = await remoteProject({ "compose.yaml": { services }, conf: "one" }, { host });
  declare({ "web§": { wait: 1, mounts: { "./data": { owner: 2000 } } } });
  await direct.converge();
  write({ conf: "broken" });
  await expect(direct.up()).rejects.toThrow("Rolled back");
  expect(await exec("app", "touch /data/f; cat /conf; stat -c ' %u:%g' /conf /data /root")).toBe(
    "one 0:0\n 2000:2000\n 0:0",
  );
});

test("mounts gives a key file its owner and mode, also after its first upload, and warns of root's folder", async () => {
  const services = { app: { ...mounting("./key:/key:ro", "./data:/data"), user: "999" } };
  const { declare, exec, direct } = await remoteProject({ "compose.yaml": { services }, key: "key" });
  await direct.up();
  declare({ "web§": { mounts: { "./key": { owner: 999, mode: "0400" }, "./data": { owner: 999 } } } });
  await direct.converge();
  expect(await exec("app", "cat /key; stat -c ' %u %a' /key")).toBe("key 999 400");
  expect(direct.warnings).toEqual([expect.stringContaining(`Give ${FOLDER}/data to 999:999 there`)]);
});

test("a stack outside the manifest's folder gets one of its own, under a typed program with a saved plan", async () => {
  const { p, address } = await remoteProject({});
  p.write({ "../shop§/compose.yaml": { services: { app: mounting("./conf:/conf:ro") } }, "../shop§/conf": "one" });
  const manifest = {
    identifier: "t§",
    discovery: false,
    contexts: { h: { host: address } },
    stacks: { "h/shop": { root: "../shop§", wait: false } },
  };
  p.program(`new Dockform("t", { backend, manifest: ${JSON.stringify(manifest)} });`);
  expect(await p.pulumi("preview --save-plan plan.json")).toContain(`upload ./conf (3 B) to ${MIRROR}/.outside/shop`);
  p.write({ "../shop§/conf": "two" });
  expect(await p.pulumi("up --yes --skip-preview --plan plan.json", { code: null })).toContain("violates plan");
  p.write({ "../shop§/conf": "one" });
  await p.pulumi("up --yes --skip-preview --plan plan.json");
  expect(await p.docker("exec", "shop§-app-1", "cat", "/conf")).toBe("one");
});
