/** What a deploy shows while it runs: through the command, and in the rows of Pulumi's own display. */
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { OLD_COMPOSE, useDockerConfig } from "../rig/compose";
import { Direct } from "../rig/direct";
import { OLD_HOST, offline, Project } from "../rig/project";
import { NEEDS_REGISTRY, startRegistry } from "../rig/registry";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

/** A stack whose database becomes healthy only once the test has created the file `go`. */
const gated = (more = {}) => ({
  services: {
    db: { ...offline, volumes: ["../..:/p"], healthcheck: { test: "test -e /p/go", interval: "1s", retries: 900 } },
    app: { ...offline, depends_on: { db: { condition: "service_healthy" } }, ...more },
  },
});
const AWAITED = "waiting for db to pass its health check, because app depends on it; app is down meanwhile";

test("without a terminal each step is a line, and -v streams the build, masked", async () => {
  const p = new Project({
    "default/web§/compose.yaml": gated({
      image: "built§",
      pull_policy: "build",
      build: { context: "app", network: "none", args: ["TOKEN"] },
    }),
    "default/web§/app/Dockerfile": "FROM busybox\nARG TOKEN\nRUN echo building-with-$TOKEN; : §",
    "default/web§/secrets.env": "TOKEN=hunter2",
    "default/web§/volumes/conf/a": "1",
    go: "",
  });
  p.manifest({}, { stacks: { "default/web§": { wait: 2 } } });
  const output = await p.dockform("apply --skip-confirmation -v");
  expect(output.match(/(?<=^default\/web§\S*: )[a-z]+ing .*/gm)).toEqual([
    "uploading 1 file",
    "building app",
    "creating app, db",
    "starting db",
    AWAITED,
    "starting app",
    "waiting for app to run steadily",
    "waiting for db to pass its health check",
  ]);
  expect(output).toMatch(/^default\/web§ \| (#\d+ \S+ )?building-with-\*{8}$/m);
});

test("a pull shows its percentage, on both versions of Compose", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  // The containerd image store reports ten times a second, and a pull over loopback may end before its first report.
  const p = new Project({}, OLD_HOST);
  const image = await (await startRegistry(p)).publish("large§", randomBytes(3_000_000).toString("base64"));
  p.manifest(
    {},
    { stacks: { "default/web§": { wait: false, compose: { services: { app: { ...offline, image } } } } } },
  );
  const direct = new Direct(p);
  for (const compose of [undefined, OLD_COMPOSE]) {
    if (compose) useDockerConfig(p, compose);
    await direct.up();
    expect(direct.steps).toContainEqual(expect.stringMatching(/^pulling \S+large§: \d+% of [\d.]+ [kM]B$/));
    await p.docker("rm", "-f", "web§-app-1");
    await p.docker("rmi", image);
  }
});

test("Pulumi shows steps and warnings in the resource's row, this plan's reasons, and what has gone", async ({
  skip,
}) => {
  if (NEEDS_TMUX) skip(NEEDS_TMUX);
  const p = new Project({ "default/web§/compose.yaml": gated({ environment: ["A", "B"] }) });
  await p.docker("volume", "create", "foreign§");
  p.manifest({ volumes: { "foreign§": {}, "a-longer-name§": {} } }, { stacks: { "default/web§": { wait: false } } });
  p.program();
  await p.ensureStack();
  const terminal = await inTerminal(p, "pulumi up --yes --skip-preview", { A: "1" }, [260, 60]);
  await terminal.shows(new RegExp(`dockform:Stack +t/default/web§ +creating.*${AWAITED}`));
  p.write({ go: "" });
  const screen = await terminal.shows("exit=0");
  expect(screen).toMatch(/dockform:Volume \(t\/default\/foreign§\):\n +warning: .*exists without our label/);
  expect(screen).toContain("    default/a-longer-name§  create volume\n");
  expect(screen).toContain("    default/web§            create app, db\n");
  expect(screen).not.toContain(AWAITED);

  const diff = await p.pulumi("preview --diff", { env: { A: "1", B: "1" } });
  expect(diff).toMatch(/\+ reasons *: \[\n.*"recreate app: environment B changed"/);
  expect(diff).not.toContain("create app, db");
  await p.docker("rm", "-f", "web§-app-1");
  const refresh = await p.pulumi("refresh --yes --skip-preview");
  expect(refresh).toContain("warning: default/web§: the container web§-app-1 has gone");
  expect(refresh).toMatch(/dockform:Stack t\/default\/web§ updated/);
  // The docker plugin has now noted that one volume lacks our label, which must not make it replace that volume.
  const next = await p.pulumi("preview", { env: { A: "1" } });
  expect(next).toContain("~ 1 to update");
  expect(next).not.toContain("replace");
});
