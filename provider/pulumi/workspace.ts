/**
 * The Pulumi project that the command runs. It goes around Pulumi's public API, to spare four starts of its CLI in each
 * run. Every test that applies through the command fails when Pulumi changes these.
 */
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { getCompileCacheDir } from "node:module";
import { dirname, join } from "node:path";
import type { PulumiCommand, Stack } from "@pulumi/pulumi/automation";
import { MANIFEST_VARIABLE, runManifests } from "../system/own-command";
import type { Environment } from "../system/programs";
import { REPORT_SOCKET } from "../system/report";
import { scratchPath } from "../system/scratch";

/** Pulumi's own launcher looks for its SDK in the working folder, which need have no node_modules. */
const LAUNCHER =
  '#!/bin/sh\ncd "$DOCKFORM_FOLDER" && exec "$DOCKFORM_NODE" -r "$DOCKFORM_PRELOAD" "$DOCKFORM_PROVIDER_HOST" "$@"\n';
/** A project's own plugin comes before any on PATH, where the SDK puts the folder of a Pulumi that it has installed. */
const PROJECT = {
  name: "dockform",
  runtime: "nodejs",
  plugins: { providers: [{ name: "pulumi-nodejs", path: "." }] },
} as const;
/** All but the one that the SDK tells the user to set when it cannot read the CLI's version. */
const PULUMI_VARIABLE = /^PULUMI_(?!AUTOMATION_API_SKIP_VERSION_CHECK$)/;

/** Returns those that this process had. The user's settings for their own Pulumi programs are not for this one. */
export function swapPulumiVariables(variables: Environment): Environment {
  const before = Object.entries(process.env).filter(([name]) => PULUMI_VARIABLE.test(name));
  for (const [name] of before) delete process.env[name];
  Object.assign(process.env, variables);
  return Object.fromEntries(before);
}

/** An empty Pulumi stack, whose state is in `folder`. Its provider reports to `socket`, and gets the user's variables. */
export async function openStack(
  folder: string,
  pulumiCommand: PulumiCommand,
  socket: string,
  usersVariables: Environment,
): Promise<Stack> {
  // A folder for each run, since a killed run's engine may still be writing to its own.
  for (const name of readdirSync(folder).filter((each) => each.startsWith("run-"))) {
    rmSync(join(folder, name), { recursive: true, force: true, maxRetries: 3 });
  }
  const workDir = scratchPath("pulumi");
  mkdirSync(workDir);
  // The back end's address is a URL, which a project's path need not fit into.
  symlinkSync(emptyState(mkdtempSync(join(folder, "run-"))), join(workDir, "state"));
  writeFileSync(join(workDir, "pulumi-resource-pulumi-nodejs"), LAUNCHER, { mode: 0o700 });

  const automation = require("@pulumi/pulumi/automation") as typeof import("@pulumi/pulumi/automation");
  const cache = getCompileCacheDir();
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
      DOCKFORM_FOLDER: process.cwd(),
      DOCKFORM_NODE: process.execPath,
      DOCKFORM_PRELOAD: require.resolve("./provider-preload"),
      DOCKFORM_PROVIDER_HOST: require.resolve("@pulumi/pulumi/cmd/dynamic-provider"),
      DOCKFORM_USERS_VARIABLES: JSON.stringify(usersVariables),
      [REPORT_SOCKET]: socket,
      [MANIFEST_VARIABLE]: [...runManifests][0] ?? "",
      ...(cache && { NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE ?? dirname(cache) }),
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
function emptyState(folder: string): string {
  const stacks = join(folder, ".pulumi", "stacks", "dockform");
  mkdirSync(stacks, { recursive: true });
  writeFileSync(join(folder, ".pulumi", "meta.yaml"), "version: 1\n");
  writeFileSync(
    join(stacks, "dockform.json"),
    JSON.stringify({ version: 3, checkpoint: { stack: "organization/dockform/dockform" } }),
  );
  return folder;
}
