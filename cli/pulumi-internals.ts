/**
 * Where the command goes around Pulumi's public API, to spare four starts of its CLI in each run. Every test that
 * applies through the command fails when Pulumi changes these.
 */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { LocalWorkspace, Stack } from "@pulumi/pulumi/automation";

/** Writes what `pulumi stack init` would leave in a file back end. */
export function emptyState(folder: string): string {
  const stacks = join(folder, ".pulumi", "stacks", "dockform");
  mkdirSync(stacks, { recursive: true });
  writeFileSync(join(folder, ".pulumi", "meta.yaml"), "version: 1\n");
  writeFileSync(
    join(stacks, "dockform.json"),
    JSON.stringify({ version: 3, checkpoint: { stack: "organization/dockform/dockform" } }),
  );
  return folder;
}

/** The SDK would select a stack that each command names anyway, and fetch outputs and a history that we do not read. */
export async function selectQuickly(workspace: LocalWorkspace): Promise<Stack> {
  const automation = require("@pulumi/pulumi/automation") as typeof import("@pulumi/pulumi/automation");
  const stack = await automation.Stack.select(
    "dockform",
    Object.assign(workspace, { selectStack: async () => undefined }),
  );
  return Object.assign(stack, { outputs: async () => ({}), info: async () => undefined });
}
