import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, test } from "vitest";
import { deferring } from "../../provider/system/deferred-modules";
import { REPO } from "../rig/examples.mts";
import { folder as scratchFolder } from "../rig/folder";

test("an unused module is loaded by its first use, and by anyone who requires it", () => {
  const folder = scratchFolder({
    "library.js": 'const big = require("./big"); module.exports = { add: (a) => big(a), name: () => big.title };',
    "big.js": 'globalThis.loads++; module.exports = Object.assign((a) => a + 1, { title: "big" });',
  });
  const [require, library] = [createRequire(join(folder, "x.js")), join(folder, "library.js")];
  globalThis.loads = 0;
  const loaded = deferring(
    [
      [library, "./big"],
      [library, "./gone"],
    ],
    () => require(library),
  );
  expect(globalThis.loads).toBe(0);
  expect([loaded.add(1), loaded.name(), require("./big").title, globalThis.loads]).toEqual([2, "big", "big", 1]);
});

test("the command loads no compiler for Pulumi, and neither gRPC nor an SSH client for Docker", () => {
  const loadedBy = (code) => {
    const script = `${code}; console.log(Object.keys(require.cache).join("\\n"))`;
    return execFileSync(process.execPath, ["-e", script], { cwd: join(REPO, "dist/provider"), encoding: "utf8" });
  };
  const sdk = loadedBy('require("./pulumi/without-compiler").withoutCompiler(() => require("@pulumi/pulumi"))');
  expect([sdk.includes("automation/stack.js"), sdk.includes("typescript.js")]).toEqual([true, false]);
  const client = loadedBy('require("./docker/routes").socketRoute("/unused.sock")');
  expect([client.includes("dockerode/lib/docker.js"), /grpc|ssh2|protobuf/.test(client)]).toEqual([true, false]);
});
