/** Each fixture is a project with what a release stored for it: its Pulumi state, its volumes, a snapshot and a backup. */
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sha256 } from "../../provider/system/digest";
import { REPO } from "../rig/examples.mts";
import { FIRST_HOST, NEEDS_RIG, Project, SECOND_HOST } from "../rig/project";
import { ownDaemon } from "../rig/servers";

const FIXTURES = join(REPO, "tests/fixtures");
const OURS = "--label=io.dockform.identifier=fixture";

test.for(readdirSync(FIXTURES))("%s previews no change, restores and destroys", async (name, { skip }) => {
  // The fixture's names are not unique.
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({}, (await ownDaemon()).host);
  cpSync(join(FIXTURES, name), p.dir, { recursive: true });
  p.env.REPOSITORY = p.path("repository");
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
  const network = await p.docker("network", "create", OURS, "--internal", "edge");
  await p.docker("compose", "-f", "default/web/compose.yaml", "up", "-d");
  const { ID, Name, DockerRootDir } = JSON.parse(await p.docker("info", "--format={{json .}}"));
  const daemon = sha256(JSON.stringify([ID, Name, DockerRootDir])).slice(0, 16);
  p.write({ "state.json": p.read("state.json").replaceAll("DAEMON_ID", daemon).replaceAll("NETWORK_ID", network) });
  await p.pulumi("stack import --file state.json");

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

async function restoresBackup(p) {
  await p.run("sh", ["-c", `docker -H ${FIRST_HOST} save dockform-rig-restic:latest | docker load`]);
  expect(await p.dockform("status")).toContain("backup nightly: succeeded");
  await p.inVolume("rows", "echo lost >table");
  await p.dockform("backup restore nightly default/rows --force --stop-containers --no-safety-snapshot");
  expect([await p.inVolume("rows", "cat table"), await p.dockform("backup restore nightly a.sql")]).toEqual([
    "rows",
    expect.stringMatching(/dump$/),
  ]);
}
