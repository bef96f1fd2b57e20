/** What only the plan of a whole host shows: names and ports that change hands, joined containers, and selections. */
import { renameSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, external, FIRST_HOST, idle, NEEDS_RIG, offline, Project, range } from "../rig/project";

const somePort = () => `127.0.0.1:${20_000 + Math.floor(Math.random() * 10_000)}:80`;

/** A project of stacks given as `{ name: services }`. `entries` adds to their entries in the manifest. */
function stacks(first, { host = FIRST_HOST, entries = {}, context = {}, rest = {} } = {}) {
  const p = new Project({}, host);
  const declare = (all) => {
    for (const [name, services] of Object.entries(all))
      p.write({ [`default/${name}§/compose.yaml`]: { services, ...rest } });
    const names = Object.keys(all).map((name) => [`default/${name}§`, { wait: false, ...entries[name] }]);
    p.manifest(context, { stacks: Object.fromEntries(names) });
  };
  declare(first);
  return { p, declare, direct: new Direct(p) };
}

describe("names and ports", () => {
  test("one that a foreign container holds is an error in the preview", async () => {
    const ports = [somePort()];
    const { p, declare, direct } = stacks({ a: { web: idle } });
    await direct.up();
    await p.docker(
      "run",
      "-d",
      "--name=taken§",
      `--publish=${ports[0]}`,
      "--stop-signal=KILL",
      "busybox",
      "sleep",
      "86400",
    );
    for (const [web, needs] of [
      [{ ...idle, container_name: "taken§" }, "the name taken§"],
      [{ ...idle, ports }, `port ${ports[0].split(":")[1]}`],
    ]) {
      declare({ a: { web } });
      await expect(direct.preview()).rejects.toThrow(`web needs ${needs}, but the container taken§ holds it`);
    }
  });

  test("two stacks swap theirs, through the engine, and so do two services", async () => {
    const [one, two] = ["one§", "two§"].map((name) => ({ ...idle, container_name: name, ports: [somePort()] }));
    const [x, y] = ["x§", "y§"].map((name) => ({ ...offline, container_name: name }));
    const { p, declare } = stacks(
      { a: { web: one, x, y }, b: { web: two } },
      { entries: { b: { depends_on: ["a§"] } } },
    );
    p.program();
    await p.up();
    declare({ a: { web: two, x: y, y: x }, b: { web: one } });
    expect(await p.up()).toMatch(/default\/a§ stop two§ first: web takes over port/);
    const owners = await p.docker(
      "ps",
      "-a",
      "--filter=name=§",
      '--format={{.Names}} {{.Label "com.docker.compose.project"}}/{{.Label "com.docker.compose.service"}} {{.State}}',
    );
    expect(owners.split("\n").sort()).toEqual([
      "one§ b§/web running",
      "two§ a§/web running",
      "x§ a§/y running",
      "y§ a§/x running",
    ]);
    await p.settled();
  });

  test("a renamed stack's old containers stop before the new ones get their volume and subnet", async () => {
    const db = {
      ...idle,
      volumes: ["data§:/v"],
      stop_signal: "SIGTERM",
      command: ["sh", "-c", "echo start >>/v/log; trap 'echo stop >>/v/log; exit' TERM; sleep 86400 & wait"],
    };
    const rest = {
      volumes: external("data§"),
      networks: { default: { ipam: { config: [{ subnet: `${range()}.0/24` }] } } },
    };
    const { p, declare, direct } = stacks({ old: { db } }, { context: { volumes: { "data§": {} } }, rest });
    await direct.up();
    p.write({ "default/old§": null });
    declare({ new: { db } });
    await direct.converge();
    expect(await p.inVolume("data§", "cat log")).toBe("start\nstop\nstart");
  });
});

