/** Order, conditions and hooks, whatever the reason for a start or a stop. Each service notes its events in one log. */
import { expect, test } from "vitest";
import { detailsOf, onEachCompose, oneStack } from "../rig/compose";
import { external, offline } from "../rig/project";
import { until } from "../rig/servers";

const note = (text) => ["sh", "-c", `echo ${text} >>/log/events`];
const logging = { ...offline, volumes: ["log§:/log"] };
const job = (name, more = {}) => ({
  ...logging,
  command: ["sh", "-c", `sleep 0.3; echo ${name} >>/log/events`],
  ...more,
});
/** It notes its start, is ready after the delay, and notes its stop. */
const server = (name, more = {}, delay = 0) => ({
  ...logging,
  stop_signal: "SIGTERM",
  command: [
    "sh",
    "-c",
    `rm -f /ready; trap 'echo -${name} >>/log/events; exit' TERM; sleep ${delay}; echo +${name} >>/log/events; touch /ready; sleep 86400 & wait`,
  ],
  ...more,
});
const db = (more = {}, name = "db") =>
  server(name, { healthcheck: { test: "test -e /ready", interval: "2s", retries: 200 }, ...more }, 1.5);
const on = (service, condition, more = {}) => ({
  depends_on: { [service]: { condition: `service_${condition}`, ...more } },
});
const hooks = {
  pre_start: [{ command: note("pre_start") }],
  post_start: [{ command: note("post_start") }],
  pre_stop: [{ command: note("pre_stop") }],
};

function stack(services, options = {}) {
  const document = (changed) => ({ services: changed, volumes: { ...external("log§"), conf: {} } });
  const made = oneStack(document(services), options);
  made.p.manifest(
    { volumes: { "log§": { destroy: false } } },
    { stacks: { "default/web§": { wait: false, ...options.entry } } },
  );
  /** The events since the last call, once there are that many. */
  const events = async (amount) => {
    const wait = `until [ $(wc -l <events) -ge ${amount} ]; do sleep 0.3; done`;
    const log = await made.p.inVolume("log§", `touch events; timeout 120 sh -c '${wait}'; cat events; : >events`);
    return log.split("\n").join(" ");
  };
  return { ...made, events, edit: (changed) => made.edit(document(changed)) };
}

onEachCompose((it, compose) => {
  it("the order holds through a finished job and a service that stays, and for a service with restart: true", async () => {
    const services = (V) => ({
      db: db({ environment: { V } }),
      pool: { ...offline, ...on("db", "healthy") },
      migrate: job("migrate", on("pool", "started")),
      app: server("app", { environment: { V }, ...on("migrate", "completed_successfully") }),
      // These two have nothing to do with the others.
      cache: db({ environment: { V } }, "cache"),
      follower: server("follower", on("cache", "healthy", { restart: true })),
    });
    const { p, edit, events, direct } = stack(services("1"), { compose });
    const ofEachGroup = (log) =>
      [false, true].map((apart) =>
        log
          .split(" ")
          .filter((event) => /cache|follower/.test(event) === apart)
          .join(" "),
      );
    await direct.converge();
    expect(ofEachGroup(await events(5))).toEqual(["+db migrate +app", "+cache +follower"]);
    edit(services("2"));
    const lines = ["default/web§ run migrate: app waits for it", "default/web§ restart follower: it depends on cache"];
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toEqual(expect.arrayContaining(lines)),
    );
    expect(ofEachGroup(await events(9))).toEqual(["-app -db +db migrate +app", "-follower -cache +cache +follower"]);
    expect(effects).toEqual({
      "web§-app-1": "recreated",
      "web§-db-1": "recreated",
      "web§-migrate-1": "restarted",
      "web§-cache-1": "recreated",
      "web§-follower-1": "restarted",
    });
  });
});

