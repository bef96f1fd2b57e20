import * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/basics";

/**
 * Returns what gives all the components of one run of a program the same value. The resource monitor tells the runs
 * apart, since the Automation API makes many in one process.
 */
export function oncePerProgram<Value>(create: () => Value): () => Value {
  const values = new WeakMap<object, Value>();
  return () => getOrCreate(values, pulumi.runtime.getMonitor() ?? pulumi, create);
}
