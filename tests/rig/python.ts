import { join } from "node:path";
import { REPO } from "./examples.mts";
import type { Project } from "./project";

const TOOLS = process.env.RIG_PYTHON ?? "";
export const NEEDS_PYTHON = TOOLS ? "" : "needs Python with venv, and Go to build Pulumi's generator of SDKs";

/** Generates the package's Python SDK beside the project, and returns what checks and runs its `__main__.py`. */
export async function withPythonSdk(p: Project) {
  const sdk = join(p.home, "sdk");
  await p.run(join(TOOLS, "python-sdk"), [join(REPO, "plugin/schema.json"), sdk]);
  // The SDK looks its version up where pip would have put it.
  p.write({ "../sdk/pulumi_dockform.dist-info/METADATA": "Name: pulumi_dockform\nVersion: 0.0.0\n" });
  const python = (args: string[], code = 0) => p.run(join(TOOLS, "python"), args, { env: { PYTHONPATH: sdk }, code });
  const cache = join(REPO, "node_modules/.cache/mypy");
  return {
    python,
    typeCheck: (files: string[], code = 0) => python(["-m", "mypy", `--cache-dir=${cache}`, ...files], code),
    pulumi: (command: "preview" | "up" | "destroy", code = 0) =>
      python([join(REPO, "tests/rig/run-python.py"), command], code),
  };
}
