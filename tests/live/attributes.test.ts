/** Each way of copying data keeps owners, modes, hard links, holes and extended attributes. */

import { expect, test } from "vitest";
import { withRepository } from "../rig/backups";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, NEEDS_RIG, OLD_HOST, offline, SECOND_HOST } from "../rig/project";
import { ATTRIBUTES, ATTRIBUTES_KEPT, onOwnDisk, withAttributeTools, withVolume } from "../rig/volumes";

async function fillWithAttributes(p, volume) {
  const kept = await withAttributeTools(p, volume, `${ATTRIBUTES}\n${ATTRIBUTES_KEPT}`);
  expect(kept).toMatch(/trusted.t=.*user.note=.*security.NTACL=0x00ff0a00.*capability.*posix_acl_access.*hole$/s);
  return kept;
}

test("a snapshot keeps them, and a host without GNU tar restores its data with a warning", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("");
  const kept = await fillWithAttributes(p, "data§");
  await p.dockform("volume snapshot data§");
  const [file] = p.snapshots();
  await p.dockform(`volume restore data§ ${file} --create --host ${OLD_HOST}`);
  expect(await withAttributeTools(p, "data§", ATTRIBUTES_KEPT, OLD_HOST)).toBe(kept);

  const env = { DOCKFORM_TAR_IMAGE: "absent§" };
  expect(await p.dockform(`volume restore copy§ ${file} --create`, { env })).toContain("holes are not copied");
  const contents = "md5sum sparse twin program";
  expect(await p.inVolume("copy§", contents)).toBe(await p.inVolume("data§", contents));
});

test("a move keeps them", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("");
  const kept = await fillWithAttributes(p, "data§");
  const contexts = {
    old: { host: FIRST_HOST },
    new: { host: SECOND_HOST, volumes: { "data§": { move_from: "old" } } },
  };
  p.write({ "dockform.yml": { identifier: "t§", discovery: false, contexts } });
  await new Direct(p).up();
  expect(await withAttributeTools(p, "data§", ATTRIBUTES_KEPT, SECOND_HOST)).toBe(kept);
});

test("a rollback with data keeps them", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("");
  const kept = await fillWithAttributes(p, "data§");
  const direct = new Direct(p);
  const declare = (more) => {
    const compose = { services: { app: { ...offline, volumes: ["data§:/v"], ...more } }, volumes: external("data§") };
    const stacks = { "default/web§": { rollback: "with-data", wait: 2, compose } };
    p.manifest({ volumes: { "data§": {} } }, { discovery: false, stacks });
  };
  declare({});
  await direct.up();
  declare({ command: ["sh", "-c", "rm -r /v/share; exit 1"] });
  await expect(direct.up()).rejects.toThrow("exited");
  expect(await withAttributeTools(p, "data§", ATTRIBUTES_KEPT)).toBe(kept);
});

test("a backup keeps them", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { p } = await withRepository("");
  const kept = await fillWithAttributes(p, "data§");
  await p.dockform("backup run nightly");
  await p.dockform("backup restore nightly default/copy§ --create --source data§");
  expect(await withAttributeTools(p, "copy§", ATTRIBUTES_KEPT)).toBe(kept);

  expect(await p.dockform("backup verify nightly")).toContain("is whole: 4 files");
});

test("storage that refuses an attribute gets the data, with a warning", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { p } = await withRepository("echo precious >f");
  // ext4 keeps a file's attributes in one block.
  await withAttributeTools(p, "data§", "setfattr -n security.NTACL -v $(seq -s - 500) f");
  await p.docker("volume", "create", ...(await onOwnDisk(p)), "small§");
  await p.dockform("backup run nightly");
  await p.dockform("volume snapshot data§");
  for (const restore of [
    "backup restore nightly default/small§ --source data§",
    `volume restore small§ ${p.snapshots()[0]}`,
  ]) {
    expect(await p.dockform(`${restore} --create --force --no-safety-snapshot`)).toContain(
      "but not all its extended attributes",
    );
    expect(await p.inVolume("small§", "cat f; rm f")).toBe("precious");
  }
});
