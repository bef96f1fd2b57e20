import { renameSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { Direct } from "../rig/direct";
import { external, idle, offline, Project } from "../rig/project";

const OURS = "--label=io.dockform.identifier=t§";
const SLEEPER = ["--network=none", "--stop-signal=KILL", "busybox", "sleep", "86400"];

function project(context: object = {}, document: object = { services: { app: offline } }) {
  const p = new Project({ "default/web§/compose.yaml": document });
  const declare = (changed: object, rest: object = {}) =>
    p.manifest(changed, { stacks: { "default/web§": { wait: false } }, ...rest });
  declare(context);
  return { p, declare, direct: new Direct(p) };
}

/** For the cases that are about a volume alone. */
function withoutStack(context: object) {
  const p = new Project();
  p.manifest(context);
  return { p, declare: p.manifest.bind(p), direct: new Direct(p) };
}

test("labelled things that no state knows are shown and removed, and nothing else is", async () => {
  const { p, direct } = project();
  await direct.up();
  const compose = ["--label=com.docker.compose.project=old§", "--label=com.docker.compose.service=app"];
  await p.docker("run", "-d", "--name=old§-app-1", OURS, ...compose, ...SLEEPER);
  await p.docker("run", "-d", "--name=foreign§", ...compose, ...SLEEPER);
  for (const kind of ["volume", "network"]) {
    await p.docker(kind, "create", OURS, `stray-${kind}§`);
    await p.docker(kind, "create", "--label=io.dockform.identifier=other§", `foreign-${kind}§`);
  }
  expect(await direct.converge()).toEqual([
    "default/old§ remove 1 container: old§-app-1",
    "default/stray-network§ remove network",
    "default/stray-volume§ remove volume, which holds no data of its own",
  ]);
  await p.docker("volume", "create", OURS, "late§");
  await direct.destroy();
  expect(await p.everything()).toEqual(["foreign§", "foreign-network§", "foreign-volume§"]);
});

describe("final snapshots", () => {
  test.for(["dropped", "destroyed"])(
    "a volume that is %s is saved first, and the printed command restores it",
    async (how) => {
      const { p, declare, direct } = withoutStack({ volumes: { "data§": {} } });
      await direct.up();
      await p.inVolume("data§", "echo precious > f");
      if (how === "destroyed") await direct.destroy();
      else {
        declare({});
        expect((await direct.converge()).join()).toMatch(
          /default\/data§ remove volume \([\d.]+ kB\), after a final snapshot/,
        );
      }
      expect(await p.names("volume")).not.toContain("data§");
      await p.dockform(/run: dockform (.*)/.exec(direct.messages.join())?.[1] as string);
      expect(await p.inVolume("data§", "cat f")).toBe("precious");
    },
  );

  test("a fileset's own files need none, but an edit or one more file does", async () => {
    const { p, direct } = project();
    const names = ["plain", "edited", "extra"];
    p.write(Object.fromEntries(names.map((name) => [`default/web§/volumes/${name}/d/f`, "1"])));
    await direct.up();
    await p.inVolume("web§_edited", "printf 2 > d/f");
    await p.inVolume("web§_extra", "touch d/.g");
    await direct.destroy();
    expect(
      p
        .snapshots()
        .map((path) => path.split("_")[1]?.split("/")[0])
        .sort(),
    ).toEqual(["edited", "extra"]);
    expect(await p.everything()).toEqual([]);
  });

  test("final_snapshot: false is remembered on the host", async () => {
    const { p, declare, direct } = withoutStack({ volumes: { "data§": { final_snapshot: false } } });
    await direct.up();
    await p.inVolume("data§", "touch f");
    declare({});
    expect(await direct.converge()).toContain(
      "default/data§ remove volume, with its data and without a final snapshot",
    );
    expect(p.snapshots()).toEqual([]);
  });

  test("if it fails, the volume stays and the run fails; under CI it is kept, until the manifest says where snapshots last", async () => {
    const { p, declare, direct } = withoutStack({ volumes: { "data§": {} } });
    await direct.up();
    await p.inVolume("data§", "touch f");
    p.write({ ".dockform": "a file, where the folder should be" });
    declare({});
    await expect(direct.up()).rejects.toThrow("volume data§ stays, because its final snapshot failed");
    expect(await p.inVolume("data§", "ls")).toBe("f");

    p.write({ ".dockform": null });
    vi.stubEnv("CI", "true");
    expect(await direct.converge()).toEqual([]);
    expect(direct.warnings.join()).toContain("volume data§ holds data and is kept: under CI");
    declare({}, { snapshots: { directory: "lasting" } });
    await direct.converge();
    expect(p.snapshots("lasting")).toHaveLength(1);
    expect(await p.names("volume")).not.toContain("data§");
  });
});

test("destroy: false holds when it is added later, when the entry goes, and when the state is lost", async () => {
  const { p, declare, direct } = project({ volumes: { "data§": {} }, networks: { "edge§": {} } });
  await direct.up();
  declare({ volumes: { "data§": { destroy: false } }, networks: { "edge§": { destroy: false } } });
  expect(await direct.converge()).toEqual([
    "default/data§ destroy true -> false",
    "default/edge§ destroy true -> false",
  ]);
  declare({});
  expect(await direct.converge()).toEqual([]);
  await direct.destroy();
  await direct.up();
  await direct.destroy();
  expect(await p.everything()).toEqual(["edge§", "data§", "dockform-record-t§"]);
});

test("a volume without our label is used, and outlives a destroy", async () => {
  const { p, direct } = project({
    volumes: { "data§": {} },
    filesets: { f: { content: { a: "1" }, target_volume: "data§" } },
  });
  await p.docker("volume", "create", "data§");
  await direct.converge();
  await direct.destroy();
  expect([await p.everything(), await p.inVolume("data§", "cat a")]).toEqual([["data§"], "1"]);
});

test("a declared volume with another identifier's label is refused, and nothing starts on it", async () => {
  const p = new Project();
  await p.docker("volume", "create", "--label=io.dockform.identifier=production", "data§");
  const compose = {
    services: { app: { ...offline, volumes: ["data§:/v"] } },
    volumes: { "data§": { external: true } },
  };
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": { compose } } });
  await expect(new Direct(p).up()).rejects.toThrow('volume data§ belongs to the identifier "production"');
  expect(await p.everything()).toEqual(["data§"]);
});

test("a volume removed by hand is created and filled again", async () => {
  const { p, direct } = withoutStack({ filesets: { f: { content: { a: "1" }, target_volume: "data§" } } });
  await direct.up();
  await p.docker("volume", "rm", "data§");
  expect(await direct.converge()).toEqual([
    "default/data§ create volume",
    "default/f upload 1 file (1 B) to volume data§",
  ]);
  expect((await p.inspect("data§")).Labels).toEqual({ "io.dockform.identifier": "t§" });
});

test("giving a volume with data other driver options is an error, and shows no value", async () => {
  const { p, declare, direct } = withoutStack({ volumes: { "data§": {} } });
  await direct.converge();
  declare({ volumes: { "data§": { driver_opts: { type: "tmpfs", device: "tmpfs", o: "size=1m" } } } });
  await expect(direct.up()).rejects.toThrow(/volume data§ exists with other settings \(driver_opts [a-z, ]+\)/);
  expect((await p.inspect("data§")).Options).toBeNull();
});

test("what a stack still uses is kept, and what a stranger uses fails the removal", async () => {
  const document = {
    services: { app: { ...idle, volumes: ["used§:/v"], networks: ["edge§"] } },
    volumes: external("used§"),
    networks: external("edge§"),
  };
  const { p, declare, direct } = project(
    { volumes: { "used§": {}, "held§": {} }, networks: { "edge§": {} } },
    document,
  );
  await direct.up();
  declare({ volumes: { "held§": {} } });
  expect(await direct.converge()).toEqual([]);
  expect(direct.warnings).toEqual([
    "default: volume used§ is not in the manifest, and is kept because default/web§ uses it",
    "default: network edge§ is not in the manifest, and is kept because default/web§ uses it",
  ]);
  await p.docker("create", "--name=stranger§", "-v", "held§:/v", ...SLEEPER);
  await expect(direct.destroy()).rejects.toThrow("cannot remove volume held§: it is in use by stranger§");
});

describe("mistakes that must cost nothing", () => {
  async function deployed() {
    const context = { volumes: { "data§": {} }, networks: { "edge§": {} } };
    const made = project(context);
    await made.direct.up();
    await made.p.inVolume("data§", "touch f");
    const before = [await made.p.runs(), await made.p.everything()];
    const unharmed = async () => expect([await made.p.runs(), await made.p.everything()]).toEqual(before);
    return { ...made, context, unharmed };
  }

  test("a fault in another stack, an unset variable, a changed identifier and a missing folder stop the run before any change", async () => {
    const { p, declare, direct, context, unharmed } = await deployed();
    declare({ ...context, volumes: { "data§": {}, "new§": {} } });
    p.write({
      "default/zz§/compose.yaml": {
        services: { app: { ...offline, volumes: ["nowhere§:/v"] } },
        volumes: external("nowhere§"),
      },
    });
    await expect(direct.up()).rejects.toThrow("default/zz§: the external volume nowhere§ does not exist");
    await unharmed();

    p.write({ "default/zz§": null });
    declare({ ...context, volumes: { "data${SUFFIX}": {} } });
    await expect(direct.up()).rejects.toThrow("the variable SUFFIX is not set");
    declare(context, { identifier: "renamed§" });
    await expect(direct.up()).rejects.toThrow('carry the identifier "t§", not "renamed§"');
    p.manifest(context);
    p.write({ default: null });
    await expect(direct.up()).rejects.toThrow(/default is missing, but the host runs web§-app-1.*create it empty/);
    await unharmed();
    p.write({ "default/.keep": "" });
    expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "removed" });
  });

  test("two contexts on one daemon judge orphans together, and may not share a project, and a renamed one keeps all it had", async () => {
    const { p, direct, context, unharmed } = await deployed();
    const both = {
      identifier: "t§",
      contexts: { default: context, twin: { host: p.host, volumes: { "twin§": {}, "data§": {} } } },
    };
    p.write({ "dockform.yml": both, "twin/web§/compose.yaml": { services: { app: offline } } });
    await expect(direct.up()).rejects.toThrow('the stacks default/web§ and twin/web§ share the Compose project "web§"');
    p.write({ "dockform.yml": { ...both, stacks: { "twin/web§": { project: { name: "other§" }, wait: false } } } });
    expect(await p.effectsOf(() => direct.converge())).toEqual({ "other§-app-1": "created" });
    p.manifest(context);
    expect(await p.effectsOf(() => direct.converge())).toEqual({ "other§-app-1": "removed" });
    expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§"]);

    renameSync(p.path("default"), p.path("prod"));
    p.write({ twin: null, "dockform.yml": { identifier: "t§", contexts: { prod: { ...context, host: p.host } } } });
    await direct.converge();
    await unharmed();
    await direct.destroy();
    expect(await p.everything()).toEqual([]);
  });
});

