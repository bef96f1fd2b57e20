import * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/basics";
import { inPlugin } from "./in-plugin";

/**
 * Returns what gives all the components of one run of a program the same value. The resource monitor tells the runs
 * apart, since the Automation API makes many in one process. The plugin serves one run, with a monitor for each component.
 */
export function oncePerProgram<Value>(create: () => Value): () => Value {
  const values = new WeakMap<object, Value>();
  return () => getOrCreate(values, (!inPlugin() && pulumi.runtime.getMonitor()) || pulumi, create);
}
