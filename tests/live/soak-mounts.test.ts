/** Ends the upload of a stack's mounted files, and its rollback, at seeded moments. */
import { expect, onTestFinished } from "vitest";
import { soak } from "../rig/soak-rounds";
import { QUICK_CHECK, type Site, service } from "../rig/soak-site";

/** Each version changes two files, adds one and deletes one. The service fails to start on a version named "broken". */
function declare(site: Site, version: string) {
  const app = {
    ...service,
    volumes: ["./conf:/conf:ro", "./single:/single", "./data:/data"],
    command: ["sh", "-c", "cat /conf/* /single >/loaded; exec sleep 86400"],
    healthcheck: QUICK_CHECK,
    post_start: [{ command: ["test", "!", "-e", "/conf/broken"] }],
  };
  const files = ["conf/a", `conf/${version}`, "single"].map((name) => [`default/web§/${name}`, `${version}\n`]);
  site.p.write({ "default/web§/conf": null, ...Object.fromEntries(files) });
  site.declare({ app });
}

async function deploy(site: Site) {
  onTestFinished(async () => void (await site.p.onHost("rm -rf t§ .dockform-t§")));
  declare(site, "first");
  await site.apply();
  await site.sh("echo rows >/data/rows");
}

async function expectFiles(site: Site, version: string) {
  await site.expectSettled();
  const read = "echo $(ls /conf) $(cat /conf/a /single /loaded /data/rows)";
  await site.expectOutput(read, `a ${`${version} `.repeat(6)}rows`);
}

soak("an upload", async (site) => {
  let version = "first";
  await deploy(site);
  return async (round) => {
    const next = `round-${round.number}`;
    declare(site, next);
    await site.cutApply(round);

    if (round.repeats) version = next;
    declare(site, version);
    await site.apply();
    await expectFiles(site, version);
  };
});

soak("an upload that fails", async (site) => {
  await deploy(site);
  return async (round) => {
    declare(site, "broken");
    await site.cutApply(round, { fails: true });

    if (round.repeats)
      await expect(site.apply()).rejects.toThrow(/Rolled back, and these services run as before: app\./);
    declare(site, "first");
    await site.apply();
    await expectFiles(site, "first");
  };
});
