// Deploys a scratch copy of the example behind Pulumi.yaml, changes it, and destroys it.
import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { copyExample, fetchPage, hasDockerPlugin, REPO } from "../tests/rig/examples.mts";

const scratch = mkdtempSync(join(tmpdir(), "dockform-demo-"));
const example = join(scratch, "examples", "quick-start");
const env = {
  ...process.env,
  PULUMI_BACKEND_URL: `file://${join(scratch, "state")}`,
  PULUMI_CONFIG_PASSPHRASE: "demo",
};

/** Pulumi's progress lines, and its remarks on finding its programs on PATH. */
const NOISE = /^$|^@ |from \$PATH|pulumi:pulumi:Stack |ing \(\d+s\)|pulumi stack rm|history and configuration/;

function quietly(...args: string[]): string {
  return execFileSync("pulumi", ["--non-interactive", ...args], {
    cwd: scratch,
    env,
    encoding: "utf8",
    stdio: "pipe",
  }).trim();
}

function step(title: string, ...args: string[]): void {
  console.log(`\n=== ${title}\n$ pulumi ${args.join(" ")}`);
  const { status, stdout, stderr } = spawnSync("pulumi", ["--non-interactive", ...args], {
    cwd: scratch,
    env,
    encoding: "utf8",
  });
  const lines = `${stdout}${stderr}`.split("\n");
  console.log(lines.filter((line) => status !== 0 || !NOISE.test(line)).join("\n"));
  if (status !== 0) throw new Error(`pulumi ${args[0]} failed`);
}

function showPage(expected: string): void {
  const url = quietly("stack", "output", "url");
  const page = fetchPage(url);
  console.log(`\n=== The page at ${url}\n${page}`);
  if (!page.includes(expected)) throw new Error(`the page does not say "${expected}"`);
}

copyExample("quick-start", example, `-${randomBytes(2).toString("hex")}`);
copyFileSync(join(REPO, "Pulumi.yaml"), join(scratch, "Pulumi.yaml"));
symlinkSync(join(REPO, "node_modules"), join(scratch, "node_modules"));
mkdirSync(join(scratch, "state"));
quietly("stack", "init", "demo");
console.log("This runs a scratch copy of examples/quick-start, with the rig's nginx image.");
if (!hasDockerPlugin()) {
  console.log("Pulumi's docker plugin is not installed, so it uses the built-in back end.");
  quietly("config", "set", "backend", "builtin");
}
try {
  step("What would be created", "preview");
  step("Deploy", "up", "--yes", "--skip-preview");
  showPage("Hello from pulumi-dockform");
  writeFileSync(join(example, "default/web/volumes/site/index.html"), "<h1>Edited</h1>\n");
  step("After editing index.html", "preview");
  step("Deploy the edit", "up", "--yes", "--skip-preview");
  showPage("Edited");
  step("The next preview is empty", "preview", "--expect-no-changes");
} finally {
  step("Destroy", "destroy", "--yes", "--skip-preview");
  rmSync(scratch, { recursive: true });
}
