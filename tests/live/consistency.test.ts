import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { BALANCED, BOOKS, createBooks, sql, startPostgres, startTransfers } from "../rig/postgres";
import { CLI, clientOf, Project } from "../rig/project";
import { until } from "../rig/servers";
import { user, withVolume } from "../rig/volumes";

const stateOf = async (p, name) => (await clientOf(p.host).getContainer(p.expand(name)).inspect()).State;
const WRITE = "while :; do date +%N >>/v/log; sleep .01; done";
const writer = (p) =>
  p.docker(
    "run",
    "-d",
    "--name=db§",
    "--network=none",
    "--stop-signal=KILL",
    "-v",
    "data§:/v",
    "busybox",
    "sh",
    "-c",
    WRITE,
  );

test("PostgreSQL under pgbench restores with its sums and keys, after a pause and after a stop", async () => {
  const p = await withVolume("");
  await startPostgres(p, "db§", "data§", "--health-cmd=pg_isready", "--health-interval=1s");
  await createBooks(p, "db§");
  await startTransfers(p, "db§");
  for (const [consistency, effects] of [
    ["pause", {}],
    ["stop", { "db§": "restarted" }],
  ]) {
    p.manifest({ volumes: { "data§": { consistency } } });
    const snapshot = async () => expect(await p.dockform("volume snapshot data§")).not.toContain("warning");
    expect(await p.effectsOf(snapshot)).toEqual(effects);
    if (consistency === "pause")
      expect(await stateOf(p, "db§")).toMatchObject({ Paused: false, Health: { Status: "healthy" } });
    await p.dockform(`volume restore ${consistency}§ ${p.snapshots().at(-1)} --create`);
    await startPostgres(p, `${consistency}§`, `${consistency}§`);
    expect(await sql(p, `${consistency}§`, BOOKS)).toBe(BALANCED);
  }
});

test("a live copy during which files changed is told, marked, warned of, and expires no consistent one", async () => {
  const p = await withVolume("echo a >a");
  await user(p, "idle§");
  expect(await p.dockform("volume snapshot data§")).not.toContain("warning");
  await writer(p);
  for (const _ of [1, 2]) {
    expect(await p.dockform("volume snapshot data§ --keep 1")).toMatch(
      /warning: files in volume data§ changed while.*written by db§, idle§.*"consistency: stop"/,
    );
  }
  expect((await p.dockform("volume list")).match(/ (yes|NO) /g)).toEqual([" yes ", " NO "]);
  expect(await p.dockform(`volume restore copy§ ${p.snapshots()[1]} --create`)).toMatch(
    /warning: \S+ was taken while db§, idle§ changed files/,
  );
  await p.dockform("volume snapshot data§ --keep 1 --pause");
  expect((await p.dockform("volume list")).match(/ (yes|NO) /g)).toEqual([" yes "]);
});

test("paused containers resume after a kill, with no further run, and one that was paused before stays so", async () => {
  const p = await withVolume("head -c 60000000 /dev/urandom >a");
  await Promise.all([writer(p), user(p, "asleep§")]);
  await p.docker("pause", "asleep§");
  const child = p.start("node", [CLI, "volume", "snapshot", "data§", "--pause", "--level=19"]);
  await until(async () => (await stateOf(p, "db§")).Paused);
  child.kill("SIGKILL");
  await until(async () => !(await stateOf(p, "db§")).Paused);
  expect([p.snapshots(), (await stateOf(p, "asleep§")).Paused]).toEqual([[], true]);
});

test("a container that is still stopping when the command is killed comes back too", async () => {
  const p = await withVolume("");
  const slow = "trap 'touch /v/stopping; sleep 4; exit' TERM; sleep 86400 & wait";
  await p.docker("run", "-d", "--name=db§", "--network=none", "-v=data§:/v", "busybox", "sh", "-c", slow);
  const { StartedAt } = await stateOf(p, "db§");
  const child = p.start("node", [CLI, "volume", "snapshot", "data§", "--stop-containers"]);
  await until(async () => (await p.docker("exec", "db§", "ls", "/v")) === "stopping");
  child.kill("SIGKILL");
  await until(async () => (await stateOf(p, "db§")).StartedAt !== StartedAt);
  expect((await stateOf(p, "db§")).Running).toBe(true);
});

test("a VolumeSnapshot follows its volume's consistency, or its own", async () => {
  const p = await withVolume("");
  await writer(p);
  p.manifest({ volumes: { "data§": { consistency: "pause" } } });
  p.program(`const volume = new Dockform("t", { backend }).volume("data§");
    new VolumeSnapshot("own", { volume, consistency: "live", directory: "live" });
    new VolumeSnapshot("followed", { volume });`);
  const output = await p.up();
  expect(output).toMatch(/followed save volume data§ to \S+; its containers pause meanwhile/);
  const verdicts = [...p.snapshots(), ...p.snapshots("live")].map(
    (file) => JSON.parse(p.read(file.replace("tar.zst", "json"))).consistent,
  );
  expect(verdicts).toEqual([true, false]);
});

test("a change of consistency is shown, and touches nothing", async () => {
  const p = new Project();
  const direct = new Direct(p);
  p.manifest({ volumes: { "data§": { consistency: "live" } } });
  await direct.converge();
  p.manifest({ volumes: { "data§": { consistency: "stop" } } });
  expect(await direct.converge()).toEqual(["default/data§ consistency live -> stop"]);
});
