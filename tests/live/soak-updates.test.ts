/** Ends syncs, migrations and their rollbacks at seeded moments. */
import { expect } from "vitest";
import { external } from "../rig/project";
import { soak } from "../rig/soak-rounds";
import { APP, QUICK_CHECK, RECORD, rowsOf, type Site, service, withData, writing } from "../rig/soak-site";

const WITH_FILES = { volumes: ["data§", RECORD, "web§_conf"] };
const ROLLED_BACK = /Rolled back, and these services run as before: app\./;

/** Each version changes one file, adds one and deletes one. The service fails to start on a version named "broken". */
function declareFiles(site: Site, mode: string, version: string) {
  const app = {
    ...service,
    volumes: ["web§_conf:/conf:ro"],
    command: ["sh", "-c", "cat /conf/* >/loaded; exec sleep 86400"],
    healthcheck: QUICK_CHECK,
    post_start: [{ command: ["test", "!", "-e", "/conf/broken"] }],
  };
  const folder = "default/web§/volumes/conf";
  site.p.write({ [folder]: null, [`${folder}/a`]: `${version}\n`, [`${folder}/${version}`]: `${version}\n` });
  const stack = { filesets: { conf: { apply_mode: mode } } };
  site.declare({ app }, { compose: { volumes: external("web§_conf") }, stack });
}

async function expectFiles(site: Site, version: string) {
  await site.expectSettled(WITH_FILES);
  await site.expectOutput("echo $(ls /conf) $(cat /conf/a /loaded)", `a ${version} ${version} ${version} ${version}`);
}

soak("a cold sync", async (site) => {
  let version = "first";
  declareFiles(site, "cold", version);
  await site.apply();
  return async (round) => {
    const next = `round-${round.number}`;
    declareFiles(site, "cold", next);
    await site.cutApply(round);

    if (round.repeats) version = next;
    declareFiles(site, "cold", version);
    await site.apply();
    await expectFiles(site, version);
  };
});

for (const mode of ["hot", "cold"] as const) {
  soak(`a ${mode} sync that fails`, async (site) => {
    declareFiles(site, mode, "first");
    await site.apply();
    return async (round) => {
      declareFiles(site, mode, "broken");
      await site.cutApply(round, { fails: true });

      if (round.repeats) await expect(site.apply()).rejects.toThrow(ROLLED_BACK);
      declareFiles(site, mode, "first");
      if (!round.repeats) await site.apply();
      await expectFiles(site, "first");
    };
  });
}

/** With a script, the app waits for a job that runs it on the data. */
function declareMigration(site: Site, version: string, script?: string) {
  const app = { ...withData, environment: { VERSION: version }, healthcheck: QUICK_CHECK };
  const services = script
    ? {
        app: { ...app, depends_on: { job: { condition: "service_completed_successfully" } } },
        job: { ...withData, restart: "no", command: ["sh", "-c", script] },
      }
    : { app };
  site.declare(services, { stack: { rollback: "with-data" } });
}

soak("a migration that fails", async (site) => {
  declareMigration(site, "first");
  await site.apply();
  return async (round) => {
    const mark = `round-${round.number}`;
    await site.writeRows(mark);
    declareMigration(site, "broken", `${writing("damaged")}; exit 1`);
    await site.cutApply(round, { fails: true });

    if (round.repeats) await expect(site.apply()).rejects.toThrow(ROLLED_BACK);
    declareMigration(site, "first");
    if (!round.repeats) await site.apply();
    await site.expectSettled();
    expect(await site.sh("echo $VERSION")).toBe("first");
    const rows = await site.rows();
    // A revert runs on the data as the migration left it, and saves the old data.
    if (!round.repeats && rows === rowsOf("damaged"))
      expect(site.snapshotsWith(mark), "the safety snapshots of the old rows").not.toEqual([]);
    else expect(rows).toBe(rowsOf(mark));
  };
});

soak("a migration that succeeds", async (site) => {
  declareMigration(site, "first", "true");
  await site.apply();
  return async (round) => {
    const mark = `round-${round.number}`;
    await site.writeRows(mark);
    declareMigration(site, mark, `echo ${mark} >/data/schema`);
    await site.cutApply(round);
    const hasWritten = await site.isRunning();
    if (hasWritten) await site.sh("echo later >/data/written");

    await site.apply();
    await site.expectSettled({ containers: { [APP]: "running", "web§-job-1": "exited" } });
    expect(await site.sh("echo $VERSION")).toBe(mark);
    expect(await site.rows()).toBe(`${rowsOf(mark)}\nschema:${mark}${hasWritten ? "\nwritten:later" : ""}`);
  };
});
