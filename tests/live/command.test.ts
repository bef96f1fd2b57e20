import { describe, expect, test } from "vitest";
import { CLI, external, offline, Project } from "../rig/project";
import { freePort, NEEDS_SSHD, proxy, sshServer, until } from "../rig/servers";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

const STACKS = { "default/web§": { wait: false }, "default/api§": { wait: false } };

function project(context = {}) {
  const p = new Project(
    {
      "default/web§/compose.yaml": {
        services: { app: { ...offline, volumes: ["web§_conf:/conf"] } },
        volumes: external("web§_conf"),
      },
      "default/web§/volumes/conf/a": "1",
      "default/api§/compose.yaml": { services: { app: { ...offline, environment: ["A"] } } },
    },
    undefined,
    "мой shop #1",
  );
  p.manifest(
    { volumes: { "data§": {} }, ...context },
    { stacks: STACKS, deployments: { api: { stacks: ["default/api§"] } } },
  );
  Object.assign(p.env, { PULUMI_BACKEND_URL: undefined, PULUMI_CONFIG_PASSPHRASE: undefined });
  return p;
}

/** A stack that comes up only once the test has created the file `go`. */
const gated = {
  "default/slow§/compose.yaml": {
    services: {
      app: {
        ...offline,
        volumes: ["../..:/p"],
        healthcheck: { test: "test -e /p/go", interval: "1s", retries: 900 },
      },
    },
  },
};

test("plan, apply and destroy need no state", async () => {
  const p = project();
  expect(await p.dockform("plan --detailed-exitcode", { code: 3 })).toBe(`context default
  volumes
    + data§      create volume
    + web§_conf  create volume
  stack api§
    + api§       create app
  stack web§
    + web§       create app
    + web§/conf  upload 1 file (1 B) to volume web§_conf

Plan: 5 to create, 0 to update, 0 to remove.`);
  expect(await p.dockform("apply", { code: 2 })).toContain("Pass --skip-confirmation");
  expect(await p.everything()).toEqual([]);
  expect(
    await p.dockform("apply --skip-confirmation --ssh-multiplex=false --strict-prune --log-level debug"),
  ).toContain("Applied: 5 created");
  expect(await p.dockform("plan --detailed-exitcode -c .")).toBe("No changes.");
  expect(await p.dockform("plan --long --config dockform.yml")).toMatch(/web§\/conf +unchanged/);
  expect(JSON.parse(await p.dockform("plan --json --manifest dockform.yml", { env: { A: "1" } }))).toMatchObject({
    hasChanges: true,
    totals: { create: 0, update: 1, delete: 0 },
    changes: [
      { context: "default", subject: "default/api§", action: "update", text: "recreate app: environment A changed" },
    ],
  });
  await p.inVolume("data§", "echo rows >a");
  expect(await p.dockform("destroy", { code: 2 })).toContain("Pass --skip-confirmation");
  expect(await p.dockform("destroy --skip-confirmation")).toContain("To restore it, run: dockform volume restore");
  expect([await p.everything(), p.snapshots().length]).toEqual([[], 1]);
});

test("exit codes tell bad input, an unreachable host and a failed tool apart", async () => {
  const p = project({ host: `tcp://127.0.0.1:${await freePort()}` });
  await p.dockform("plan --nonsense", { code: 2 });
  expect(await p.dockform("plan", { code: 69 })).toMatch(/^error: context default: cannot reach Docker.*$/);
  p.manifest({}, { stacks: STACKS });
  p.write({ "default/api§/compose.yaml": { services: { app: { image: "absent§", pull_policy: "never" } } } });
  expect(await p.dockform("apply --skip-confirmation", { code: 70 })).toMatch(
    /error: default\/api§: the host lacks the image absent§/,
  );
  expect(await p.names("container")).toEqual(["web§-app-1"]);
});

test("targets narrow apply and destroy, and the user's Pulumi settings are only values for stacks", async () => {
  const p = project();
  const env = {
    PULUMI_STACK: "theirs",
    PULUMI_CONFIG_PASSPHRASE: "pw",
    PULUMI_CONFIG_PASSPHRASE_FILE: "/nowhere",
    PULUMI_BACKEND_URL: "file:///nowhere",
    PULUMI_RUN_PROGRAM: "true",
    PULUMI_OPTION_EXCLUDE: "**Stack**",
    PULUMI_OPTION_CWD: "/nowhere",
  };
  p.write({
    "default/api§/compose.yaml": { include: ["app.yaml"] },
    "default/api§/app.yaml": { services: { app: { ...offline, environment: Object.keys(env) } } },
  });
  expect(await p.dockform("plan --stack default/wbe§", { code: 2 })).toContain('Did you mean "default/web§"?');
  const onlyApi = ["api§-app-1", "data§", "dockform-record-t§"];
  await p.dockform("apply --skip-confirmation --deployment api", { env });
  expect(await p.everything()).toEqual(onlyApi);
  expect((await p.inspect("api§-app-1")).Config.Env).toEqual(
    expect.arrayContaining(Object.entries(env).map((pair) => pair.join("="))),
  );
  await p.dockform("apply --skip-confirmation --context default", { env });
  await p.dockform("destroy --skip-confirmation --stack default/web§", { env });
  expect(await p.everything()).toEqual(onlyApi);
  await p.dockform("destroy --skip-confirmation", { env });
  expect(await p.everything()).toEqual([]);
});

