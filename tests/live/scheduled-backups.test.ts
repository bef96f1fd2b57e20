import { globSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Hosts } from "../../provider/host/hosts";
import { GOOD, withRepository } from "../rig/backups";
import { Direct } from "../rig/direct";
import { BALANCED, BOOKS, createBooks, DATA, sql, startTransfers, untilReady } from "../rig/postgres";
import { clientOf, external, FIRST_HOST, NEEDS_RIG, Project, SECOND_HOST } from "../rig/project";
import { lightenKey } from "../rig/restic";
import { NEEDS_S3, S3_KEYS, startMonitor, startS3 } from "../rig/s3";
import { ownDaemon, until } from "../rig/servers";
import { user } from "../rig/volumes";

const SCHEDULER = "dockform-backup-t§-nightly";
/** It comes once in four years, so no test meets it by chance. */
const RARELY = "0 3 29 2 *";
const open = (p) => new Hosts(() => {}).open({ context: "default", host: p.host }, p.expand("t§"));

/** It starts no program, so it is fit for polling. */
const logOf = async (p) =>
  String(await clientOf(p.host).getContainer(p.expand(SCHEDULER)).logs({ stdout: true, stderr: true }));

/** Makes it look as if the host had been off for years. */
async function missRuns(p) {
  await p.docker("stop", SCHEDULER);
  await forgetRuns(p);
}

async function forgetRuns(p) {
  const record = await (await open(p)).record();
  await record.set("schedules", "nightly", { ...record.get("schedules", "nightly"), since: 0 });
  await record.set("backups", "nightly", undefined);
}

test("a scheduler makes up for a missed run, waits for a deploy, pings, and leaves the repository behind", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const monitor = await startMonitor(FIRST_HOST);
  const { p, declare, stored } = await withRepository(
    "echo a >a",
    { schedule: RARELY, ping: monitor.url },
    { consistency: "stop" },
  );
  await user(p, "app§");
  const direct = new Direct(p);
  expect(await direct.converge()).toContain(
    `default/nightly create a container that backs up at "${RARELY}" (UTC). It gets the Docker socket and the repository's keys`,
  );
  await missRuns(p);
  expect(await direct.preview()).toEqual([
    expect.stringContaining("recreate the backup's scheduler: it is exited, so no backup is made"),
  ]);
  expect(direct.warnings).toContainEqual(expect.stringContaining("the backup is OVERDUE. None has succeeded yet."));

  const { lock } = await open(p);
  await lock.take();
  const effects = await p.effectsOf(async () => {
    await p.docker("start", SCHEDULER);
    await until(async () => (await logOf(p)).includes("which has held the lock"));
    await lock.release();
    await until(async () => (await logOf(p)).includes("stored backup"));
  });
  expect([effects["app§"], monitor.pings(), await stored()]).toEqual(["restarted", ["/shop"], [GOOD]]);
  expect(await p.dockform("status")).toContain("backup nightly: succeeded 0 min ago");

  p.write({ "backup.yaml": { RESTIC_PASSWORD: "mistyped" } });
  await missRuns(p);
  expect(await direct.up()).toEqual([expect.stringContaining("its keys changed")]);
  await until(() => monitor.pings().length === 2);
  expect(monitor.pings()[1]).toBe("/shop/fail");

  declare({ schedule: undefined });
  expect(await direct.converge()).toEqual([
    "default/nightly remove the backup's scheduler, and leave its repository as it is",
  ]);
  expect([await p.names("container"), await stored()]).toEqual([["app§"], [GOOD]]);
});

test("a lost server: PostgreSQL is backed up to S3 under load, and one up brings it back on another daemon", async ({
  skip,
}) => {
  if (NEEDS_S3) skip(NEEDS_S3);
  const p = new Project();
  const { repository } = await startS3(p, [FIRST_HOST, SECOND_HOST]);
  const postgres = {
    image: "dockform-rig-postgres",
    network_mode: "none",
    environment: { POSTGRES_PASSWORD: "x" },
    volumes: [`rows§:${DATA}`],
  };
  const keys = { RESTIC_PASSWORD: "repository-password", ...S3_KEYS };
  const declare = (host, more) => {
    const dumps = { "all.sql": { stack: "prod/db§", service: "postgres", command: ["pg_dumpall", "-U", "postgres"] } };
    const manifest = {
      identifier: "t§",
      discovery: false,
      contexts: { prod: { host, volumes: { "rows§": { consistency: "pause", finalSnapshot: false, ...more } } } },
      stacks: { "prod/db§": { wait: false, compose: { services: { postgres }, volumes: external("rows§") } } },
      backups: { nightly: { repository, volumes: ["prod/rows§"], dumps, schedule: RARELY } },
    };
    p.program(`const manifest = ${JSON.stringify(manifest)};
      manifest.backups.nightly.secrets = Object.fromEntries(Object.entries(${JSON.stringify(keys)}).map(([name, value]) => [name, pulumi.secret(value)]));
      new Dockform("t", { manifest, backend });`);
  };
  declare(FIRST_HOST);
  let said = await p.up();
  await untilReady(p, "db§-postgres-1");
  await createBooks(p, "db§-postgres-1");
  await startTransfers(p, "db§-postgres-1");
  await missRuns(p);
  await p.docker("start", SCHEDULER);
  await until(async () => /stored backup|FAILED/.test(await logOf(p)));
  said += (await p.docker("logs", SCHEDULER)) + (await p.docker("inspect", SCHEDULER));
  expect(said).toContain("stored backup");
  await p.docker("rm", "-f", SCHEDULER, "db§-postgres-1");
  lightenKey(p.path("s3/bucket/shop"), keys.RESTIC_PASSWORD);

  declare(SECOND_HOST, { restoreFrom: { backup: "nightly" } });
  said += await p.up();
  await untilReady(p, "db§-postgres-1", SECOND_HOST);
  expect(await sql(p, "db§-postgres-1", BOOKS, SECOND_HOST)).toBe(BALANCED);
  said += await p.pulumi("stack export --show-secrets");
  for (const key of Object.values(keys)) expect(said).not.toContain(key);

  const files = () => globSync(p.path("s3/bucket/shop/snapshots/*")).map((path) => readFileSync(path));
  const before = files();
  await p.destroy();
  expect([await p.everything(SECOND_HOST), before.length, files()]).toEqual([[], 1, before]);
});

test("a scheduler outlives a restart of a daemon with live-restore", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { host, restart } = await ownDaemon({ liveRestore: true });
  const { p, stored } = await withRepository("echo a >a", { schedule: RARELY }, {}, host);
  await p.run("sh", ["-c", `docker -H ${FIRST_HOST} save dockform-rig-restic dockform-rig-node | docker load`]);
  await user(p, "app§");
  await new Direct(p).up();
  await until(async () => (await logOf(p)).includes("the next run"));
  await forgetRuns(p);
  const effects = await p.effectsOf(async () => {
    await restart();
    await until(async () => (await logOf(p)).includes("stored backup"));
  });
  expect([effects, await stored()]).toEqual([{ [SCHEDULER]: "restarted" }, [GOOD]]);
});
