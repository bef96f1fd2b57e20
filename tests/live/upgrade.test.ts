/** Each fixture is a project with what release 0.1.0 or 0.2.0 stored for it: its Pulumi state, its volumes, a snapshot and a backup. */
import { cpSync, existsSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { FIRST_HOST, NEEDS_RIG, Project, SECOND_HOST } from "../rig/project";
import { ownDaemon } from "../rig/servers";
import { daemonId, FIXTURES } from "../rig/stored-hosts";

const OURS = "--label=io.dockform.identifier=fixture";

// The fixtures' names are not unique, so they take turns on a daemon of their own. Only the last test leaves anything there.
let daemon: ReturnType<typeof ownDaemon> | undefined;
const stops: (() => Promise<void>)[] = [];
afterAll(() => stops.pop()?.());

async function projectOnOwnDaemon() {
  daemon ??= ownDaemon({ atEnd: (stop) => void stops.push(stop) });
  return new Project({}, (await daemon).host);
}

function provideImages(p, images) {
  const script = `for each in ${images}; do docker image inspect $each >/dev/null 2>&1 || docker -H $0 save $each | docker load; done`;
  return p.run("sh", ["-ec", script, FIRST_HOST]);
}

test.for(["format-1", "format-2"])("%s previews no change, restores and destroys", async (name, { skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await projectOnOwnDaemon();
  cpSync(join(FIXTURES, name), p.dir, { recursive: true });
  p.env.REPOSITORY = p.path("repository");
  await createVolumes(p);
  const network = await p.docker("network", "create", OURS, "--internal", "edge");
  await p.docker("compose", "-f", "default/web/compose.yaml", "up", "-d");
  await importState(p, { NETWORK_ID: network });

  // It notes the owner on the host, and the destroy must know that owner from the old outputs.
  await p.pulumi("up --yes --expect-no-changes");
  expect(await p.inVolume("dockform-record-fixture", "cat owners/*.json")).toContain("organization/");
  expect(await p.dockform("plan --detailed-exitcode")).toBe("No changes.");
  await p.dockform(`volume restore copy ${p.snapshots("snapshots")[0]} --force --no-safety-snapshot`);
  expect(await p.inVolume("copy", "cat table")).toBe("rows");
  if (existsSync(p.path("repository"))) await restoresBackup(p);
  await p.destroy();
  expect(await p.run("sh", ["-c", "docker ps -aq; docker volume ls -q; docker network ls -qf type=custom"])).toBe("");
  expect(p.snapshots("snapshots")).toHaveLength(2);
});

test("a stack with local mounts and a schedule restarts no service, and its next edit is noticed", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await projectOnOwnDaemon();
  // The record has digests of the mounts' absolute paths, so the project must lie where it lay then.
  const dir = "/tmp/dockform-fixture";
  const remove = () => rmSync(dir, { recursive: true, force: true });
  remove();
  onTestFinished(remove);
  Object.assign(p, { dir });
  cpSync(join(FIXTURES, "format-2-mounts"), dir, { recursive: true });
  symlinkSync(join(REPO, "node_modules"), p.path("node_modules"));
  await p.run("sh", ["-c", "git init -q; git add default"]);
  await provideImages(p, "$DOCKFORM_RESTIC_IMAGE $DOCKFORM_NODE_IMAGE");
  await p.docker("volume", "create", OURS, "rows");
  await p.docker("compose", "-f", "default/web/compose.yaml", "up", "-d");
  const { Id: CONTAINER_ID } = await p.inspect("web-app-1");
  await p.run("sh", ["-c", `sed -i s/CONTAINER_ID/${CONTAINER_ID}/ volumes/*/stacks/*`]);
  await createVolumes(p);
  const { name, labels } = JSON.parse(p.read("scheduler.json"));
  const flags = Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`);
  await p.docker(
    "run",
    "-d",
    `--name=${name}`,
    "--network=none",
    "--stop-signal=KILL",
    ...flags,
    "busybox",
    "sleep",
    "999",
  );
  await importState(p, { CONTAINER_ID });

  const started = () => p.docker("inspect", "--format={{.Id}} {{.State.StartedAt}}", "web-app-1");
  const before = await started();
  await p.docker("exec", "web-app-1", "sh", "-c", "echo own | tee /writable.conf >/data/table");
  const lines = (await p.up()).match(/^ default\/.*/gm);
  expect(lines).toEqual([
    expect.stringContaining("default/nightly recreate the backup's scheduler: its program changed."),
  ]);
  expect([await started(), await p.dockform("plan --detailed-exitcode")]).toEqual([before, "No changes."]);
  p.write({ "default/web/site/index.html": "two" });
  expect(await p.dockform("plan")).toContain("restart app: files in /site changed");
});

async function createVolumes(p) {
  for (const volume of readdirSync(p.path("volumes"))) {
    await p.docker("volume", "create", volume.includes("record") ? "--label=io.dockform.record=fixture" : OURS, volume);
    await p.docker(
      "run",
      "--rm",
      "--network=none",
      "-v",
      `${volume}:/v`,
      "-v",
      `${p.path(`volumes/${volume}`)}:/from`,
      "busybox",
      "sh",
      "-c",
      "umask 22; cp -r /from/. /v; find /v -type f -exec chmod 644 {} +",
    );
  }
}

/** `ids` has what this daemon has in place of each placeholder. */
async function importState(p, ids) {
  const all = { ...ids, DAEMON_ID: await daemonId(p.host) };
  p.write({ "state.json": p.read("state.json").replace(/[A-Z]+_ID/g, (name) => all[name] ?? name) });
  await p.pulumi("stack import --file state.json");
}

async function restoresBackup(p) {
  await provideImages(p, "dockform-rig-restic:latest");
  expect(await p.dockform("status")).toContain("backup nightly: succeeded");
  await p.inVolume("rows", "echo lost >table");
  await p.dockform("backup restore nightly default/rows --force --stop-containers --no-safety-snapshot");
  expect([await p.inVolume("rows", "cat table"), await p.dockform("backup restore nightly a.sql")]).toEqual([
    "rows",
    expect.stringMatching(/dump$/),
  ]);
  expect(await p.dockform("backup list nightly")).toMatch(/ \? +rows +yes$/);
}
