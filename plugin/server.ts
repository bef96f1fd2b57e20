/** The Pulumi package `dockform`. One process builds the components, and answers the engine's calls for their children. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as pulumi from "@pulumi/pulumi";
import { pluginVersion } from "../provider/component";
import { enterPlugin } from "../sdk/resources/in-plugin";
import { construct } from "./components";
import { routeFaultsToComponents } from "./faults";
import { resourceCalls } from "./resource-calls";

export async function serve(args: string[]): Promise<void> {
  enterPlugin();
  const root = join(__dirname, "../..");
  const version = pluginVersion(root);
  const schema = JSON.stringify({ ...JSON.parse(readFileSync(join(root, "plugin/schema.json"), "utf8")), version });
  await pulumi.provider.main({ version, schema, construct, ...resourceCalls }, args);
  routeFaultsToComponents();
}
