/** Secrets from a command, from the vault to the container. */
import { expect, test } from "vitest";
import { PASSWORD, withRepository } from "../rig/backups";
import { offline, Project } from "../rig/project";

/** It notes each of its runs in the project's folder. */
const VAULT = ["sh", "-c", 'echo >>"$0/runs"; cat "$0/vault" || echo vault is sealed >&2'];
const talking = { ...offline, command: ["sh", "-c", "echo got $$A; exec sleep 999"], environment: ["A"] };
const services = { one: talking, two: { ...offline, environment: ["B"] } };

test("a program runs a command once, recreates only a changed value's users, and keeps no value", async () => {
  const p = new Project({ vault: { A: "hunter1", B: "hunter2" }, runs: "" });
  p.program(`const later = new pulumi.dynamic.Resource({ create: async () => ({ id: "1", outs: { path: ${JSON.stringify(p.dir)} } }) }, "later", { path: undefined });
const secrets = { commands: [[...${JSON.stringify(VAULT)}, later.path]] };
const stack = { wait: false, compose: { services: ${JSON.stringify(services)} } };
new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: {} }, stacks: { "default/web§": { ...stack, secrets } } } });
new Dockform("s", { backend, manifest: { identifier: "s§", contexts: { default: { secrets } }, stacks: { "default/api§": stack } } });`);
  const first = await p.preview();
  for (const name of ["web§", "api§"]) expect(first).toContain(`default/${name} create: it waits for another resource`);
  expect(p.read("runs")).toBe("");

  let said = await p.up();
  expect([p.read("runs"), await p.docker("exec", "api§-two-1", "sh", "-c", "echo $B")]).toEqual(["\n", "hunter2"]);

  p.write({ vault: "A=hunter3\nB=hunter2" });
  const effects = await p.effectsOf(async () => (said += await p.pulumi("up --yes --skip-preview --diff")));
  expect(effects).toEqual({ "api§-one-1": "recreated", "web§-one-1": "recreated" });
  expect(said).toContain("recreate one: environment A changed");
  expect(said + (await p.pulumi("stack export --show-secrets"))).not.toContain("hunter");
  expect(await p.inVolume("dockform-record-t§", "grep -r hunter . | wc -l")).toBe("0");
});

test("the command runs it once for a plan and its apply, stops when it fails, and masks its values", async () => {
  const p = new Project({ "default/web§/compose.yaml": { services }, runs: "" });
  const stacks = { "default/web§": { wait: false, secrets: { commands: [[...VAULT, p.dir]] } } };
  p.manifest({ volumes: { "data§": {} } }, { stacks });
  expect(await p.dockform("apply --skip-confirmation", { code: 70 })).toMatch(/web§: .* nothing.*vault is sealed/s);
  expect(await p.everything()).toEqual([]);

  p.write({ vault: "A=hunter1\nB=hunter2", runs: "" });
  await p.dockform("manifest render");
  await p.dockform("apply --skip-confirmation");
  expect([p.read("runs"), await p.docker("logs", "web§-one-1")]).toEqual(["\n", "got hunter1"]);

  p.write({ vault: "B=hunter2" });
  expect(await p.dockform("plan")).toContain("recreate one: environment A loses its value");

  // The container still has the value from before the vault changed it.
  p.write({ vault: "A=hunter3\nB=hunter2", runs: "" });
  const shown = (await p.dockform("logs web§")) + (await p.dockform("compose render web§"));
  expect(shown).toMatch(/got \*{8}.*A: "?\*{8}/s);
  expect([shown.includes("hunter"), p.read("runs")]).toEqual([false, "\n\n"]);
});

test("a backup takes its password from a command", async () => {
  const secrets = { commands: [["printf", "%s", JSON.stringify({ RESTIC_PASSWORD: PASSWORD })]] };
  const { p, stored } = await withRepository("echo one >file", { secrets });
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([expect.stringContaining("nightly")]);
});
