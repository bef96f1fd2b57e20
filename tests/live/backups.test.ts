import { globSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { GOOD, PASSWORD, withBackup, withRepository } from "../rig/backups";
import { Direct } from "../rig/direct";
import { CLI, clientOf, NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";
import { lightenKey, writeRepository } from "../rig/restic";
import { until } from "../rig/servers";
import { FINGERPRINT, user } from "../rig/volumes";

const VARIED = `mkdir -p 'd/with space' empty; echo a >'d/with space/grüß'; echo s >suid; chown 5:6 suid; chmod 4755 suid
ln suid hard; ln -s ../out outward; mkfifo pipe; touch -d '2001-02-03 04:05:06' d; chown 999:998 .; chmod 1700 .`;
const dumping = (script) => ({
  dumps: { "a.sql": { stack: "default/db§", service: "app", command: ["sh", "-c", script] } },
});
const DB = { stacks: { "default/db§": { wait: false, compose: { services: { app: offline } } } } };

test("a backup is listed, verified, read by plain restic, and restored whole, by time or ID", async () => {
  const { p, declare, restic } = await withRepository(VARIED);
  declare(dumping("head -c 3000000 /dev/urandom | tee /dump"), DB);
  await new Direct(p).converge();
  const first = await p.inVolume("data§", FINGERPRINT);
  const [, id] = /Stored backup (\w+): 4 files/.exec(await p.dockform("backup run nightly"));
  await p.inVolume("data§", "rm -r d; echo new >new; chown 0:0 .");
  await p.dockform("backup run nightly");
  const [[, time]] = (await p.dockform("backup list nightly")).matchAll(/^\w{8} +(\S+ \S+) +yes +data§ +yes$/gm);
  expect(await p.dockform("backup verify nightly")).toMatch(/is whole: 4 files/);
  expect(await restic("dump", "--tag=nightly", "latest", "/dockform/data§/new")).toBe("new");

  await p.dockform("backup restore nightly a.sql -o a.sql");
  const { stdout } = await p.start("sh", [
    "-c",
    `node ${CLI} backup restore nightly a.sql | md5sum; md5sum <a.sql; docker exec db§-app-1 cat /dump | md5sum`,
  ]);
  expect([stdout.split("\n").length, new Set(stdout.split("\n")).size]).toEqual([3, 1]);

  expect(await p.dockform("backup restore nightly default/data§", { code: 2 })).toContain("is not empty");
  expect(await p.dockform("backup restore nightly default/data§ --at 2001-01-01", { code: 2 })).toContain(
    "no backup of data§ by 2001-01-01",
  );
  await user(p, "app§");
  const restore = () =>
    p.dockform(`backup restore nightly default/data§ --force --stop-containers --at ${time.replace(" ", "T")}`);
  expect(await p.effectsOf(async () => expect(await restore()).toContain(`from backup nightly ${id}`))).toEqual({
    "app§": "restarted",
  });
  expect([await p.inVolume("data§", FINGERPRINT), p.snapshots().length]).toEqual([first, 1]);
  await p.dockform(`backup restore nightly default/copy§ --create --source data§ --at ${id}`);
  expect(await p.inVolume("copy§", FINGERPRINT)).toBe(first);
});

test("a failed or empty dump stores and prunes nothing, and preview warns until a backup succeeds", async () => {
  const { p, declare, stored } = await withRepository("echo a >a");
  const direct = new Direct(p);
  declare({}, DB);
  await direct.converge();
  for (const _ of [1, 2]) await p.dockform("backup run nightly");
  for (const [script, cause] of [
    ["true", "printed nothing"],
    ["echo half; echo out of memory >&2; kill -9 $$", "code 137: out of memory"],
  ]) {
    declare({ ...dumping(script), keep: { last: 1 } }, DB);
    expect(await p.dockform("backup run nightly", { code: 70 })).toContain(cause);
  }
  expect(await stored()).toEqual([GOOD, GOOD]);
  await direct.preview();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(
      /^default\/nightly: the last backup FAILED 0 min ago: the dump a.sql failed.*The last good one was/,
    ),
  );
  expect(await p.dockform("status", { code: 1 })).toContain("backup nightly: failed 0 min ago");
  declare({ ...dumping("echo whole"), keep: { last: 1 } }, DB);
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([GOOD]);
  expect(await p.dockform("status")).toContain("backup nightly: succeeded 0 min ago");
});

test("a wrong password and an unreachable repository are named, and stop no container", async () => {
  const { p, declare } = await withRepository("echo a >a", {}, { consistency: "stop" });
  await user(p, "app§");
  expect(await p.effectsOf(() => p.dockform("backup run nightly"))).toEqual({ "app§": "restarted" });
  const effects = await p.effectsOf(async () => {
    p.write({ "backup.yaml": { RESTIC_PASSWORD: "mistyped" } });
    expect(await p.dockform("backup run nightly", { code: 70 })).toContain("the password does not open the repository");
    declare({ repository: "rest:http://me:hunter2@127.0.0.1:1/shop" });
    const output = await p.dockform("backup list nightly", { code: 70 });
    expect(output).toContain("the host cannot reach the repository rest:http://me:********@127.0.0.1:1/shop");
    expect(output).not.toContain("hunter2");
  });
  expect(effects).toEqual({});
});

test("a full repository is named and keeps its backups, until a lower keep frees it", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const fill = "head -c 2000000 /dev/urandom >large";
  const { p, declare, stored } = await withBackup(fill);
  mkdirSync(p.path("repository"));
  await p.run("mount", ["-t", "tmpfs", "-o", "size=5m", "none", "repository"]);
  onTestFinished(async () => void (await p.run("umount", ["-l", "repository"])));
  writeRepository(p.path("repository"), PASSWORD);
  for (const _ of [1, 2]) {
    await p.dockform("backup run nightly");
    await p.inVolume("data§", fill);
  }
  expect(await p.dockform("backup run nightly", { code: 70 })).toMatch(
    /the repository \S+, or the host's disk, is full/,
  );
  expect(await stored()).toEqual([GOOD, GOOD]);
  declare({ keep: { last: 1 } });
  expect(await p.dockform("backup run nightly")).toMatch(/full, so "keep" is applied first.*Stored backup/s);
  expect(await stored()).toEqual([GOOD]);
});

