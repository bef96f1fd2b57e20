import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { BACKEND, external, offline, Project } from "../rig/project";

const { peerDependencies } = JSON.parse(readFileSync(join(REPO, "package.json"), "utf8"));
const scratch = mkdtempSync(join(tmpdir(), "dockform-test-"));
const tarball = join(scratch, "package.tgz");
const clone = join(scratch, "repository");
const QUICK = {
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
  // No headers are there, so ssh2's optional add-ons are skipped, and node-gyp downloads none.
  npm_config_nodedir: scratch,
};

beforeAll(async () => {
  // Packing builds, so it is done in a copy: other tests are running the checkout's own build.
  const { stdout: files } = await execa("git", ["ls-files", "-co", "--exclude-standard"], { cwd: REPO });
  for (const file of files.split("\n"))
    cpSync(join(REPO, file), join(clone, file), { force: true, errorOnExist: false });
  // The checkout's own build has checked the types.
  const settings = JSON.parse(readFileSync(join(clone, "tsconfig.json"), "utf8"));
  settings.compilerOptions.noCheck = !process.env.SOAK;
  writeFileSync(join(clone, "tsconfig.json"), JSON.stringify(settings));
  const script = `git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm copy &&
    ln -s "$0/node_modules" node_modules && mv "$(npm pack --silent)" "$1" && rm node_modules`;
  await execa("sh", ["-c", script, REPO, tarball], { cwd: clone });
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

function project() {
  const p = new Project({
    "default/web§/compose.yaml": {
      services: { app: { ...offline, volumes: ["web§_conf:/conf"] } },
      volumes: external("web§_conf"),
    },
    "default/web§/volumes/conf/a": "1",
  });
  p.manifest({}, { stacks: { "default/web§": { wait: false } } });
  Object.assign(p.env, QUICK);
  return p;
}

test.for([
  ["pnpm", "the tarball", "module"],
  ["npm", "a git URL", "commonjs"],
  ["pnpm", "a git URL", "module"],
])("%s installs %s for a %s program", async ([manager, source, type], { skip }) => {
  if (source === "a git URL" && !process.env.SOAK) skip("it takes minutes, so it runs only with SOAK=long");
  const p = project();
  const from = source === "the tarball" ? `file:${tarball}` : `git+file://${clone}`;
  const imports =
    type === "module"
      ? 'import { Dockform } from "pulumi-dockform";'
      : 'const { Dockform } = require("pulumi-dockform");';
  const commit = await p.run("git", ["-C", clone, "rev-parse", "HEAD"]);
  p.program();
  p.write({
    "package.json": {
      name: "t",
      type,
      main: "index.js",
      dependencies: { ...peerDependencies, "pulumi-dockform": from },
      pnpm: { onlyBuiltDependencies: [`pulumi-dockform@${from}#${commit}`] },
    },
    "index.js": `${imports} new Dockform("t", { backend: "${BACKEND}" });`,
  });
  await p.run(manager, ["install"]);
  p.write({ "other/dockform.yml": p.read("dockform.yml") });
  await p.run(p.path("node_modules/.bin/dockform"), ["init", "--pulumi", "other"]);
  expect(JSON.parse(p.read("other/package.json")).dependencies["pulumi-dockform"]).toMatch(
    source === "the tarball" ? /^file:\.\..*package.tgz$/ : from,
  );
  await p.up();
  expect(await p.names("container")).toEqual(["web§-app-1"]);
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("the command works installed globally, and the program that it writes installs with npm", async () => {
  const p = project();
  mkdirSync(join(p.home, "global"));
  await p.run("npm", ["install", "--global", `--prefix=${p.home}/global`, tarball]);
  const dockform = (...args) => p.run(`${p.home}/global/bin/dockform`, args);
  await dockform("apply", "--skip-confirmation");
  expect(await p.names("container")).toEqual(["web§-app-1"]);
  expect(await dockform("plan")).toBe("No changes.");
  await dockform("init", "--pulumi");
  p.write({ "index.ts": p.read("index.ts").replace("{ manifest", `{ backend: "${BACKEND}", manifest`) });
  await p.run("npm", ["install"]);
  expect(await p.effectsOf(() => p.up())).toEqual({});
  await dockform("destroy", "--skip-confirmation");
  expect(await p.everything()).toEqual([]);
});

test.for([
  ["publint", "--strict"],
  ["attw", "--profile=node16"],
])("%s passes", async ([tool, flag]) => {
  const { exitCode, all } = await execa(tool, [tarball, flag], { preferLocal: true, reject: false, all: true });
  expect(exitCode, all).toBe(0);
});
