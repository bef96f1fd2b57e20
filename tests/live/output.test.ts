/** What reaches the user's screen: no secret, and no text that passes for ours. */
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { offline, Project } from "../rig/project";

test("a long secret is deployed and masked, and no name that equals a secret is", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const bundle = randomBytes(30_000).toString("base64");
  const compose = (more = {}) => ({
    "default/web§/compose.yaml": { services: { postgres: { ...offline, environment: ["BUNDLE", "PW"], ...more } } },
  });
  const p = new Project(compose());
  p.manifest({}, { sops: { age: { key_file: "age.key" } }, stacks: { "default/web§": { wait: "5s" } } });
  const secrets = `BUNDLE=${bundle}\nPW=hunter2-secret\nDB_USER=postgres\nSHELL_IMAGE=busybox\nSTEP=starting\n`;
  await encrypted(p, "default/web§/secrets.env", secrets, await ageKey(p));

  const first = await p.dockform("apply --skip-confirmation");
  expect(first).toContain("default/web§: starting postgres");
  expect(await p.docker("exec", "web§-postgres-1", "sh", "-c", "echo $BUNDLE")).toBe(bundle);
  const status = await p.dockform("status");
  expect(status).toMatch(/postgres +running .* busybox/);
  expect(first + status).not.toContain("***");

  // The daemon cuts what a health check prints, and quotes the user that it cannot find.
  const healthcheck = { test: 'echo "$$PW $$BUNDLE"; false', interval: "1s", retries: 1 };
  p.write(compose({ healthcheck, command: ["sh", "-c", 'echo "log $$BUNDLE postgres"; sleep 600'] }));
  const unhealthy = await p.dockform("apply --skip-confirmation", { code: 70 });
  expect(unhealthy).toMatch(/postgres \(web§-postgres-1\) is unhealthy \(its health check says: \*{8} \*{8}.{0,20}\)/);
  expect(unhealthy).toContain("| log ******** ********");
  p.write(compose({ user: "${PW}" }));
  const refused = await p.dockform("apply --skip-confirmation", { code: 70 });
  expect(refused).toContain("unable to find user ********");
  expect(unhealthy + refused).not.toContain("hunter2");
});

test("a typed program's secret output is masked, and the service of the same name is not", async () => {
  const p = new Project();
  p.program(`const command = ["sh", "-c", "echo role $$USER of $$BUNDLE; exit 3"];
const environment = { USER: pulumi.secret("postgres"), BUNDLE: pulumi.secret(process.env.BUNDLE) };
const compose = { services: { postgres: { image: "busybox", network_mode: "none", command, environment } } };
const manifest = { identifier: "t§", contexts: { default: {} }, stacks: { "default/web§": { compose } } };
new Dockform("t", { backend, manifest });`);
  const output = await p.up({ code: null, env: { BUNDLE: randomBytes(30_000).toString("base64") } });
  expect(output).toContain("starting postgres");
  expect(output).toContain("postgres (web§-postgres-1) exited with code 3");
  expect(output).toContain("| role ******** of ********\n");
});
