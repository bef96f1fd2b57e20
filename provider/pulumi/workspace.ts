/**
 * The Pulumi project that the command runs. It goes around Pulumi's public API, to spare four starts of its CLI in each
 * run. Every test that applies through the command fails when Pulumi changes these.
 */
import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { PulumiCommand, Stack } from "@pulumi/pulumi/automation";
import { scratchPath } from "../system/scratch";
import { launcherFor } from "./provider-host";

/** A project's own plugin comes before any on PATH, where the SDK puts the folder of a Pulumi that it has installed. */
const PROJECT = {
  name: "dockform",
  runtime: "nodejs",
  plugins: { providers: [{ name: "pulumi-nodejs", path: "." }] },
} as const;
/** All but the one that the SDK tells the user to set when it cannot read the CLI's version. */
const PULUMI_VARIABLE = /^PULUMI_(?!AUTOMATION_API_SKIP_VERSION_CHECK$)/;

/** The user's settings for their own Pulumi programs are not for this one. */
export async function withoutPulumiVariables<T>(work: () => Promise<T>): Promise<T> {
  const users = Object.entries(process.env).filter(([name]) => PULUMI_VARIABLE.test(name));
  for (const [name] of users) delete process.env[name];
  return work().finally(() => Object.assign(process.env, Object.fromEntries(users)));
}

/** The public module that has this class takes ten times as long to load. */
export function pulumiCommandClass(): typeof PulumiCommand {
  return (require("@pulumi/pulumi/automation/cmd") as typeof import("@pulumi/pulumi/automation/cmd")).PulumiCommand;
}

/** An empty Pulumi stack, whose provider listens on `port`. Its state goes when this process ends. */
export async function openStack(port: number, pulumiCommand: PulumiCommand): Promise<Stack> {
  const workDir = scratchPath("pulumi");
  writeEmptyState(join(workDir, "state"), PROJECT.name, "dockform");
  writeFileSync(join(workDir, "pulumi-resource-pulumi-nodejs"), launcherFor(port), { mode: 0o700 });

  const automation = require("@pulumi/pulumi/automation") as typeof import("@pulumi/pulumi/automation");
  const workspace = await automation.LocalWorkspace.create({
    workDir,
    pulumiHome: join(workDir, "home"),
    pulumiCommand,
    projectSettings: PROJECT,
    envVars: {
      PULUMI_BACKEND_URL: `file://${join(workDir, "state")}`,
      PULUMI_CONFIG_PASSPHRASE: randomBytes(24).toString("hex"),
      PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true",
      PULUMI_SKIP_UPDATE_CHECK: "true",
      PULUMI_SKIP_CHECKPOINTS: "true",
    },
  });
  // The SDK would select a stack that each command names anyway, and fetch outputs and a history that we do not read.
  const stack = await automation.Stack.select(
    "dockform",
    Object.assign(workspace, { selectStack: async () => undefined }),
  );
  return Object.assign(stack, { outputs: async () => ({}), info: async () => undefined });
}

/** Writes what `pulumi stack init` would leave in a file back end. */
export function writeEmptyState(folder: string, project: string, stack: string): void {
  const stacks = join(folder, ".pulumi", "stacks", project);
  mkdirSync(stacks, { recursive: true });
  writeFileSync(join(folder, ".pulumi", "meta.yaml"), "version: 1\n");
  writeFileSync(
    join(stacks, `${stack}.json`),
    JSON.stringify({ version: 3, checkpoint: { stack: `organization/${project}/${stack}` } }),
  );
}
