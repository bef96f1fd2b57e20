import { mkdirSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { basename } from "node:path";
import { expect, test } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { offline, Project } from "../rig/project";
import { freePort, listen } from "../rig/servers";

const STACK_TRACE = /^\s+at .*:\d+|serializing/m;

function project(context = {}, rest = {}) {
  const p = new Project({ "default/web§/compose.yaml": { services: { app: offline } } });
  p.manifest({ volumes: { "data§": {} }, ...context }, rest);
  p.program();
  return p;
}

async function expectOnce(p: Project, messages: string | string[], env = {}, command = "up --yes --skip-preview") {
  await p.ensureStack();
  const output = await p.pulumi(command, { code: null, env });
  for (const message of [messages].flat())
    expect(output.slice(output.indexOf("Diagnostics:")).split(message), output).toHaveLength(2);
  expect(output).not.toMatch(STACK_TRACE);
  expect(await p.everything()).toEqual([]);
  return output;
}

/** A PATH that has what Pulumi needs, and of our tools only those named. */
function pathWith(p: Project, ...tools: string[]) {
  const needed = [
    "node",
    "pulumi",
    "pulumi-language-nodejs",
    "pulumi-resource-pulumi-nodejs",
    "pulumi-resource-docker",
    "sh",
    "dirname",
    "realpath",
    "env",
  ];
  mkdirSync(p.path("bin"));
  for (const path of [...needed, ...tools].flatMap((name) => findProgram(name) ?? []))
    symlinkSync(path, p.path(`bin/${basename(path)}`));
  return { PATH: p.path("bin") };
}

test("a manifest's problems are one report", async () => {
  const p = project({ netwoks: {}, host: "${NOT_SET}" });
  const output = await expectOnce(p, "dockform.yml has 2 problems");
  expect(output).toMatch(/\d+:\d+ contexts.default.netwoks: unknown key. Did you mean "networks"\?/);
});

test("the faults of all stacks are one report, and stop the sound ones too", async () => {
  const p = project();
  p.write({
    "default/a/compose.yaml": { services: { app: { imgae: "x" } } },
    "default/b/compose.yaml": { services: { app: { image: "${TAG:?give a tag}" } } },
  });
  expect(await expectOnce(p, "the project has 2 problems")).toMatch(
    /default\/a: .*imgae.*\n(.*upgrade Compose\.\n)?.*default\/b: .*give a tag/,
  );
});

test("docker is missing", async () => {
  const p = project();
  await expectOnce(p, "docker is not on PATH", pathWith(p));
});

test("Compose is missing", async ({ skip }) => {
  const p = project();
  p.env.DOCKER_CONFIG = p.path("empty");
  if ((await p.start("docker", ["compose", "version"])).exitCode === 0)
    skip("this machine has Compose in a system folder");
  await expectOnce(p, "Docker Compose is not installed");
});

test("sops is missing, or has the wrong key, or the file was tampered with", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const p = project({}, { sops: { age: { key_file: "other.key" } } });
  await encrypted(p, "default/web§/secrets.env", "A=hunter2\n", await ageKey(p));
  await ageKey(p, "other.key");
  await expectOnce(p, "sops is not on PATH", pathWith(p, "docker"));
  p.write({
    "default/tampered§/compose.yaml": { services: { app: offline } },
    "default/tampered§/secrets.env": `${p.read("default/web§/secrets.env")}hunter2\n`,
  });
  const output = await expectOnce(p, [
    "sops cannot decrypt default/web§/secrets.env: no key in other.key opens it",
    "is not an encrypted KEY=value line",
  ]);
  expect(output).not.toContain("hunter2");
  const own = "default/web§/secrets.env";
  p.write({ "default/tampered§": null, "default/secrets.env": p.read(own), [own]: null });
  await expectOnce(p, "sops cannot decrypt default/secrets.env: no key in other.key opens it");
});

test("a daemon is down, and a host accepts the connection and then says nothing", async () => {
  const silent = await listen(createServer((socket) => socket.on("error", () => {})));
  const down = await freePort();
  const p = project();
  const at = (port) => ({ host: `tcp://127.0.0.1:${port}`, volumes: { "data§": {} } });
  p.manifest({}, { contexts: { default: at(down), silent: at(silent) } });
  await expectOnce(p, [
    `context default: cannot reach Docker at tcp://127.0.0.1:${down}`,
    'it does not answer. If the host is only slow, raise the context\'s "connect_timeout"',
  ]);
});

test("an unknown key lists the known ones", async () => {
  const p = project();
  p.program('new Dockform("t", { backend }).volume("cache");');
  await expectOnce(p, 'the manifest has no volume "cache". Known: default/data§', {}, "up --yes");
});
