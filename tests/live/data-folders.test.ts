/** Snapshots and moves of the folders that a stack writes to. */
import { expect, onTestFinished, test } from "vitest";
import { Direct } from "../rig/direct";
import { FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { remoteProject } from "../rig/remote";
import { proxy } from "../rig/servers";

const compose = (more = {}) => ({
  name: "web§",
  services: { app: { ...offline, volumes: ["./db:/db", "files:/files"], ...more } },
  volumes: { files: {} },
});

test("the command saves a folder, lists it and restores it", async () => {
  const { p, direct, exec } = await remoteProject({ "compose.yaml": compose() });
  await direct.up();
  await exec("app", "echo old >/db/f; chown 70:70 /db /db/f; chmod 700 /db");
  expect(await p.dockform("volume snapshot web§:./none", { code: 2 })).toContain("no folder ./none (it has: ./db)");
  const save = () => p.dockform("volume snapshot default/web§:./db --stop-containers");
  expect(await p.effectsOf(save)).toEqual({ "web§-app-1": "restarted" });
  expect(await p.dockform("volume list web§:db/")).toMatch(/web§:.\/db .* yes .*snapshots\/web§@db\//);
  await exec("app", "echo new >/db/f; chown 0:0 /db");
  await p.dockform("volume restore web§:./db latest --force --stop-containers");
  expect(await exec("app", "cat /db/f; stat -c '%u %a' /db")).toBe("old\n70 700");
});

/** The two daemons share this machine, so the first keeps its folders in a place of its own. */
async function onTwoHosts(skip) {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({ "web/compose.yaml": compose() });
  const [first, second] = await Promise.all(
    [FIRST_HOST, SECOND_HOST].map(async (host) => `tcp://127.0.0.1:${(await proxy(host)).port}`),
  );
  onTestFinished(async () => void (await p.onHost("rm -rf t§", SECOND_HOST)));
  const exec = (host, script) => p.docker("-H", host, "exec", "web§-app-1", "sh", "-c", script);
  return { p, first, second, exec, firstDisk: p.path("first-disk") };
}

test("a stack with move_from takes its folder and Compose's volume along, and runs on where it was if that fails", async ({
  skip,
}) => {
  const { p, first, second, exec, firstDisk } = await onTwoHosts(skip);
  const direct = new Direct(p);
  const declare = (context, more = {}, others = {}) => {
    const contexts = { old: { host: first, host_dir: firstDisk }, new: { host: second } };
    const stacks = { [`${context}/web`]: { root: "web", wait: 2, ...more }, ...others };
    p.write({ "dockform.yml": { identifier: "t§", discovery: false, contexts, stacks } });
  };
  const reader = { name: "reader§", services: { app: { ...offline, volumes: ["./web/db:/db:ro"] } } };
  const staying = { "old/reader": { compose: reader, wait: false } };
  declare("old", { wait: false }, staying);
  await direct.up();
  await exec(FIRST_HOST, "echo row >/db/f; echo photo >/files/f; chown 70 /db");
  declare("new", { move_from: "old" }, staying);
  await expect(direct.preview()).rejects.toThrow("new/web: old/reader still uses the folder that is to move");
  declare("old", { wait: false });
  await direct.up();
  declare("new");
  await direct.preview();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(/NOT moved: \S+\/db. .*"move_from: old" under the stack/),
  );

  declare("new", { move_from: "old" });
  p.write({ "web/compose.yaml": compose({ command: ["false"] }) });
  await expect(direct.up()).rejects.toThrow("exited");
  await exec(FIRST_HOST, "echo later >>/db/f");
  declare("new", { move_from: "old", wait: false });
  p.write({ "web/compose.yaml": compose() });
  expect(await direct.converge()).toContain("new/web move web:./db from old; stop web§-app-1 there first");
  expect(direct.warnings.join()).not.toMatch(/NOT moved|EMPTY|leaves behind/);
  expect(await exec(SECOND_HOST, "cat /db/f /files/f; stat -c %u /db")).toBe("row\nlater\nphoto\n70");
  expect([await p.names("container"), p.read("first-disk/web/db/f")]).toEqual([[], "row\nlater\n"]);
});

test("a program saves a folder before its stack changes, and a replaced server's folders are saved and moved", async ({
  skip,
}) => {
  const { p, first, second, exec, firstDisk } = await onTwoHosts(skip);
  const declare = (context, more = "") => {
    const manifest = {
      identifier: "t§",
      discovery: false,
      contexts: { prod: { ...context, onNewHost: "move" } },
      stacks: { "prod/web": { root: "web", wait: false } },
    };
    p.program(
      `const web = new Dockform("t", { manifest: ${JSON.stringify(manifest)}, backend }).stack("web"); ${more}`,
    );
  };
  const old = { host: first, hostDir: firstDisk };
  const saving = (trigger) =>
    `const saved = new VolumeSnapshot("s", { volume: web.folder("./db"), triggers: [${trigger}] }); exports.files = saved.fileCount;`;
  declare(old, saving(1));
  await p.up();
  await exec(FIRST_HOST, "echo row >/db/f");
  declare(
    old,
    `${saving(2)} new VolumeRestore("r", { volume: web.folder("db"), from: saved.path, force: true, stopContainers: true, safetySnapshot: false });`,
  );
  expect(await p.up()).toContain("save web:./db to .dockform/snapshots/web@db");
  expect(await p.outputs()).toEqual({ files: 1 });

  declare({ host: second });
  const output = await p.up();
  expect(output).toMatch(/after snapshots of web:.\/db.*move web:.\/db from the old server/s);
  expect(output).not.toContain("NOT moved");
  expect([await exec(SECOND_HOST, "cat /db/f"), p.snapshots().length]).toEqual(["row", 3]);
  await p.settled();
});
