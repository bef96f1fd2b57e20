import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { snakeCase } from "../../sdk/manifest/problems";
import { REPO } from "../rig/examples.mts";
import { Project } from "../rig/project";
import { NEEDS_PYTHON, withPythonSdk } from "../rig/python";

test("the Python SDK has types that take the example and refuse mistakes, and hover text", async ({ skip }) => {
  if (NEEDS_PYTHON) skip(NEEDS_PYTHON);
  const wrong = [
    'd.Dockform("a", manifest={"identifier": "t", "contexts": {"a": {"volumse": {}}}})',
    'd.NetworkSpecArgs(internal="yes")',
    "d.ManifestArgs(contexts={})",
    'd.VolumeRestore("a", dockform=d.Dockform("a"), volume="v", force="yes")',
    'd.Dockform("a").volume_name',
  ];
  const p = new Project({ "wrong.py": ["import pulumi_dockform as d", ...wrong].join("\n") });
  const { python, typeCheck } = await withPythonSdk(p);
  const output = await typeCheck(["wrong.py", join(REPO, "examples/python/__main__.py")], 1);
  const refused = new Set([...output.matchAll(/^(\S+):(\d+): error/gm)].map(([, file, line]) => `${file}:${line}`));
  expect([...refused]).toEqual(wrong.map((_, index) => `wrong.py:${index + 2}`));

  const hover = await python(["-c", "import pulumi_dockform as d; print(d.VolumeSpecArgs.final_snapshot.__doc__)"]);
  expect(hover).toContain("the volume's data is not saved before the volume is removed");
});

test("Python spells each of the manifest's keys as the plugin expects, and can send each list", async ({ skip }) => {
  if (NEEDS_PYTHON) skip(NEEDS_PYTHON);
  const p = new Project({
    "probe.py": `import asyncio, json, pulumi, pulumi_dockform as d
from pulumi.runtime.rpc import serialize_properties
lists = d.StackSpecArgs(environment=d.EnvironmentSpecArgs(inline=["A=1"]), filesets={"f": d.FilesetSpecArgs(reload=["a"], restart_services=["b"])})
sent = asyncio.run(serialize_properties({"stack": lists}, {}))["stack"]
keys = {name[:-8]: list(each.__annotations__) for name, each in vars(d).items() if name.endswith("ArgsDict")}
print(json.dumps({"keys": keys, "sent": [*sent["environment"]["inline"], *sent["filesets"]["f"]["restartServices"]]}))`,
  });
  const { keys, sent } = JSON.parse(await (await withPythonSdk(p)).python(["probe.py"]));
  expect(sent).toEqual(["A=1", "b"]);
  const { types } = JSON.parse(readFileSync(join(REPO, "plugin/schema.json"), "utf8"));
  // A restore is no part of the manifest, and Python translates its "from_" itself.
  const blocks = Object.keys(keys).filter((name) => name !== "RestoreSpec");
  expect(blocks).toContain("StackSpec");
  for (const name of blocks)
    expect(keys[name].sort()).toEqual(Object.keys(types[`dockform:index:${name}`].properties).map(snakeCase).sort());
});
