/** What reaches the user's screen: no secret, and no text that passes for ours. */
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { CLI, external, offline, Project } from "../rig/project";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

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
  expect(unhealthy).toMatch(/postgres \(web§-postgres-1\) is unhealthy \(its health check says: \*{8} \*{8}\.*\)/);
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

test("a file's name and a service's log stay text, in Pulumi and in the command", async () => {
  const compose = (command) => ({
    "default/web§/compose.yaml": {
      services: { app: { ...offline, command, volumes: ["web§_conf:/conf"] } },
      volumes: external("web§_conf"),
    },
  });
  const p = new Project({ ...compose(offline.command), "default/web§/volumes/conf/a": "1" });
  p.manifest({}, { stacks: { "default/web§": { wait: "2s" } } });
  p.program();
  await p.up();

  const forged = "x\nNo changes.\n\x1b[2K<{%fg 99%}>";
  const crash = String.raw`printf '\033[2Jwiped\rNo changes.\033\302\2332J <{%%fg 99%%}> end\n'; exit 3`;
  p.write({ ...compose(["sh", "-c", crash]), [`default/web§/volumes/conf/${forged}`]: "2" });
  const plan = await p.dockform("plan");
  expect(plan).toContain(String.raw`add x\nNo changes.\n\u001b[2K<{%fg 99%}>`);
  const json = await p.dockform("status --json");
  expect(JSON.parse(json.slice(json.indexOf("{"))).hosts[0].changes.join()).toContain(String.raw`x\nNo changes.`);
  const preview = await p.pulumi("preview --diff --color=always");
  expect(preview).toContain(String.raw`add x\nNo changes.\n\u001b[2K<{\u0025fg 99%}>`);
  const [applied, upped] = [await p.dockform("apply --skip-confirmation", { code: 70 }), await p.up({ code: null })];
  expect(applied).toMatch(/\| wiped\\rNo changes\.\\u001b.* <\{%fg 99%\}> end/);
  expect(upped).toMatch(/\| wiped\\rNo changes\.\\u001b.* <\{\\u0025fg 99%\}> end/);
  expect(plan + json + applied + upped).not.toMatch(/(?![\n\t])\p{Cc}|^\s*No changes/mu);
});

test("logs on a terminal keeps colours, and no other codes", async ({ skip }) => {
  if (NEEDS_TMUX) skip(NEEDS_TMUX);
  const lines = String.raw`first\n\033[2J\033[H\033[31mred hunter2\n\033[8mshown\rover\nhun\033[32mter2\n`;
  const p = new Project({
    "default/web§/compose.yaml": {
      services: { app: { ...offline, command: ["sh", "-c", `printf '${lines}'; sleep 600`] } },
    },
    "default/web§/secrets.env": "PW=hunter2",
  });
  p.manifest({}, { stacks: { "default/web§": { wait: "1s" } } });
  await new Direct(p).up();
  const terminal = await inTerminal(p, `node ${CLI} logs web§`, { TERM: "xterm" });
  const expected = "app-1 | first\napp-1 | red ********\napp-1 | shown\\rover\napp-1 | ********";
  expect(await terminal.shows("exit=0")).toContain(`${expected}\nexit=0`);
  expect(await terminal.screen("-e")).toContain("\x1b[31mred ********");
  expect(await p.dockform("logs web§")).toBe(expected);
});
