import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { folder } from "../rig/folder";

test("the team example's unit test passes without a daemon", async () => {
  const { stdout } = await execa("npm", ["test"], {
    cwd: join(REPO, "examples/team"),
    env: { DOCKER_HOST: `unix://${join(folder({}), "missing.sock")}` },
  });
  expect(stdout).toMatch(/\bpass 1$/m);
});
