import { existsSync, utimesSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test, vi } from "vitest";
import { draftPath } from "../../provider/volumes/snapshots/store";
import { REPO } from "../rig/examples.mts";
import { folder } from "../rig/folder";

test("a run removes the scratch folder and the draft of a killed run, and not those of a frozen one", async () => {
  const root = folder({});
  const script = `const draft = require("./dist/provider/volumes/snapshots/store").draftPath(process.argv[1]);
    fs.writeFileSync(draft, "");
    console.log(JSON.stringify([draft, require("./dist/provider/system/scratch").scratchPath("a")]));
    setInterval(() => {}, 1000);`;
  const start = async () => {
    const child = execa(process.execPath, ["-e", script, root], { cwd: REPO, reject: false });
    onTestFinished(() => void child.kill("SIGCONT"));
    onTestFinished(() => void child.kill());
    const [draft, scratch] = JSON.parse(await new Promise((resolve) => child.stdout.once("data", resolve)));
    return { child, left: () => [draft, dirname(scratch)].filter(existsSync).length };
  };
  const [killed, frozen] = await Promise.all([start(), start()]);
  frozen.child.kill("SIGSTOP");
  killed.child.kill("SIGKILL");
  await killed.child;
  await start();
  await vi.waitUntil(() => killed.left() === 0, 10_000);
  expect(frozen.left()).toBe(2);
});

test("another machine's draft goes only when its heartbeat has stopped", () => {
  const root = folder({});
  const drafts = [draftPath(root), draftPath(root)];
  for (const draft of drafts) writeFileSync(draft, "");
  utimesSync(drafts[0], 0, 0);
  draftPath(root);
  expect(drafts.map(existsSync)).toEqual([false, true]);
});
