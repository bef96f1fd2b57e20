/** A backup is called consistent only with proof, and never pushes better ones out. */

import { join } from "node:path";
import { expect, test } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { GOOD, PASSWORD, withBackup, withRepository } from "../rig/backups";
import { Direct } from "../rig/direct";
import { REPO } from "../rig/examples.mts";
import { external, NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";
import { borrowImage } from "../rig/rare-images";
import { lightenKey } from "../rig/restic";
import { onOwnDisk } from "../rig/volumes";

// Docker flushes its own disk whenever a container stops, so only another one shows the fault.
test.for([
  ["a disk", onOwnDisk],
  ["a tmpfs", async () => ["-o", "type=tmpfs", "-o", "device=none"]],
])("on %s, a stopped backup has the last write through a memory map", async ([, optionsFor], { skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  if (!findProgram("gcc")) skip("gcc is not installed");
  // With a large file beside it, the second copy builds on the first.
  const { p, declare, restic, stored } = await withRepository("truncate -s 101M large");
  await p.run("gcc", ["-static", "-o", "writer", join(REPO, "tests/rig/mapped-writer.c")]);
  await p.docker("volume", "create", ...(await optionsFor(p)), "mapped§");
  const mounts = ["-v", "mapped§:/v", "-v", `${p.path("writer")}:/writer:ro`];
  await p.docker("run", "-d", "--name=db§", "--network=none", ...mounts, "busybox", "/writer");
  declare({ volumes: ["default/data§", "default/mapped§"], consistency: "stop" });
  await p.dockform("backup run nightly");
  expect([await restic("dump", "latest", "/dockform/mapped§/state"), await stored()]).toEqual(["shut", [GOOD]]);

  declare({ volumes: ["default/mapped§"] });
  expect(await p.dockform("backup run nightly")).toContain("files in volume mapped§ changed");
  expect(await p.dockform("backup list nightly")).toMatch(/ yes .*\n.* NO +mapped§ +-$/);
});

test("a host on which release 0.2.0 has backed up goes on pruning, also with restic 0.14", async () => {
  await borrowImage("old-restic");
  const { p, stored } = await withBackup("echo a >a", { keep: { last: 1 }, consistency: "stop" });
  const env = { DOCKFORM_RESTIC_IMAGE: "dockform-rig-old-restic" };
  await p.dockform("backup run nightly", { env });
  lightenKey(p.path("repository"), PASSWORD);
  const run = { startedAt: 1, endedAt: 2 };
  const entry = JSON.stringify({ format: 1, value: { last: run, lastSuccess: run } });
  await p.inVolume("dockform-record-t§", `rm -r histories; echo '${entry}' >backups/nightly.json`);
  expect(await p.dockform("backup run nightly", { env })).not.toContain("start_over");
  await p.dockform("backup restore nightly default/copy§ --create --source data§", { env });
  expect([await stored(), await p.inVolume("copy§", "cat a")]).toEqual([[GOOD], "a"]);
});

test("a rebuilt server is warned of, and prunes nothing until the user has chosen", async () => {
  const { p, declare, stored } = await withRepository("echo precious >f", { keep: { last: 1 } });
  const direct = new Direct(p);
  const rebuild = async () => {
    await p.docker("volume", "rm", "data§", "dockform-record-t§");
    await direct.up();
  };
  await p.dockform("backup run nightly");
  await rebuild();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(/data§ would start EMPTY.*the repository has data for it/),
  );
  const [, code] = /"keep" removes nothing.*start_over: "(\w+)"/.exec(await p.dockform("backup run nightly"));
  const NEW = "nightly consistent new-data:/dockform/data§";
  expect(await stored()).toEqual([GOOD, NEW]);
  await direct.preview();
  expect(direct.warnings).toContainEqual(expect.stringContaining(`start_over: "${code}"`));

  expect(await p.dockform("backup restore nightly default/data§")).toContain("is passed over");
  await direct.preview();
  expect([await p.inVolume("data§", "cat f"), direct.warnings.join()]).toEqual([
    "precious",
    expect.not.stringContaining("start_over"),
  ]);
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([GOOD]);

  // Someone makes the volume anew behind our back. The code of the first time allows nothing now.
  await p.docker("volume", "rm", "data§");
  await p.inVolume("data§", "echo other >f");
  declare({ start_over: code });
  const [, next] = /start_over: "(\w+)"/.exec(await p.dockform("backup run nightly"));
  expect(await stored()).toEqual([GOOD, NEW]);
  declare({ start_over: next });
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([GOOD]);
});

test("the dump of a database that started empty pushes no good one out", async () => {
  const { p, declare, stored } = await withRepository("echo rows >f");
  const app = { ...offline, volumes: ["data§:/v"] };
  const stacks = { "default/db§": { wait: false, compose: { services: { app }, volumes: external("data§") } } };
  const dumps = { "a.sql": { stack: "default/db§", service: "app", command: ["sh", "-c", "cat /v/f || echo none"] } };
  declare({ volumes: [], dumps, keep: { last: 1 } }, { stacks });
  const direct = new Direct(p);
  await direct.up();
  await p.dockform("backup run nightly");
  await direct.destroy();
  await direct.up();
  expect(await p.dockform("backup run nightly")).toContain("backups of the dumps are of other data");
  expect(await stored()).toEqual([GOOD, "nightly consistent new-data:/dumps"]);
  expect(await p.dockform("backup restore nightly a.sql")).toMatch(/rows$/);

  await p.dockform("volume restore data§ latest --stop-containers");
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([GOOD]);
});
