/** A program that applies the manifest in its folder without Pulumi's engine, so that the soak can kill a cheap run. */
import { resolve } from "node:path";
import { interrupt } from "../../provider/system/interrupt";
import { Direct } from "./direct";
import type { Project } from "./project";

/** The provider gives its clean-up as long, since the engine kills it after five seconds. */
const CLEAN_UP_TIME = 4000;

process.on("SIGINT", () => {
  interrupt();
  setTimeout(() => process.exit(130), CLEAN_UP_TIME);
});

const project = { path: (name: string) => resolve(name), contract: (text: string) => text } as Project;
new Direct(project, true).up().then(
  () => process.exit(0),
  (error) => process.stderr.write(`${error.message}\n`, () => process.exit(1)),
);
