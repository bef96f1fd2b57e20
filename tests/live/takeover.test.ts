import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { sha256 } from "../../provider/system/digest";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, external, FIRST_HOST, idle, NEEDS_RIG, offline, Project } from "../rig/project";

const GO = process.env.DOCKFORM_GO ?? "";
const LABEL = { "io.dockform.identifier": "t§" };
const OURS = "--label=io.dockform.identifier=t§";
const INDEX = {
  version: "v1",
  target_path: "/",
  created_at: "2026-01-01T00:00:00Z",
  exclude: null,
  uid: 0,
  gid: 0,
  files: [
    { path: "a.txt", size: 6, sha256: sha256("hello\n") },
    { path: "sub/b.txt", size: 0, sha256: sha256("") },
  ],
  tree_hash: "0e4b80ec3759fb6bbcccc73d670615066a49bb550b7a75ab1bd23572a2e602e1",
};

function project(host: string) {
  const app = {
    ...idle,
    networks: ["default", "edge§"],
    volumes: ["web§_conf:/conf", "data§:/data"],
    environment: { A: "${A}", B: "pa$$word" },
  };
  const p = new Project(
    {
      "default/web§/compose.yaml": {
        services: { app, worker: { ...offline, deploy: { replicas: 2 } } },
        networks: external("edge§"),
        volumes: external("web§_conf", "data§"),
      },
      "default/web§/environment.env": "A=1\n",
      "default/web§/volumes/conf/a.txt": "hello\n",
      "default/web§/volumes/conf/sub/b.txt": "",
    },
    host,
  );
  p.manifest({ volumes: { "data§": {} }, networks: { "edge§": {} } });
  p.program();
  return p;
}

/** Runs plain Compose on the labelled document, as the Go CLI does. */
async function composeLabelled(p: Project, ...args: string[]) {
  const document = parse(
    await p.docker(
      "compose",
      "-f",
      "default/web§/compose.yaml",
      "--env-file",
      "default/web§/environment.env",
      "config",
    ),
  );
  for (const each of [...Object.values(document.services), document.networks.default]) each.labels = LABEL;
  p.write({ "overlay.yml": document });
  return p.docker("compose", "-f", "overlay.yml", ...args);
}

async function expectAdoption(p: Project) {
  const times = () => p.inVolume("web§_conf", "stat -c '%i %z' a.txt sub/b.txt .dockform-index.json");
  const before = await times();
  const effects = await p.effectsOf(async () => {
    const preview = await p.preview();
    expect(preview).toContain("default/web§ adopt 3 containers, restarting none of them");
    expect(preview).toContain("default/web§/conf adopt fileset, uploading nothing");
    await p.up();
    await p.settled();
    p.loseState();
    // The engine's part in this does not depend on the daemon.
    await (p.host === FIRST_HOST ? p.up() : new Direct(p).up());
  });
  expect([effects, await times()]).toEqual([{}, before]);
}

describe.for(EACH_DOCKER)("on Docker %s", ([, host]) => {
  test("a host in the Go CLI's form is adopted, and stays in that form", async ({ skip }) => {
    if (!host) skip(NEEDS_RIG);
    const p = project(host);
    for (const [kind, name] of [
      ["volume", "data§"],
      ["volume", "web§_conf"],
      ["network", "edge§"],
    ])
      await p.docker(kind, "create", OURS, name);
    await p.inVolume(
      "web§_conf",
      `mkdir sub; echo hello >a.txt; touch sub/b.txt; printf %s '${JSON.stringify(INDEX)}' >.dockform-index.json`,
    );
    await composeLabelled(p, "up", "-d");
    await expectAdoption(p);

    p.write({ "default/web§/environment.env": "A=2\n", "default/web§/volumes/conf/a.txt": "" });
    await (host === FIRST_HOST ? p.up() : new Direct(p).up());
    expect(await p.effectsOf(() => composeLabelled(p, "up", "-d"))).toEqual({});
    expect((await p.inspect("dockform-record-t§")).Labels).not.toHaveProperty(["io.dockform.identifier"]);
  });
});

test("the Go CLI itself and we take turns on a host, and restore each other's snapshots", async ({ skip }) => {
  if (!GO) skip("DOCKFORM_GO does not name the Go CLI's binary");
  const p = project(FIRST_HOST);
  const go = (args: string) => p.run(GO, args.split(" "));
  await go("apply --skip-confirmation");
  await expectAdoption(p);
  p.write({ "default/web§/environment.env": "A=2\n", "default/web§/volumes/conf/new.txt": "new" });
  await p.up();
  expect(await go("plan")).toMatch(/No changes|0 to create, 0 to change, and 0 to destroy/);
  expect(await p.effectsOf(() => go("apply --skip-confirmation"))).toEqual({});
  await p.settled();

  const ours = (args: string) => p.dockform(args);
  for (const [save, restore, folder] of [
    [go, ours, "theirs"],
    [ours, go, "ours"],
  ] as const) {
    await p.inVolume("data§", `mkdir -p d; echo ${folder} >d/.a; chown 7:8 d/.a`);
    await save(`volume snapshot data§ -o ${folder}`);
    await p.inVolume("data§", "rm -r d; touch stray");
    await restore(`volume restore data§ ${await p.run("find", [folder, "-name", "*.zst"])} --force --stop-containers`);
    expect(await p.inVolume("data§", "ls; cat d/.a; stat -c %u:%g d/.a")).toBe(`d\n${folder}\n7:8`);
  }
});