test("a damaged backup fails verify, and a restore deletes nothing", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { p } = await withRepository("head -c 2000000 /dev/urandom >a");
  await p.dockform("backup run nightly");
  const pack = globSync(p.path("repository/data/*/*")).find((path) => readFileSync(path).length > 1e6);
  writeFileSync(pack, readFileSync(pack).fill(0, 1000, 2000));
  await p.inVolume("data§", "echo precious >a");
  await p.dockform("backup verify nightly", { code: 70 });
  await p.dockform("backup restore nightly default/data§ --force --no-safety-snapshot", { code: 70 });
  expect(await p.inVolume("data§", "cat a")).toBe("precious");
});

test("after a kill the services resume and the draft does not count; a live copy that changed is marked", async () => {
  const { p, declare, stored } = await withBackup("", { consistency: "pause" });
  await p.docker(
    "run",
    "-d",
    "--name=db§",
    "--network=none",
    "-v",
    "data§:/v",
    "busybox",
    "sh",
    "-c",
    "while :; do date +%N >>/v/log; sleep .02; done",
  );
  const isPaused = async () => (await clientOf(p.host).getContainer(p.expand("db§")).inspect()).State.Paused;
  // With the slow key of a repository that restic creates, the pause lasts long enough to be seen.
  const child = p.start("node", [CLI, "backup", "run", "nightly"]);
  await until(isPaused);
  child.kill("SIGKILL");
  await until(async () => !(await isPaused()));
  lightenKey(p.path("repository"), PASSWORD);
  expect(await p.dockform("backup list nightly")).toMatch(/No backups.$/);
  expect(await p.dockform("backup run nightly")).toMatch(/Services were held for [\d.]+ s/);
  declare({ consistency: "live" });
  expect(await p.dockform("backup run nightly")).toContain("files in volume data§ changed");
  expect(await stored()).toEqual([GOOD, "nightly unproven"]);
});