describe.for(EACH_DOCKER)("joined containers on Docker %s", ([, host]) => {
  const it = (name, body) => test(name, ({ skip }) => (host ? body() : skip(NEEDS_RIG)));
  const vpn = (V) => ({
    ...offline,
    container_name: "vpn§",
    ipc: "shareable",
    environment: { V },
    volumes: ["conf:/conf", `./shared${V}:/shared`],
  });
  const followers = {
    net: { ...idle, network_mode: "container:vpn§" },
    pid: { ...offline, pid: "container:vpn§" },
    ipc: { ...offline, ipc: "container:vpn§" },
    mounts: { ...offline, volumes_from: ["container:vpn§"] },
  };
  const namespaces = (p, name, kinds) =>
    p.docker("exec", name, "sh", "-c", `for kind in ${kinds}; do readlink /proc/self/ns/$kind; done`);
  async function expectJoined(p, stack) {
    const joined = await Promise.all(["net", "pid", "ipc"].map((kind) => namespaces(p, `${stack}§-${kind}-1`, kind)));
    expect(joined.join("\n")).toBe(await namespaces(p, "vpn§", "net pid ipc"));
  }

  it("in another stack they follow a recreation, a fileset's restart, a snapshot and a restart by hand", async () => {
    const { p, declare, direct } = stacks(
      { a: followers, z: { vpn: vpn(1) } },
      { host, rest: { volumes: { conf: {} } } },
    );
    p.write({ "default/z§/volumes/conf/a": "1", "default/z§/shared2/v": "2" });
    await direct.converge();
    declare({ a: followers, z: { vpn: vpn(2) } });
    expect(await direct.converge()).toContain("default/a§ recreate pid: it joins vpn§, which is replaced");
    await expectJoined(p, "a");
    expect(await p.docker("exec", "a§-mounts-1", "cat", "/shared/v")).toBe("2");

    p.write({ "default/z§/volumes/conf/a": "2" });
    await direct.converge();
    await expectJoined(p, "a");
    await p.dockform("volume snapshot z§_conf --stop-containers");
    await expectJoined(p, "a");
    await p.docker("restart", "vpn§");
    expect(await direct.converge()).toContain("default/a§ restart net: it joined vpn§, which was restarted");
    await expectJoined(p, "a");
  });

  it("in the same stack they follow a container that they name, and a foreign one gets a warning", async () => {
    const { p, declare, direct } = stacks(
      { z: { ...followers, vpn: vpn(1) } },
      { host, rest: { volumes: { conf: {} } } },
    );
    await direct.converge();
    await p.docker(
      "run",
      "-d",
      "--name=guest§",
      "--network=none",
      "--ipc=container:vpn§",
      "--stop-signal=KILL",
      "busybox",
      "sleep",
      "86400",
    );
    declare({ z: { ...followers, vpn: vpn(2) } });
    await direct.converge();
    expect(direct.warnings).toEqual([
      expect.stringMatching(/vpn will have .*shared2 at \/shared. Its data so far is in .*shared1/),
      expect.stringContaining("guest§ has joined vpn§, which is replaced"),
    ]);
    await expectJoined(p, "z");
  });
});

test("a stack that runs another's image follows its rebuild in the same run", async () => {
  const image = { ...offline, image: "built§", pull_policy: "never" };
  const { p, direct } = stacks({ a: { worker: image }, z: { app: { ...image, build: "src" } } });
  for (const version of ["1", "2"]) {
    p.write({ "default/z§/src/Dockerfile": `FROM busybox\nENV VERSION=${version}` });
    await direct.converge();
    expect(await p.docker("exec", "a§-worker-1", "sh", "-c", "echo $VERSION")).toBe(version);
  }
});

test("after its folder is renamed, a fileset that nothing mounts gets a warning in every preview", async () => {
  const { p, declare, direct } = stacks(
    { old: { app: { ...offline, volumes: ["old§_conf:/c"] } } },
    { rest: { volumes: external("old§_conf") } },
  );
  p.write({ "default/old§/volumes/conf/a": "1" });
  await direct.up();
  renameSync(p.path("default/old§"), p.path("default/new§"));
  declare({ new: { app: { ...offline, volumes: ["old§_conf:/c"] } } });
  await direct.up();
  await direct.preview();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(/syncs into new§_conf, which no stack mounts.*Set "target_volume: old§_conf"/),
  );
});

