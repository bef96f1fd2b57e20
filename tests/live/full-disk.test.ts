import { appendFileSync, statfsSync } from "node:fs";
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { ownDaemon } from "../rig/servers";

test("a full disk is named with what fills it, and logs and exec go on working", async ({ skip }) => {
  skip(!SECOND_HOST, NEEDS_RIG);
  const { host } = await ownDaemon({ isSmall: true });
  const talker = { ...offline, command: ["sh", "-c", "echo hello; sleep 86400"] };
  const p = new Project({ "default/a§/compose.yaml": { services: { flood: offline, talker } } }, host);
  p.manifest({}, { stacks: { "default/a§": { wait: false } } });
  await new Direct(p).up();
  const { LogPath } = await p.inspect("a§-flood-1");
  const named = /disk is FULL.*\n +\d+\.\d MB {2}log of a§-flood-1\n.*image busybox/;

  // Helpers still start in what is left.
  const { bavail, bsize } = statfsSync(LogPath);
  appendFileSync(LogPath, Buffer.alloc(bavail * bsize - 1e6), { flush: true });
  expect(JSON.parse(await p.dockform("status --json", { code: 1 })).hosts).toMatchObject([
    {
      error: null,
      fullDisk: { largest: expect.arrayContaining([{ name: "log of a§-flood-1", bytes: expect.any(Number) }]) },
    },
  ]);

  expect(() => {
    for (;;) appendFileSync(LogPath, Buffer.alloc(1024), { flush: true });
  }).toThrow("ENOSPC");
  const status = await p.dockform("status", { code: 1 });
  expect(status).toMatch(named);
  expect(status).toMatch(/talker +running/);
  expect(await p.dockform("doctor", { code: 1 })).toMatch(named);
  expect(await p.dockform("plan", { code: 70 })).toContain("A disk is full");
  expect(await p.dockform("logs a§ talker")).toContain("hello");
  expect(await p.dockform("exec a§ talker -- echo in")).toBe("in");
});
