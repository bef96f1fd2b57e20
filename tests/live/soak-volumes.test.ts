/** Ends snapshots, backups and restores at seeded moments. */
import { expect } from "vitest";
import { soak } from "../rig/soak-rounds";
import { APP, RECORD, type Round, rowsOf, type Site, withData } from "../rig/soak-site";

const RESTIC = process.env.DOCKFORM_RESTIC_IMAGE ?? "";
/** restic's cache is meant to stay. */
const WITH_CACHE = { volumes: ["data§", expect.stringMatching(/^dockform-cache-/), RECORD] };

async function deploy(site: Site) {
  site.declare({ app: withData });
  await site.apply();
}

async function deployWithBackup(site: Site, consistency: string) {
  await site.provideImage(RESTIC);
  site.p.write({ "backup.yaml": { RESTIC_PASSWORD: "secret" } });
  const nightly = { repository: site.p.path("repository"), secrets: "backup.yaml", volumes: ["default/data§"] };
  site.declare({ app: withData }, { volume: { consistency }, rest: { backups: { nightly } } });
  await site.apply();
  await site.writeRows("old");
  await site.p.dockform("backup run nightly");
}

/** Held containers need no next run, as long as this machine and the daemon live. */
async function expectReleased(site: Site, { ending }: Round) {
  if (ending === "SIGKILL" || ending === "SIGINT")
    expect((await site.states())[APP], "the service, before the next run").toBe("running");
}

for (const [verb, flag, consistency] of [
  ["stops", "--stop-containers", "stop"],
  ["pauses", "--pause", "pause"],
] as const) {
  soak(`a snapshot that ${verb}`, async (site) => {
    const command = `volume snapshot data§ ${flag}`;
    await deploy(site);
    return async (round) => {
      const mark = `round-${round.number}`;
      site.p.write({ ".dockform/snapshots": null });
      await site.writeRows(mark);
      await site.cutCommand(round, command);
      await expectReleased(site, round);

      await (round.repeats ? site.p.dockform(command) : site.apply());
      await site.expectSettled();
      expect(await site.rows()).toBe(rowsOf(mark));
      expect(site.snapshotsWith(mark), "the snapshots that are whole").toEqual(site.p.snapshots());
      if (round.repeats) expect(site.p.snapshots()).not.toEqual([]);
    };
  });

  soak(`a backup that ${verb}`, async (site) => {
    const { p } = site;
    await deployWithBackup(site, consistency);
    const restic = ["run", "--rm", "--network=none", "-v", `${p.path("repository")}:/r`, "-eRESTIC_PASSWORD=secret"];
    const dump = ["-r/r", "--no-cache", "--no-lock", "dump", "--tag=nightly", "latest", "/dockform/data§/rows"];
    let stored = "second of old.";
    return async (round) => {
      const mark = `round-${round.number}`;
      await site.writeRows(mark);
      await site.cutCommand(round, "backup run nightly");
      await expectReleased(site, round);

      await (round.repeats ? p.dockform("backup run nightly") : site.apply());
      await site.expectSettled(WITH_CACHE);
      expect(await site.rows()).toBe(rowsOf(mark));
      const allowed = [`second of ${mark}.`, ...(round.repeats ? [] : [stored])];
      stored = await p.docker(...restic, RESTIC, ...dump);
      expect(allowed, "what the latest backup may hold").toContain(stored);
    };
  });
}

/** Each round replaces rows of its own with the saved ones. */
function restoring(site: Site, command: string, expected = {}) {
  return async (round: Round) => {
    const mark = `round-${round.number}`;
    await site.writeRows(mark);
    await site.cutCommand(round, command);
    if (await site.isRunning())
      expect([rowsOf(mark), rowsOf("old")], "what a running service may see").toContain(await site.rows());

    await site.p.dockform(command);
    await site.expectSettled(expected);
    expect(await site.rows()).toBe(rowsOf("old"));
    expect(site.snapshotsWith(mark), "the safety snapshots of the replaced rows").not.toEqual([]);
  };
}

async function deployWithSnapshot(site: Site) {
  await deploy(site);
  await site.writeRows("old");
  await site.p.dockform("volume snapshot data§");
}

soak("a restore from a snapshot", async (site) => {
  await deployWithSnapshot(site);
  return restoring(site, "volume restore data§ latest --force --stop-containers");
});

soak("a restore from a backup", async (site) => {
  await deployWithBackup(site, "live");
  return restoring(site, "backup restore nightly default/data§ --force --stop-containers", WITH_CACHE);
});

soak("a fill from restore_from", async (site) => {
  await deployWithSnapshot(site);
  const app = { ...withData, command: ["sh", "-c", "cat /data/* >/loaded; exec sleep 86400"] };
  site.declare({ app }, { volume: { restore_from: ".dockform/snapshots/data§" } });
  return async (round) => {
    await site.p.docker("rm", "-f", APP);
    await site.p.docker("volume", "rm", "data§", RECORD);
    await site.cutApply(round);
    // A fill that is repeated must not wipe what the service has written since.
    const hasStarted = await site.isRunning();
    if (hasStarted) {
      await site.expectOutput("cat /loaded", "first of old.\nsecond of old.");
      await site.writeRows("later");
    }

    await site.apply();
    await site.expectSettled();
    expect(await site.rows()).toBe(rowsOf(hasStarted ? "later" : "old"));
    if (!hasStarted) await site.expectOutput("cat /loaded", "first of old.\nsecond of old.");
  };
});