test("--target and --exclude touch nothing outside the selection, and warn of what that leaves undone", async () => {
  const UP = "up --yes --skip-preview";
  const select = (flag, ...names) => names.map((name) => `--${flag} **Stack::t/default/${name}§`).join(" ");
  const ports = [somePort()];
  const others = {
    vpn: { vpn: offline },
    joined: { app: { ...idle, network_mode: "container:vpn§-vpn-1" } },
    files: { web: { ...offline, volumes: ["conf:/c"] } },
  };
  const first = { a: { web: idle }, b: { web: { ...idle, ports } }, gone: { web: offline }, ...others };
  const { p, declare } = stacks(first, { rest: { volumes: { conf: {} } } });
  p.write({ "default/files§/volumes/conf/f": "1" });
  p.program();
  await p.up();

  // A preview warns of a joined container, and of a fileset, whose stack may be left out.
  declare({ ...first, vpn: { vpn: { ...offline, hostname: "two" } } });
  p.write({ "default/files§/volumes/conf/f": "2" });
  const preview = await p.pulumi(`preview ${select("exclude", "joined", "files")}`);
  expect(preview).toContain(
    "joined§-app-1 has joined vpn§-vpn-1, which is replaced. If this run leaves default/joined§ out",
  );
  expect(preview).toContain("not restarted or reloaded until");

  // Excluded stacks are neither changed nor removed.
  p.write({ "default/gone§": null, "default/files§/volumes/conf/f": "1" });
  declare({ a: { web: { ...idle, hostname: "two" } }, b: { renamed: idle }, ...others });
  const warning = "if this run leaves default/gone§ out, it is not removed";
  const upWithout = async () => expect(await p.pulumi(`${UP} ${select("exclude", "b", "gone")}`)).toContain(warning);
  expect(await p.effectsOf(upWithout)).toEqual({ "a§-web-1": "recreated" });

  // Nor is one stopped for a port that would change hands.
  declare({ a: { web: { ...idle, ports } }, b: { renamed: idle }, ...others });
  const effects = await p.effectsOf(async () =>
    expect(await p.pulumi("up -f -yt **Stack::t/default/a§", { code: null })).toMatch(
      /warning: .* over from default\/b§, and fails if .*That belongs to default\/b§, which this run may leave out/s,
    ),
  );
  expect(effects).toEqual({});

  // With both stacks the port changes hands. A stack whose filesets are left out says so, and the advice selects them.
  p.write({ "default/files§/volumes/conf/f": "2" });
  let output = "";
  expect(
    await p.effectsOf(async () => (output = await p.pulumi(`${UP} ${select("target", "a", "b", "files")}`))),
  ).toEqual({
    "a§-web-1": "recreated",
    "b§-web-1": "removed",
    "b§-renamed-1": "created",
  });
  const advice = /leaves out its filesets \(default\/files§\/conf\).*add: (.*)/.exec(output)[1].replaceAll("'", "");
  expect(await p.effectsOf(() => p.pulumi(`${UP} ${select("target", "files")} ${advice}`))).toEqual({
    "files§-web-1": "restarted",
  });
  expect(await p.docker("exec", "files§-web-1", "cat", "/c/f")).toBe("2");
});

test("`dockform plan` needs no engine, and prints the same changes as `pulumi preview`", async () => {
  const web = { ...idle, volumes: ["conf:/c"], networks: ["edge§"] };
  const context = { volumes: { "old§": {} }, networks: { "edge§": {} } };
  const { p, declare } = stacks(
    { a: { web, side: offline }, gone: { web: offline } },
    { context, rest: { volumes: { conf: {} }, networks: external("edge§") } },
  );
  p.write({ "default/a§/volumes/conf/f": "1", "default/a§/volumes/conf/g": "1" });
  p.program();
  await p.up();
  p.write({ "default/gone§": null, "default/a§/volumes/conf/f": "2", "default/a§/volumes/conf/g": null });
  Object.assign(context, { volumes: { "new§": {} }, networks: { "edge§": { attachable: true } } });
  declare({ a: { web, job: offline }, b: { web: offline } });

  p.write({ "broken/pulumi": "#!/bin/sh\nexit 1" });
  await p.run("chmod", ["+x", "broken/pulumi"]);
  const env = { PATH: `${p.path("broken")}:${process.env.PATH}` };
  const planned = JSON.parse(await p.dockform("plan --json", { env })).changes.map(
    ({ subject, text }) => `${subject} ${text}`,
  );
  expect(planned).toHaveLength(8);
  // Only the command names the owner of what it removes.
  const lines = planned.map((line) => line.replace("; deployed by the Pulumi stack organization/t/test", ""));
  expect((await p.preview()).match(/(?<=^ )default\/.*/gm).sort()).toEqual(lines.sort());
  await p.up();
  expect(await p.dockform("apply --skip-confirmation", { env })).toBe("No changes.");
});
