import { chmodSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { LocalWorkspace } from "@pulumi/pulumi/automation";
import { expect, test } from "vitest";
import { engineMayLeaveOut } from "../../provider/pulumi/engine-flags";
import { pluginVersion } from "../../provider/pulumi/plugin-version";
import { findProgram } from "../../provider/system/programs";
import { VERSION } from "../../provider/system/version";
import { REPO } from "../rig/examples.mts";
import { Project } from "../rig/project";

const mayLeaveOut = (line) => engineMayLeaveOut(["pulumi", ...line.split(" ")]);

test.for(["up", "preview"])("of the flags of the real `pulumi %s`, we take the right ones to select", async (name) => {
  const p = new Project();
  const { stdout } = await p.start("pulumi", ["generate-cli-spec"]);
  const { flags, commands } = JSON.parse(stdout);
  // Only the help has the short flags, and only the spec has the hidden ones.
  const help = await p.run("pulumi", [name, "--help"]);
  const short = [...help.matchAll(/^ +-(\w), --([\w-]+) (\w*)/gm)].filter(([, letter]) => letter !== "h");
  const long = Object.keys({ ...flags, ...commands[name].flags });
  const selecting = long.filter((flag) => mayLeaveOut(`${name} --${flag}`));
  expect(selecting.sort()).toEqual(["exclude", "target", "target-replace"]);
  expect(short.length).toBeGreaterThan(10);
  for (const [, letter, flag, type] of short) {
    const [selects, isSwitch] = [selecting.includes(flag), !type || flag === "refresh"];
    expect(mayLeaveOut(`${name} -${letter}`), flag).toBe(selects);
    expect(mayLeaveOut(`${name} -${letter}t`), flag).toBe(selects || isSwitch);
  }
});

test("each spelling of a selection counts, and so does what we do not know", () => {
  const selecting = [
    "up -yft x",
    "up -t=x",
    "up -tx",
    "-t x up",
    "pre -dx x",
    "up --exclude=x",
    "up --only x",
    "up -z",
    "do x",
  ];
  const whole = ["update -yf", "-C test up -stest -r=true", "up -p -1 --message=--target", "up --target-dependents"];
  expect([...selecting, ...whole].filter(mayLeaveOut)).toEqual(selecting);
});

test("a provider finds the real engine's flags, log and state", async () => {
  const p = new Project();
  const provider = `const from = (file) => require(${JSON.stringify(join(REPO, "dist/provider/pulumi"))} + "/" + file);
    exports.handler = () => ({ async check(_, inputs) {
      const state = await from("exported-state").exportState("organization/t/test");
      const { engineMayLeaveOut, engineFollowsSavedPlan } = from("engine-flags");
      const log = new (from("engine-log").EngineLog)();
      const text = "warning: " + [engineMayLeaveOut(), engineFollowsSavedPlan(), state[0]?.protect];
      log.report({ type: "message", text, urn: "urn:pulumi:test::t::pulumi-nodejs:dynamic/dockform:Probe::probe" });
      await log.flush();
      return { inputs };
    }, create: async () => ({ id: "1", outs: {} }) });`;
  const inputs = JSON.stringify({ __provider: provider });
  p.program(
    `new pulumi.CustomResource("pulumi-nodejs:dynamic/dockform:Probe", "probe", ${inputs}, { protect: true });`,
  );
  await p.ensureStack();
  const found = (output) => /Probe \(probe\):\s+warning: (\S+)/.exec(output)?.[1] ?? output;

  const stack = await LocalWorkspace.selectStack({ stackName: "test", workDir: p.dir }, { envVars: p.env });
  expect(found((await stack.up({ onEvent: () => undefined, message: "- a list" })).stdout)).toBe("false,false,");
  symlinkSync(findProgram("pulumi"), p.path("renamed"));
  expect(found(await p.run(p.path("renamed"), ["preview", "--save-plan=plan"]))).toBe("false,true,true");
  expect(found(await p.preview({ env: { PULUMI_OPTION_TARGET: "**probe" } }))).toBe("true,false,true");
});

test("a plugin's version is the one that Pulumi has installed it as, or else the package's", async () => {
  const p = new Project({ plugin: "#!/bin/sh\n" });
  chmodSync(p.path("plugin"), 0o755);
  const versions = ["0.0.0-x81d2d4cbf5972ee95920a535c1df55406ab20c47", "1.2.3"];
  for (const version of versions) {
    const args = ["plugin", "install", "resource", "dockform-v2", version, "--file", "plugin"];
    await p.run("pulumi", args, { env: { PULUMI_HOME: p.path("home") } });
  }
  const folders = readdirSync(p.path("home/plugins")).filter((name) => !name.endsWith(".lock"));
  expect([...folders.sort(), REPO].map(pluginVersion)).toEqual([...versions, VERSION]);
});

test("the plugin names the Node that it needs", async () => {
  const script = `Object.defineProperty(process.versions, "node", { value: "22.9.0" }); require(${JSON.stringify(REPO)})()`;
  expect(await new Project().run("node", ["-e", script], { code: 1 })).toMatch(/needs Node 22.15 .* has 22.9.0/);
});
