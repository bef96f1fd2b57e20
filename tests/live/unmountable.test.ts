import { readdirSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, external, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { withVolume } from "../rig/volumes";

const pointingAt = (p, folder, more = {}) => ({
  driver_opts: { type: "none", o: "bind", device: p.path(folder) },
  ...more,
});
const stack = (app = {}, more = {}) => ({
  compose: { services: { app: { ...offline, ...app } }, volumes: external("data§") },
  wait: false,
  ...more,
});

test.for(EACH_DOCKER)(
  "on Docker %s, a mistyped device can be corrected, and dropped without touching its storage",
  async ([, host], { skip }) => {
    if (!host) skip(NEEDS_RIG);
    const p = new Project({ "share/rows": "precious" }, host);
    const direct = new Direct(p);
    const user = stack({ volumes: [{ type: "volume", source: "data§", target: "/d", volume: { nocopy: true } }] });
    const declare = (folder) =>
      p.manifest({ volumes: { "data§": pointingAt(p, folder) } }, { stacks: { "default/web§": user } });
    declare("typo");
    await expect(direct.up()).rejects.toThrow("no such file or directory");
    declare("share");
    expect(await direct.converge()).toEqual([
      "default/data§ recreate volume: driver_opts device; the storage that it pointed at is left as it is; remove the stopped web§-app-1 first",
      "default/web§ create app",
    ]);
    expect(await p.docker("exec", "web§-app-1", "cat", "/d/rows")).toBe("precious");

    declare("typo");
    await expect(direct.up()).rejects.toThrow("Stop its containers first: docker stop web§-app-1");
    await p.docker("stop", "web§-app-1");
    expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("the new options cannot be mounted"))).toEqual(
      {},
    );
    p.manifest({}, { discovery: false });
    expect(await direct.converge()).toContain(
      "default/data§ remove volume, and leave the storage that it points at as it is",
    );
    expect([p.read("share/rows"), p.snapshots(), await p.names("volume")]).toEqual([
      "precious",
      [],
      ["dockform-record-t§"],
    ]);
  },
);

test("through the engine, a volume that cannot be mounted is recreated and dropped", async () => {
  const p = new Project({ "share/rows": "precious" });
  p.program();
  for (const folder of ["typo", "share", "gone"]) {
    p.manifest({ volumes: { "data§": pointingAt(p, folder) } });
    await p.up();
    expect((await p.inspect("data§")).Options.device).toBe(p.contract(p.path(folder)));
  }
  p.manifest();
  await p.up();
  expect([p.read("share/rows"), await p.names("volume")]).toEqual(["precious", ["dockform-record-t§"]]);
});

test("a fileset whose volume cannot be mounted is a warning, and the others are synced", async () => {
  const p = new Project({ "share/x": "" });
  const direct = new Direct(p);
  const declare = (a) => {
    const filesets = {
      lost: { target_volume: "data§", content: { a } },
      fine: { target_volume: "other§", content: { a } },
    };
    p.manifest({ volumes: { "data§": pointingAt(p, "share") }, filesets });
  };
  declare("1");
  await direct.converge();
  p.write({ share: null });
  declare("2");
  expect(await direct.converge()).toEqual(["default/fine update a"]);
  expect(direct.warnings).toEqual([
    expect.stringMatching(/^default\/lost: it is neither checked nor synced.*no such file/),
  ]);
});

test("a volume that may hold data and cannot be mounted is kept with the way out, and the run goes on", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("echo a >a");
  const direct = new Direct(p);
  await direct.converge();
  rmSync(p.expand((await p.inspect("data§")).Mountpoint), { recursive: true });
  p.manifest({ volumes: { "new§": {} } });
  expect(await direct.converge()).toEqual(["default/new§ create volume"]);
  const advice = [expect.stringMatching(/volume data§ is kept.*cannot be mounted.*docker volume rm data§$/)];
  expect(direct.warnings).toEqual(advice);
  await direct.destroy();
  expect([direct.messages, await p.names("volume")]).toEqual([advice, ["data§", "dockform-record-t§"]]);
});

test("restore_from fills storage elsewhere only if that is empty", async () => {
  const p = await withVolume("echo a >saved");
  await p.dockform("volume snapshot data§");
  await p.run("sh", ["-c", "mkdir empty full; touch full/precious"]);
  const filled = (folder) => pointingAt(p, folder, { restore_from: ".dockform/snapshots/data§" });
  p.manifest({ volumes: { "data§": {}, "empty§": filled("empty"), "full§": filled("full") } });
  const direct = new Direct(p);
  await direct.converge();
  expect([readdirSync(p.path("empty")), readdirSync(p.path("full"))]).toEqual([["saved"], ["precious"]]);
  expect(direct.messages).toEqual([expect.stringContaining("volume full§ is not filled")]);
});
