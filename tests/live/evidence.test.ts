/** What a plan makes of a host whose record is gone, and of containers in every state. */
import Docker from "dockerode";
import { expect, test } from "vitest";
import { detailsOf, onEachCompose, oneStack } from "../rig/compose";
import { NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";
import { ownDaemon, until } from "../rig/servers";

const loseRecord = (p) => p.docker("volume", "rm", "dockform-record-t§");

onEachCompose((it, compose) => {
  it("without a record, a rotated secret reaches running, paused and stopped containers, and no others", async () => {
    const user = (name) => ({ ...offline, secrets: [name] });
    const { p, file, exec, direct } = oneStack(
      {
        services: { running: user("s"), paused: user("s"), stopped: user("s"), same: user("same") },
        secrets: { s: { environment: "TOKEN" }, same: { environment: "SAME" } },
      },
      { compose },
    );
    file("secrets.env", "TOKEN=first-token\nSAME=same-token");
    await direct.up();
    await p.docker("pause", "web§-paused-1");
    await p.docker("stop", "web§-stopped-1");
    await loseRecord(p);
    file("secrets.env", "TOKEN=second-token\nSAME=same-token");
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toContain("default/web§ recreate paused: secret s changed"),
    );
    expect(Object.keys(effects)).toEqual(["web§-paused-1", "web§-running-1", "web§-stopped-1"]);
    for (const name of ["running", "paused", "stopped"])
      expect(await exec(name, "cat /run/secrets/s")).toBe("second-token");
  });
});

test("without a record, a changed file or build is deployed, and what cannot be checked is said", async () => {
  const { p, file, exec, direct } = oneStack({
    services: {
      bound: { ...offline, configs: ["file"] },
      built: { ...offline, image: undefined, build: "changed" },
      same: { ...offline, image: undefined, build: "same" },
      editor: { ...offline, configs: ["inline"] },
    },
    configs: { file: { file: "conf" }, inline: { content: "text" } },
  });
  const version = (v) => {
    file("conf", v);
    file("changed/Dockerfile", `FROM busybox\nENV V=${v}`);
  };
  version("1");
  file("same/Dockerfile", "FROM busybox\nENV V=same");
  await direct.up();
  await exec("editor", "sleep 2; echo edited >/inline");
  await loseRecord(p);
  version("2");
  expect(await p.effectsOf(() => direct.converge())).toEqual({
    "web§-bound-1": "restarted",
    "web§-built-1": "recreated",
  });
  expect(direct.warnings).toEqual([
    expect.stringContaining("cannot tell whether web§-editor-1 has the current config inline"),
  ]);
});

test("a container that someone recreated from another config is not taken for the recorded one", async () => {
  const app = { ...offline, configs: ["c"], labels: { "io.dockform.identifier": "t§" } };
  const document = (content) => ({ services: { app }, configs: { c: { content } } });
  const { p, edit, exec, direct } = oneStack(document("ours"));
  await direct.up();
  edit(document("theirs"));
  await p.docker("compose", "--project-directory=default/web§", "up", "--detach", "--force-recreate");
  edit(document("ours"));
  await direct.converge();
  expect(await exec("app", "cat /c")).toBe("ours");
});

test("a job is told from a stopped server by the daemon's events, and without them it is started", async ({ skip }) => {
  // Other tests would fill the daemon's event log.
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const waiting = (until) => ({
    ...offline,
    stop_signal: "SIGTERM",
    command: ["sh", "-c", `trap 'exit 0' TERM; until ${until}; do sleep 0.1; done`],
  });
  const { p, direct } = oneStack(
    { services: { quick: waiting("true"), slow: waiting("rm /done"), server: waiting("false") } },
    { host: (await ownDaemon()).host, entry: { wait: "2s" } },
  );
  await direct.up();
  await p.run("docker", ["exec", "web§-slow-1", "touch", "/done"], { code: null });
  await p.docker("wait", "web§-slow-1");
  await p.docker("stop", "web§-server-1");
  const start = (name) => `default/web§ start ${name}: web§-${name}-1 is stopped (exit code 0)`;
  expect(await direct.preview()).toEqual([start("server")]);
  // The daemon keeps its last 256 events.
  const image = new Docker().getImage("busybox");
  for (let event = 0; event < 300; event++) await image.tag({ repo: "filler" });
  expect(await direct.preview()).toEqual([start("server"), start("slow")]);
});

test("a paused container is resumed, and one that keeps crashing or is unhealthy gets a warning", async () => {
  const { p, direct } = oneStack({
    services: {
      paused: offline,
      crashing: { ...offline, command: ["false"], restart: "always" },
      sick: { ...offline, healthcheck: { test: "false", interval: "2s", retries: 1 } },
    },
  });
  await direct.up();
  await p.docker("pause", "web§-paused-1");
  expect(await direct.converge()).toEqual(["default/web§ unpause paused: web§-paused-1 is paused"]);
  expect((await p.inspect("web§-paused-1")).State.Status).toBe("running");
  const stateOf = async (name) => (await detailsOf(p, `web§-${name}-1`)).State;
  await until(
    async () => (await stateOf("sick")).Health.Status === "unhealthy" && (await stateOf("crashing")).Restarting,
  );
  await until(async () => (await direct.preview()) && direct.warnings.length === 2);
  expect(direct.warnings).toEqual([
    "default/web§: web§-crashing-1 keeps crashing and restarting",
    "default/web§: web§-sick-1 is unhealthy",
  ]);
});
