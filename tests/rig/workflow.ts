import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { REPO } from "./examples.mts";

/** The text of the workflow in the manual. */
export const WORKFLOW = /```yaml\n(.*?)```/s.exec(readFileSync(join(REPO, "docs/ci.md"), "utf8"))[1];

export function scriptOf(step: string): string {
  return parse(WORKFLOW).jobs.dockform.steps.find(({ name }) => name === step).run;
}
