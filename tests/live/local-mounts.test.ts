/** On a local daemon, the user and the service write to the same files. */
import { expect, test } from "vitest";
import { oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { offline } from "../rig/project";

const mounting = (volume, more = {}) => ({ ...offline, volumes: [volume], ...more });

test("an edit restarts its service without :ro too, and what a service writes restarts nothing", async () => {
  const services = {
    tracked: mounting("./tracked:/f"),
    folder: mounting("./conf:/d"),
    replaced: mounting("./replaced:/f"),
    declared: mounting("./declared:/f"),
    acme: mounting("./acme.json:/f"),
    state: mounting("./state:/f"),
    rewriter: mounting("./rewritten:/f", { command: ["sh", "-c", "echo $$RANDOM >>/f; exec sleep 86400"] }),
  };
  const { p, file, exec } = oneStack({ services }, { entry: { wait: 1, mounts: { "./declared": "upload" } } });
  const direct = new Direct(p, true);
  const shell = (script) => p.run("sh", ["-ec", `cd default/web§; ${script}`]);
  for (const name of ["tracked", "conf/a", "replaced", "declared", "state", "rewritten"]) file(name, "one");
  file("acme.json", "");
  await shell("git init -q; git add tracked conf acme.json rewritten");
  await direct.converge();

  for (const service of ["acme", "state"]) await exec(service, "echo own >>/f");
  await exec("folder", "echo own >/d/generated");
  expect(await direct.preview()).toEqual([]);
  expect(direct.warnings.join()).toMatch(
    /.\/state has changed, and state is not restarted.*"mounts: { .\/state: upload }"/,
  );

  for (const name of ["tracked", "conf/a", "declared"]) file(name, "two");
  await shell("sed -i s/one/two/ replaced");
  expect(Object.keys(await p.effectsOf(() => direct.converge()))).toEqual(
    ["declared", "folder", "replaced", "tracked"].map((name) => `web§-${name}-1`),
  );
  expect(await exec("replaced", "cat /f")).toBe("two");

  await shell("git add replaced");
  expect(await direct.converge()).toEqual([]);
  file("replaced", "three");
  expect(await direct.converge()).toEqual(["default/web§ restart replaced: file /f changed"]);
});

test("a service is recreated when a file takes the place of the folder that Docker made for it", async () => {
  const services = { reader: mounting("./a:/f:ro"), writer: mounting("./b:/f") };
  const { p, file, exec } = oneStack({ services }, { entry: { wait: false } });
  const direct = new Direct(p, true);
  await direct.converge();
  await p.run("rmdir", ["default/web§/a", "default/web§/b"]);
  for (const name of ["a", "b"]) file(name, name);
  expect(await direct.converge()).toEqual(
    ["reader", "writer"].map((name) => `default/web§ recreate ${name}: file type at /f changed`),
  );
  expect([await exec("reader", "cat /f"), await exec("writer", "cat /f")]).toEqual(["a", "b"]);
});