test("hooks run for a recreation, a hot and a cold sync, a snapshot and a destroy", async () => {
  const services = (V) => ({
    db: db({ volumes: ["log§:/log", "conf:/conf"] }),
    app: { ...logging, ...hooks, environment: { V }, ...on("db", "healthy", { restart: true }) },
  });
  const { p, file, edit, events, direct } = stack(services("1"));
  const sync = (text, apply_mode) => {
    file("volumes/conf/a", text);
    const stacks = { "default/web§": { wait: false, filesets: { conf: { apply_mode } } } };
    p.manifest({ volumes: { "log§": { destroy: false } } }, { stacks });
    return direct.converge();
  };
  await sync("1", "hot");
  expect(await events(3)).toBe("+db pre_start post_start");
  edit(services("2"));
  await direct.converge();
  expect(await events(3)).toBe("pre_stop pre_start post_start");
  for (const restart of [
    () => sync("2", "hot"),
    () => sync("3", "cold"),
    () => p.dockform("volume snapshot web§_conf --stop-containers"),
  ]) {
    await restart();
    expect(await events(5)).toBe("pre_stop -db +db pre_start post_start");
  }
  await direct.destroy();
  expect(await events(2)).toBe("pre_stop -db");
  expect(await p.names("container")).toEqual([]);
});

test("a service that is scaled down or dropped runs its pre_stop hooks, and one that cannot be replaced runs again", async () => {
  const app = (scale) => ({ ...logging, pre_stop: hooks.pre_stop, scale });
  const { p, edit, events, direct } = stack({ app: app(2), other: offline });
  await direct.up();
  edit({ app: app(1), other: offline });
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-2": "removed" });
  expect(await events(1)).toBe("pre_stop");

  const missing = { type: "bind", source: "/absent§", target: "/x", bind: { create_host_path: false } };
  edit({ app: { ...app(1), volumes: [missing] }, other: offline });
  expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("/absent§"))).toEqual({
    "web§-app-1": "restarted",
  });
  await events(0);

  edit({ other: offline });
  await direct.converge();
  expect(await events(1)).toBe("pre_stop");
});

test("a failed post_start hook fails each run until it passes, and a failed pre_stop hook is a warning", async () => {
  const app = {
    ...logging,
    post_start: [{ command: ["sh", "-c", "cat /log/allowed"] }],
    pre_stop: [{ command: ["false"] }],
  };
  const { p, direct } = stack({ app });
  const failure = /the post_start hook of web§-app-1 exited with code 1.*No such file/s;
  await expect(direct.up()).rejects.toThrow(failure);
  await expect(direct.up()).rejects.toThrow(failure);
  await p.inVolume("log§", "touch allowed");
  await direct.converge();
  expect(direct.messages).toEqual([expect.stringContaining("although its pre_stop hook failed")]);
});

test("a service is not stopped while a dependency that it would wait for is unhealthy", async () => {
  const check = { healthcheck: { test: "test ! -e /sick", interval: "1s", retries: 1 } };
  const services = (V) => ({
    db: { ...offline, ...check },
    app: { ...offline, environment: { V }, ...on("db", "healthy") },
  });
  const { p, edit, exec, direct } = stack(services("1"));
  await direct.up();
  await exec("db", "touch /sick");
  await until(async () => (await detailsOf(p, "web§-db-1")).State.Health.Status === "unhealthy");
  edit(services("2"));
  expect(
    await p.effectsOf(() => expect(direct.up()).rejects.toThrow("db (web§-db-1) failed: it is unhealthy")),
  ).toEqual({});
});

test("an optional job that fails is a warning", async () => {
  const { p, direct } = stack(
    {
      seed: { ...offline, command: ["false"] },
      app: { ...offline, ...on("seed", "completed_successfully", { required: false }) },
    },
    { entry: { wait: "1s" } },
  );
  await direct.up();
  expect(direct.messages.join()).toContain("seed (web§-seed-1) failed: it exited with code 1");
  await direct.up();
  expect(direct.messages.join()).toContain("the optional job seed (web§-seed-1) exited with code 1");
  expect((await p.runs())["web§-app-1"].running).toBe(true);
});
