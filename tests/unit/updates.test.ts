/** How a replacement is planned: start-first or not, and with which data saved. And how a failure is worded. */
import { expect, test } from "vitest";
import { quoteLog } from "../../provider/containers/logs";
import { mergeOwed } from "../../provider/filesets/owed";
import { desiredHost, ModelHost } from "../rig/model-host";

const START_FIRST = { deploy: { update_config: { order: "start-first" } } };
const mounting = (source) => ({ volumes: [{ type: "volume", source, target: "/v" }] });

/** The part of stack `a` when `app` goes from image 1 to image 2. */
function update(app, { others = {}, stacks = {}, rollback = true, change = {}, health = undefined } = {}) {
  const host = new ModelHost();
  const version = (more) =>
    desiredHost({
      stacks: { a: { app: { ...app, ...more }, ...others }, ...stacks },
      volumes: { data: {}, other: {} },
      rollback,
    });
  host.apply(host.plan(version({ image: "app:1" })));
  for (const container of host.containers) container.health = health;
  const { changes, warnings } = host.plan(version({ image: "app:2", ...change })).stacks.get("prod/a");
  return { lines: changes.map(({ text }) => text), warnings };
}

test.for([
  [{}, {}, "start-first"],
  [{ ports: [{ target: 80 }] }, {}, "start-first"],
  [{ ports: [{ published: "80" }] }, { change: { ports: [{ published: "81" }] } }, "start-first"],
  [{ ports: [{ published: "80" }] }, {}, "stop-first, because it has the fixed host port 80"],
  [{ container_name: "x" }, {}, "stop-first, because it has a container_name"],
  [{ network_mode: "host" }, {}, "stop-first, because it uses the host's network"],
  [{ networks: { n: { ipv4_address: "10.0.0.2" } } }, {}, "stop-first, because it has a fixed address"],
  [{}, { change: { labels: { "traefik.enable": "true" } } }, "stop-first, because its Traefik labels change"],
  [{}, { change: { labels: { version: "2" } } }, "start-first"],
  [
    {},
    { others: { side: { image: "s", network_mode: "service:app" } } },
    "stop-first, because side joins its container",
  ],
  [mounting("data"), { rollback: "with-data" }, "stop-first, because the stack's data is copied while it is stopped"],
])("%j with %j is updated %s", ([app, options, order]) => {
  const line = update({ ...START_FIRST, ...app }, options).lines.find((each) => each.startsWith("recreate app"));
  expect(line.split("; ")[1]).toBe(order);
});

test.for([
  ["none", undefined, undefined, true],
  ["its own", { test: ["CMD", "true"] }, undefined, false],
  ["its image's", { interval: "1s" }, "healthy", false],
  ["one that is disabled", { disable: true }, "healthy", true],
  ["one that is NONE", { test: ["NONE"] }, "healthy", true],
])("whether start-first warns of a service whose health check is %s", ([, healthcheck, health, warns]) => {
  expect(update({ ...START_FIRST, healthcheck }, { health }).warnings).toEqual(
    warns ? [expect.stringContaining("app is updated start-first without a health check")] : [],
  );
});

test("start-first on a writable volume gets a warning", () => {
  expect(update({ ...START_FIRST, ...mounting("data") }, { health: "healthy" }).warnings).toEqual([
    "app is updated start-first, so two copies can write to data at once. That corrupts a database.",
  ]);
});

test("with data, the volumes of a service's dependencies are saved too, and no others", () => {
  const others = { db: { image: "db", ...mounting("data") }, unrelated: { image: "u", ...mounting("other") } };
  expect(update({ depends_on: { db: {} } }, { others, rollback: "with-data" }).lines).toEqual([
    "copy the data in data first, to put it back if the deploy fails",
    "recreate app: image app:1 -> app:2",
    "restart db: its data is copied while it is stopped",
  ]);
});

test.for([
  ["its user", () => ({}), []],
  ["a killed sync", (id) => ({ "undo/conf": { projects: ["a"], running: [id] } }), ["data"]],
  ["a killed snapshot", (id) => ({ "stopped/data": [id] }), ["data"]],
  [
    "a killed change of a network",
    (id) => ({ "networks/n": { rejoin: { attachments: [], restarting: [id] } } }),
    ["data"],
  ],
  ["a killed deploy", () => ({ "rollbacks/a": { containers: [], savedVolumes: [] } }), ["data"]],
])("the data that is saved when %s has stopped the stack", ([, entriesFor, saved]) => {
  const host = new ModelHost();
  const version = (image) =>
    desiredHost({
      stacks: { a: { app: { image, ...mounting("data") } } },
      volumes: { data: {} },
      rollback: "with-data",
    });
  host.apply(host.plan(version("app:1")));
  const [container] = host.containers;
  container.state = "exited";
  for (const [key, entry] of Object.entries(entriesFor(container.id))) host.entries.set(key, entry);
  expect(host.plan(version("app:2")).stacks.get("prod/a").plan.savedVolumes).toEqual(saved);
});

test("a volume that another stack writes to is not rolled back", () => {
  const stacks = { b: { writer: { image: "w", ...mounting("data") } } };
  expect(update(mounting("data"), { stacks, rollback: "with-data" })).toEqual({
    lines: ["recreate app: image app:1 -> app:2"],
    warnings: ["a failed deploy does not roll data back, because b-writer-1 can write to it too"],
  });
});

test("two filesets' reloads add up, and a restart covers them", () => {
  const [hup, command] = [{ reloads: ["SIGHUP"] }, { reloads: [["nginx", "-s", "reload"]] }];
  expect(mergeOwed({ a: hup, b: hup, c: "restart" }, { a: command, b: hup, c: hup })).toEqual({
    a: { reloads: [...hup.reloads, ...command.reloads] },
    b: hup,
    c: "restart",
  });
});

test("log lines that differ only in their times are folded", () => {
  const crash = (second) => `2026/01/01 10:00:0${second} starting\n2026/01/01 10:00:0${second}.5 port 80 is taken\n`;
  expect(
    quoteLog(`${crash(1) + crash(2) + crash(3)}port 81 is taken`)
      .split("\n")
      .slice(1),
  ).toEqual([
    "  | 2026/01/01 10:00:03 starting (3 times)",
    "  | 2026/01/01 10:00:03.5 port 80 is taken (3 times)",
    "  | port 81 is taken",
  ]);
});
