/** Ends moves, updates of replicas, changes of a network and Pulumi's own runs at seeded moments. */
import { expect } from "vitest";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { external, idle, NEEDS_RIG, SECOND_HOST } from "../rig/project";
import { soak } from "../rig/soak-rounds";
import { APP, QUICK_CHECK, RECORD, type Round, rowsOf, type Site, service, withData } from "../rig/soak-site";

const REPLICAS = { containers: { [APP]: "running", "web§-app-2": "running" } };

async function moving(site: Site) {
  const { p } = site;
  const places = [
    { name: "one", host: p.host, address: site.address },
    { name: "two", host: SECOND_HOST, address: await site.linkTo(SECOND_HOST) },
  ];
  const declare = ([to, from], volume: object) => {
    const app = { ...withData, healthcheck: QUICK_CHECK };
    const contexts = {
      [from.name]: { host: from.address },
      [to.name]: { host: to.address, volumes: { "data§": volume } },
    };
    p.write({
      [from.name]: null,
      [`${to.name}/web§/compose.yaml`]: { services: { app }, volumes: external("data§") },
      "dockform.yml": { identifier: "t§", contexts, stacks: { [`${to.name}/web§`]: { wait: false } } },
    });
  };
  declare(places, {});
  await site.apply();
  // The stack goes back and forth, so a daemon that is killed is the old one and the new one in turn.
  return async (round: Round) => {
    const [to, from] = places.reverse();
    let mark = `round-${round.number}`;
    await site.writeRows(mark, from.host);
    declare(places, { move_from: from.name });
    await site.cutApply(round);
    const running = [];
    for (const { host } of places) if (await site.isRunning(host)) running.push(host);
    for (const host of running) expect(await site.rows(host), "what a running service sees").toBe(rowsOf(mark));
    if (running.length === 1) {
      mark = `later-${round.number}`;
      await site.writeRows(mark, running[0]);
    }

    await site.apply();
    await site.expectOnHost({}, (await p.names("volume", from.host)).includes(RECORD) ? [RECORD] : [], from.host);
    await site.expectSettled({ host: to.host });
    expect(await site.rows(to.host)).toBe(rowsOf(mark));
  };
}

soak("a move", moving, !SECOND_HOST && NEEDS_RIG);

/** Two replicas with what only a container holds: an anonymous volume, and a config that was copied in. */
function declareReplicas(site: Site, order: string, version: string) {
  const app = {
    ...service,
    environment: { VERSION: version },
    healthcheck: QUICK_CHECK,
    volumes: ["/data"],
    configs: ["c"],
    deploy: { replicas: 2, update_config: { order } },
  };
  const job = { ...service, restart: "no", command: ["false"], depends_on: ["app"] };
  const compose = { configs: { c: { content: version } }, volumes: {} };
  site.declare({ app, ...(version === "broken" && { job }) }, { compose, stack: { wait: 60 } });
}

async function expectReplicas(site: Site, version: string) {
  await site.expectSettled(REPLICAS);
  for (const name of Object.keys(REPLICAS.containers))
    expect(await site.sh("echo $VERSION $(cat /c)", name)).toBe(`${version} ${version}`);
  expect(await site.rows()).toBe(rowsOf("own"));
}

soak("a start-first update", async (site) => {
  let version = "first";
  declareReplicas(site, "start-first", version);
  await site.apply();
  await site.writeRows("own");
  return async (round) => {
    const next = `round-${round.number}`;
    declareReplicas(site, "start-first", next);
    await site.cutApply(round);

    if (round.repeats) version = next;
    declareReplicas(site, "start-first", version);
    await site.apply();
    await expectReplicas(site, version);
  };
});

soak("an update that fails", async (site) => {
  declareReplicas(site, "stop-first", "first");
  await site.apply();
  await site.writeRows("own");
  return async (round) => {
    declareReplicas(site, "stop-first", "broken");
    await site.cutApply(round, { fails: true });

    if (round.repeats)
      await expect(site.apply()).rejects.toThrow(
        /exited with code 1.* Rolled back, and these services run as before: app/,
      );
    declareReplicas(site, "stop-first", "first");
    if (!round.repeats) await site.apply();
    await expectReplicas(site, "first");
  };
});

/** Returns what declares a version. Each recreates the network and a service, syncs a file, and drops a volume. */
async function withNetwork(site: Site) {
  const { p } = site;
  p.write({ "tmp/.keep": "" });
  p.env.TMPDIR = p.path("tmp");
  await encrypted(p, "default/secrets.env", "TOKEN=hunter2\n", await ageKey(p));
  p.program();
  const common = { ...idle, networks: ["edge§"], environment: { TOKEN: "${TOKEN}" } };
  return (version: number) => {
    const command = ["sh", "-c", "cp /conf/a /loaded; exec sleep 86400"];
    const app = { ...common, volumes: ["data§:/data", "web§_conf:/conf"], command };
    p.write({ "default/web§/volumes/conf/a": `v${version}` });
    site.declare(
      { app, worker: { ...common, hostname: `v${version}` } },
      {
        compose: { networks: external("edge§"), volumes: external("data§", "web§_conf") },
        context: {
          volumes: { "data§": {}, [`v${version}§`]: {} },
          networks: { "edge§": { internal: version % 2 === 1 } },
        },
        rest: { sops: { age: { key_file: "age.key" } } },
      },
    );
  };
}

const fill = (site: Site, volume: string, mark: string) =>
  site.p.inVolume(volume, `echo first of ${mark}. >${mark}; echo second of ${mark}. >rows`);

async function expectNoSecretOnDisk({ p }: Site) {
  expect(await p.run("grep", ["-rl", "hunter2", p.home], { code: 1 })).toBe("");
}

async function changingNetwork(site: Site, apply: () => Promise<unknown>, cut: (round: Round) => Promise<void>) {
  const declare = await withNetwork(site);
  let version = 0;
  declare(version);
  await apply();
  return async (round: Round) => {
    const mark = `round-${round.number}`;
    await site.writeRows(mark);
    await fill(site, `v${version}§`, `dropped-${version}`);
    declare(++version);
    await cut(round);

    await apply();
    const containers = { [APP]: "running", "web§-worker-1": "running" };
    await site.expectSettled({ containers, volumes: ["data§", RECORD, `v${version}§`, "web§_conf"] });
    await site.expectOutput("ping -qc1 worker >/dev/null && cat /loaded", `v${version}`);
    expect(await site.sh("hostname", "web§-worker-1")).toBe(`v${version}`);
    expect((await site.p.inspect("edge§")).Internal).toBe(version % 2 === 1);
    expect(await site.rows()).toBe(rowsOf(mark));
    expect(site.snapshotsWith(`dropped-${version - 1}`), "the final snapshots").not.toEqual([]);
    await expectNoSecretOnDisk(site);
  };
}

soak("a changed network", (site) => changingNetwork(site, () => site.apply(), site.cutApply), NEEDS_AGE);

soak("pulumi up", (site) => changingNetwork(site, site.p.up, (round) => site.cutPulumi(round, "up")), NEEDS_AGE);

async function destroying(site: Site) {
  (await withNetwork(site))(0);
  return async (round: Round) => {
    const mark = `round-${round.number}`;
    await site.p.up();
    await site.writeRows(mark);
    await site.cutPulumi(round, "destroy");

    await site.p.destroy();
    await site.expectOnHost({}, []);
    expect(await site.p.names("network")).toEqual([]);
    expect(site.snapshotsWith(mark), "the final snapshots").not.toEqual([]);
    await expectNoSecretOnDisk(site);
  };
}

soak("pulumi destroy", destroying, NEEDS_AGE);