describe("deployments", () => {
  function staged() {
    const p = new Project(
      Object.fromEntries(
        ["one/a§", "one/b§", "two/c§"].map((stack) => [`${stack}/compose.yaml`, { services: { app: offline } }]),
      ),
    );
    const declare = (more: object = {}) =>
      p.write({
        "dockform.yml": {
          identifier: "t§",
          contexts: { one: { host: p.host, ...more }, two: { host: p.host, volumes: { "two§": {} } } },
          stacks: { "one/a§": { wait: false }, "two/c§": { wait: false } },
          deployments: {
            first: { contexts: ["one"] },
            mixed: { contexts: ["two"], stacks: ["one/a§"] },
            second: { contexts: ["two"] },
          },
        },
      });
    declare({ volumes: { "one§": {} } });
    return { p, declare, direct: new Direct(p) };
  }

  test("one selects the union of its contexts and stacks, and prunes nothing until a full run", async () => {
    const { p, declare, direct } = staged();
    await expect(direct.up("mixd")).rejects.toThrow('no deployment "mixd". Did you mean "mixed"?');
    await direct.up("mixed");
    expect(await p.names("container")).toEqual(["a§-app-1", "c§-app-1"]);
    expect(await p.effectsOf(() => direct.up("first"))).toEqual({ "b§-app-1": "created" });
    declare();
    p.write({ "one/b§": null, "two/c§/secrets.env": "A=ENC[AES256_GCM,unreadable]" });
    expect(await p.effectsOf(() => direct.up("first"))).toEqual({});
    expect(await p.names("volume")).toContain("one§");
    p.write({ "two/c§/secrets.env": null });
    expect(await p.effectsOf(() => direct.converge())).toEqual({ "b§-app-1": "removed" });
    expect(await p.names("volume")).not.toContain("one§");
  });

  test("destroying one Pulumi stack leaves another's deployment on the same daemon", async () => {
    const { p, direct } = staged();
    await direct.up("first");
    await new Direct(p).up("second");
    await direct.destroy();
    expect(await p.everything()).toEqual(["c§-app-1", "dockform-record-t§", "two§"]);
  });
});
