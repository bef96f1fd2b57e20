/** The linter holds the layers of docs/architecture.md. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { Project } from "../rig/project";

const REFUSED = {
  "provider/docker/up.ts": "../host/record",
  "provider/stacks/rollback/up.ts": "../../plan/desired",
  "provider/stacks/entry-point.ts": "../basics",
  "provider/plan/sdk.ts": "../../sdk/dockform",
  "provider/resources/pulumi.ts": "@pulumi/pulumi",
  "provider/unlisted/any.ts": "../system/errors",
  "provider/resources/unlisted.ts": "../unlisted/any",
  "provider/unlisted.ts": "./unlisted/any",
  "cli/deep.ts": "../provider/docker/daemon",
  "sdk/manifest/deep.ts": "../../provider/system/errors",
  "plugin/deep.ts": "../provider/resources/run",
};
const ALLOWED = {
  "provider/host/down.ts": "../docker/daemon",
  "provider/stacks/rollback/down.ts": "../../volumes/snapshots/take",
  "provider/stacks/rollback/own.ts": "../steps",
  "cli/entry-point.ts": "../provider/command",
};

test("an import that goes up, past an entry point, or from or to a folder without a layer is refused", async () => {
  const imports = Object.entries({ ...REFUSED, ...ALLOWED });
  const p = new Project({
    ...Object.fromEntries(imports.map(([file, from]) => [file, `export { a } from "${from}";\n`])),
    ".gitignore": "dist\n",
  });
  for (const file of ["biome.json", "biome.layers.json"]) cpSync(join(REPO, file), p.path(file));
  const output = await p.run(join(REPO, "node_modules/.bin/biome"), ["lint", "--reporter=github"], { code: 1 });
  const refused = [...output.matchAll(/noRestrictedImports,file=([^,]+)/g)].map(([, file]) =>
    file.replace(`${p.path("")}/`, ""),
  );
  expect(refused.sort()).toEqual(Object.keys(REFUSED).sort());
});
