import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { sha256 } from "../../provider/system/digest";
import { external, offline } from "../rig/project";
import { user, withVolume } from "../rig/volumes";

test("VolumeSnapshot is taken at creation and when its triggers change, before the stack; its files outlive it", async () => {
  const p = await withVolume("echo 0 >version");
  const app = { ...offline, volumes: ["data§:/v"], command: ["sh", "-c", "echo ${VERSION} >/v/version"] };
  p.write({ "default/web§/compose.yaml": { services: { app }, volumes: external("data§") } });
  const program = (note) =>
    p.program(`const volume = new Dockform("t", { backend }).volume("data§");
const { path, checksum, size, fileCount } = new VolumeSnapshot("s", { volume, triggers: [process.env.VERSION], keep: 1, note: "${note}", directory: "kept" });
Object.assign(exports, { path, checksum, size, fileCount });`);
  program("a");
  await p.up({ env: { VERSION: "1" } });
  program("b");
  await p.settled({ env: { VERSION: "1" } });
  expect(await p.preview({ env: { VERSION: "2" } })).toContain("save volume data§ to kept/data§: its triggers changed");
  await p.up({ env: { VERSION: "2" } });
  const [path, ...others] = p.snapshots("kept");
  const bytes = readFileSync(p.path(path));
  expect([await p.outputs(), others]).toEqual([
    { path, checksum: sha256(bytes), size: bytes.length, fileCount: 1 },
    [],
  ]);
  await p.destroy();
  await p.dockform(`volume restore data§ ${path} --create`);
  expect(await p.inVolume("data§", "cat version")).toBe("1");
});

test("VolumeRestore runs once for each from, a file or a snapshot's output, whatever happens to the state", async () => {
  const p = await withVolume("echo first >a");
  await p.dockform("volume snapshot data§ -o in");
  await p.inVolume("data§", "echo second >a");
  await p.dockform("volume snapshot data§ -o in");
  await user(p, "app§");
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "rows§");
  await p.inVolume("rows§", "echo rows >a");
  p.manifest({ volumes: { "data§": {}, "rows§": {}, "copy§": {} } });
  const [first, second] = p.snapshots("in");
  const program = (name, from) =>
    p.program(`const project = new Dockform("t", { backend });
new VolumeRestore("${name}", { volume: project.volume("data§"), from: "${from}", force: true, stopContainers: true });
const { path } = new VolumeSnapshot("s", { volume: project.volume("rows§") });
new VolumeRestore("copy", { volume: project.volume("copy§"), from: path, force: true });`);
  program("r", first);
  expect(await p.preview()).toMatch(
    /restore volume data§ from in\/.*: overwrites .*, after a safety snapshot; stop and start app§/,
  );
  await p.up();
  await p.inVolume("data§", "echo later >>a");
  await p.inVolume("copy§", "echo more >>a");
  await p.pulumi("up --yes --skip-preview --refresh");
  program("renamed", first);
  await p.up();
  p.loseState();
  await p.up();
  await p.settled();
  expect(await p.inVolume("data§", "cat a")).toBe("first\nlater");
  const ofTheCopy = p.snapshots().filter((path) => !path.includes("/data§/"));
  expect([await p.inVolume("copy§", "cat a"), ofTheCopy.length]).toEqual(["rows\nmore", 1]);
  program("renamed", second);
  await p.up();
  expect(await p.inVolume("data§", "cat a")).toBe("second");
});

test("an absolute from means the same in another checkout", async () => {
  const p = await withVolume("echo first >a");
  await p.dockform("volume snapshot data§ -o ../in");
  const from = p.path(p.snapshots("../in")[0]);
  const program = `new VolumeRestore("r", { volume: new Dockform("t", { backend }).volume("data§"), from: "${from}", force: true });`;
  p.program(program);
  await p.up();
  await p.inVolume("data§", "echo later >a");
  p.write({
    "deeper/index.js": p.read("index.js"),
    "deeper/dockform.yml": p.read("dockform.yml"),
    "deeper/Pulumi.yaml": p.read("Pulumi.yaml"),
    "deeper/Pulumi.test.yaml": p.read("Pulumi.test.yaml"),
  });
  await p.pulumi("up --yes --skip-preview --cwd deeper");
  expect(await p.inVolume("data§", "cat a")).toBe("later");
});

test("the command that a final snapshot prints works without a manifest file", async () => {
  const p = await withVolume("echo rows >a");
  p.write({ "dockform.yml": null });
  p.program(
    `new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { far: { host: "${p.host}", volumes: { "data§": {} } } } } });`,
  );
  await p.up();
  await p.dockform(/run: dockform (.*\.zst)/.exec(await p.destroy())[1]);
  expect([await p.inVolume("data§", "cat a"), (await p.inspect("data§")).Labels]).toEqual([
    "rows",
    { "io.dockform.identifier": "t§" },
  ]);
});