test("a second run waits for the first, and a killed one blocks nobody", async () => {
  const p = project();
  p.write(gated);
  const first = p.start("node", [CLI, "apply", "--skip-confirmation"]);
  await until(async () => (await p.names("container")).length === 3);
  const second = p.start("node", [CLI, "apply", "--skip-confirmation"]);
  let said = "";
  second.stderr.on("data", (chunk) => (said += chunk));
  await until(() => said.includes("which has held the lock"));
  first.kill("SIGKILL");
  p.write({ go: "" });
  expect(await second).toMatchObject({ exitCode: 0 });
  expect(await p.dockform("plan")).toBe("No changes.");
});

test("an apply that does not ask logs in once, and reads the host's record once", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const p = project({ host: "ssh://box" });
  const ssh = await (await sshServer(p, p.host)).start();
  await p.dockform("apply --skip-confirmation");
  expect(ssh.logins()).toBe(1);

  const link = await proxy(p.host);
  p.manifest({ host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } }, { stacks: STACKS });
  p.write({ "default/web§/volumes/conf/a": "2" });
  expect(await p.effectsOf(() => p.dockform("apply --skip-confirmation"))).toEqual({ "web§-app-1": "restarted" });
  const asking = (pattern) => link.requests.filter((request) => pattern.test(request));
  expect(asking(/^GET \S+archive\S+dockform-record/)).toHaveLength(1);
  expect(await p.everything()).toEqual(["api§-app-1", "web§-app-1", "data§", "dockform-record-t§", "web§_conf"]);
});

describe("on a terminal", () => {
  const it = (name, body) => test(name, ({ skip }) => (NEEDS_TMUX ? skip(NEEDS_TMUX) : body()));

  it("apply asks for yes and destroy for the identifier, and both ask again if the host has changed", async () => {
    const p = project();
    const answer = async (command, question, reply, meanwhile = undefined) => {
      const terminal = await inTerminal(p, `node ${CLI} ${command}`);
      await terminal.shows(question);
      if (meanwhile) {
        await meanwhile();
        const before = await p.everything();
        await terminal.press(reply, "Enter");
        await terminal.shows(new RegExp(`the new plan.*- late§.*${question}`, "s"));
        expect(await p.everything()).toEqual(before);
        await p.inVolume("late§", "seq 99999 >>rows");
      }
      await terminal.press(reply, "Enter");
      expect(await terminal.shows("exit=")).toContain("exit=0");
      return terminal.screen("-e");
    };
    expect(await answer("apply", 'Type "yes"', "y")).toContain("\x1b[32m+ data§");
    expect(await p.everything()).toEqual([]);
    const stray = async () => {
      await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "late§");
      await p.inVolume("late§", "echo 1 >rows");
    };
    expect(await answer("apply --no-color", 'Type "yes"', "yes", stray)).not.toContain("\x1b[3");
    const applied = await p.everything();
    expect(applied).toEqual(["api§-app-1", "web§-app-1", "data§", "dockform-record-t§", "web§_conf"]);
    await answer("destroy", "Type the identifier", "yes");
    expect(await p.everything()).toEqual(applied);
    await answer("destroy", "Type the identifier", "t§", stray);
    expect(await p.everything()).toEqual([]);
  });

  it("progress is live, and Ctrl-C stops with 130", async () => {
    const p = project();
    p.write(gated);
    const terminal = await inTerminal(p, `node ${CLI} apply --skip-confirmation`, { NO_COLOR: "1" });
    await terminal.shows(/default\/slow§ +\d+ s {2}waiting for app to pass its health check\s*$/);
    await terminal.press("C-c");
    expect(await terminal.shows("exit=")).toMatch(
      /Bringing this to an end:\n.*default\/slow§.*waiting for app.*Interrupted.*\nexit=130/s,
    );
    expect(await terminal.screen("-e")).not.toContain("\x1b[3");
    p.write({ go: "" });
    await p.dockform("apply --skip-confirmation");
    expect(await p.dockform("plan")).toBe("No changes.");
  });
});
