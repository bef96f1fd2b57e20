/** The workflow in docs/ci.md. */
import { execa } from "execa";
import { expect, test } from "vitest";
import { WORKFLOW } from "../rig/workflow";

const lint = (input) => execa("actionlint", ["-"], { input, reject: false });

test("actionlint accepts the workflow, and would notice a fault in it", async () => {
  expect(await lint(WORKFLOW)).toMatchObject({ exitCode: 0, stdout: "" });
  expect((await lint(WORKFLOW.replace("steps.plan.", "steps.plam."))).stdout).toContain('"plam" is not defined');
});
