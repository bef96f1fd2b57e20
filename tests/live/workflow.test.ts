/** The commands of the workflow in docs/ci.md, on a real daemon. */
import { expect, test } from "vitest";
import { CLI, offline, Project } from "../rig/project";
import { scriptOf } from "../rig/workflow";

test("the workflow's steps plan for review, apply, and fail on drift", async () => {
  const stack = (A) => ({ "default/web§/compose.yaml": { services: { app: { ...offline, environment: { A } } } } });
  const p = new Project(stack("1"));
  const stacks = { "default/web§": { wait: false } };
  p.manifest({ volumes: { "data§": { final_snapshot: false } } }, { stacks });
  const env = { CI: "true", RUNNER_TEMP: p.dir, GITHUB_STEP_SUMMARY: "summary.md", NODE: process.execPath, CLI };
  const step = (name, code = 0) =>
    p.run("bash", ["-eo", "pipefail", "-c", scriptOf(name).replace("npx --no dockform", '"$NODE" "$CLI"')], {
      env,
      code,
    });
  await step("Apply");
  await step("Check for drift");

  p.write({ ...stack("2"), "default/web§/volumes/conf/f": "", "default/secrets.env": "B=1" });
  p.manifest({}, { stacks });
  await step("Plan");
  const [head, data, services, warnings, rest] = p.read("plan.md").split(/\n\n(?=####|<details)/);
  expect(head).toBe("### Dockform plan for `t§`\n\nPlan: 2 to create, 1 to update, 1 to remove.");
  expect(data).toContain("- default/data§  remove volume, with its data");
  expect(services).toContain("~ default/web§  recreate app: environment A changed");
  expect(warnings).toContain("default/secrets.env is not encrypted");
  expect(rest).toContain("+ default/web§/conf  upload 1 file");

  await step("Check for drift", 3);
  expect(p.read("summary.md")).toMatch(/No changes.*Removes data/s);
  expect(await p.dockform("plan --json --format markdown", { code: 2 })).toContain("cannot be used with");
});
