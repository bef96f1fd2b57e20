import { writeFileset } from "./files.mts";
import { APPLY, IDLE_SERVICE, PLAN, writeFleet } from "./fleet.mts";
import { withSsh } from "./links.mts";
import { compare, medians } from "./measure.mts";
import { Site } from "./site.mts";

/** Two projects behind one SSH server, whose works can take turns. */
function withTwoSites(work: (one: Site, other: Site, host: string) => Promise<void>): Promise<void> {
  return Site.use((one) =>
    Site.use((other) =>
      withSsh(one, (host) => {
        other.env.PATH = one.env.PATH;
        return work(one, other, host);
      }),
    ),
  );
}

function writeStack(site: Site, host: string, volumes: string[]): void {
  const app = { ...IDLE_SERVICE, network_mode: "none", volumes };
  site.write(`default/${site.name}/compose.yaml`, { services: { app } });
  declare(site, host);
}

function declare(site: Site, host: string): void {
  const stacks = { [`default/${site.name}`]: { wait: false } };
  site.write("dockform.yml", { identifier: site.name, contexts: { default: { host } }, stacks });
}

export async function benchMounts(): Promise<void> {
  await withTwoSites(async (plain, mounting, host) => {
    for (const site of [plain, mounting]) {
      (await writeFleet(site, 28, site === mounting)).reachAt(host);
      await site.dockform(APPLY)();
    }
    const times = await medians({ plain: plain.dockform(PLAN), mounting: mounting.dockform(PLAN) });
    compare("Fleet with a config in each stack, plan over SSH", times.mounting, "without", times.plain, 1.25);
  });

  await withTwoSites(async (empty, full, host) => {
    for (const site of [empty, full]) {
      writeStack(site, host, ["./data:/data"]);
      site.write(`default/${site.name}/data/app.conf`, "setting");
      await site.shell("git init -q; git add default");
      await site.dockform(APPLY)();
    }
    const fill = "for d in $(seq 1000); do mkdir /data/$d; cd /data/$d; seq 1000 | xargs touch; done";
    await full.run("docker", ["exec", `${full.name}-app-1`, "sh", "-c", fill]);
    const times = await medians({ empty: empty.dockform(PLAN), full: full.dockform(PLAN) });
    compare("Plan over SSH, a million files of data", times.full, "no data", times.empty, 1.1);
  });

  await withTwoSites(async (fileset, mounting, host) => {
    writeFileset(fileset, 15_000);
    declare(fileset, host);
    const { folder } = writeFileset(mounting, 15_000);
    await mounting.shell(`mv ${folder} default/${mounting.name}/files`);
    writeStack(mounting, host, ["./files:/files:ro"]);
    const wipe = () => Promise.all([fileset.wipe(), mounting.wipe()]);
    const times = await medians({ fileset: fileset.dockform(APPLY), mounting: mounting.dockform(APPLY) }, wipe);
    compare("First upload of 15,000 mounted files over SSH", times.mounting, "a fileset", times.fileset, 1);
  });
}
