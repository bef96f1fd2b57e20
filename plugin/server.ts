/** The Pulumi package `dockform`. One process builds the components, and answers the engine's calls for their children. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as pulumi from "@pulumi/pulumi";
import { VERSION } from "../provider/basics";
import { enterPlugin } from "../sdk/resources/in-plugin";
import { construct } from "./components";
import { routeFaultsToComponents } from "./faults";
import { resourceCalls } from "./resource-calls";

export async function serve(args: string[]): Promise<void> {
  enterPlugin();
  const schema = JSON.parse(readFileSync(join(__dirname, "../../plugin/schema.json"), "utf8")) as object;
  await pulumi.provider.main(
    { version: VERSION, schema: JSON.stringify({ ...schema, version: VERSION }), construct, ...resourceCalls },
    args,
  );
  routeFaultsToComponents();
}
