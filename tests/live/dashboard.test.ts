import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { CLI, FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { proxy, until } from "../rig/servers";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

test("the dashboard shows every host and replica, acts on one, and survives a resize and a lost host", async ({
  skip,
}) => {
  if (NEEDS_TMUX || !SECOND_HOST) skip(NEEDS_TMUX || NEEDS_RIG);
  const app = (name, replicas) => ({
    services: {
      app: {
        ...offline,
        environment: ["DB"],
        deploy: { replicas },
        command: ["sh", "-c", `while :; do echo ${name} $$DB $$((n=n+1)); sleep 1; done`],
      },
    },
  });
  const p = new Project({
    "a/web§/compose.yaml": app("near", 2),
    "a/secrets.env": "DB=hunter2",
    "b/web§/compose.yaml": app("far", 1),
  });
  const link = await proxy(SECOND_HOST);
  const stacks = { "a/web§": { wait: false }, "b/web§": { wait: false } };
  p.write({
    "dockform.yml": {
      identifier: "t§",
      contexts: { a: { host: FIRST_HOST }, b: { host: `tcp://127.0.0.1:${link.port}` } },
      stacks,
    },
  });
  await new Direct(p).up();
  expect(await p.dockform("dashboard", { code: 2 })).toContain("needs a terminal");

  const terminal = await inTerminal(p, `node ${CLI} dashboard`, {}, [100, 30]);
  await terminal.shows(/a\/web§.*> ● app-1 {2}running.*● app-2 {2}running.*b\/web§.*● app-1 {2}running/s);
  const [, shown] = /.*near \*{8} (\d+)/s.exec(await terminal.shows("near ********"));
  await terminal.shows(`near ******** ${Number(shown) + 1}`);

  const choose = async (action) => {
    await terminal.press("C-p");
    await terminal.shows("  remove");
    await terminal.press(action, "Enter");
    await terminal.shows(action === "remove" ? "Remove web§-app-2?" : `${action} web§-app-2: done`);
  };
  await terminal.press("j");
  await terminal.shows("> ● app-2");
  await choose("pause");
  expect((await p.inspect("web§-app-2")).State.Paused).toBe(true);
  await choose("unpause");
  expect(await p.effectsOf(() => choose("stop"))).toEqual({ "web§-app-2": "stopped" });
  for (const action of ["start", "restart"])
    expect(await p.effectsOf(() => choose(action))).toEqual({ "web§-app-2": "restarted" });
  await choose("remove");
  await terminal.press("n");
  await terminal.shows("Log of web§-app-2");
  await choose("remove");
  expect(await p.names("container")).toContain("web§-app-2");
  await terminal.press("y");
  await until(async () => !(await p.names("container")).includes("web§-app-2"));

  await terminal.resize(60, 12);
  await terminal.press("/", "b/web", "Enter");
  expect((await terminal.shows(/far +\d/)).split("\n")[0]).toMatch(/^╭.{58}╮$/);
  link.onData = link.cut;
  await terminal.shows("DOWN");
  link.onData = () => {};
  await terminal.shows(/app-1 {2}ru.*far +\d/s);
  await terminal.press("q");
  expect((await terminal.shows("exit=")).trim()).toBe("exit=0");
});
