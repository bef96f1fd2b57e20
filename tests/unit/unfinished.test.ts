/** What the record says of unfinished work, and what a deploy makes of that. */
import { expect, test } from "vitest";
import { cautiousEntry, formatEntry, parseEntry } from "../../provider/host/stored-entries";
import { listUnfinished, whyStaysStopped } from "../../provider/host/unfinished";
import { desiredHost, ModelHost, OURS } from "../rig/model-host";

const recordOf = (entries) => ({
  get: (kind, name) => entries[`${kind}/${name}`],
  all: (kind) =>
    Object.entries(entries).flatMap(([key, value]) =>
      key.startsWith(`${kind}/`) ? [[key.slice(kind.length + 1), value]] : [],
    ),
});
const stopped = { "stopped/data": ["1"] };
const RESTORE = "dockform volume restore --force --stop-containers --create prod/data";

test.for([
  [{ "rollbacks/web": { phase: "deploying" } }, "web: a deploy has not finished"],
  [{ "stacks/web": { key: "prod/web", unsettled: ["app"] } }, "prod/web: a deploy has not finished"],
  [{ "rollbacks/web": { phase: "rolling back" } }, "web: a rollback has not finished"],
  [{ "volumes/data": { unfilled: true } }, "because filling it has not finished"],
  [{ "volumes/data": { unfilled: true }, "moves/data": { state: "copying" } }, "because its move has not finished"],
  [{ "moves/data": { state: "copied" } }, "its move has not finished"],
  [{ "filesets/conf": { inFlight: ["a"] } }, "a sync into volume conf"],
  [{ "restarts/web": { 1: "restart" } }, "has yet to come up with its changed files"],
  [{ "networks/edge": { rejoin: {} } }, "the recreation of network edge"],
  [stopped, "db is stopped for work on data"],
  [
    { ...stopped, "movedAway/data": { to: "new" } },
    "db stays stopped, because data has been copied to new, where its services may be writing",
  ],
  [{ "damaged/stacks/web": true }, "the host's record is damaged, as after a power cut: stacks/web"],
  [{ "newHosts/prod": {} }, "context prod has not finished changing", "pulumi up"],
  [{ "restores/data": { unfinished: { safety: "my old.tar.zst" } } }, "was cut short", `${RESTORE} 'my old.tar.zst'`],
  [
    { "restores/data": { unfinished: { safety: "old.tar", from: { path: "new.tar" } } } },
    "old data is in old.tar",
    `${RESTORE} new.tar`,
  ],
  [
    { "restores/data": { unfinished: { from: { backup: "nightly", id: "0123456789", volume: "db" } } } },
    "was cut short",
    "dockform backup restore --force --stop-containers --create --at 01234567 --source db nightly prod/data",
  ],
  [{ "restores/data": cautiousEntry("restores/data") }, "may have been cut short", `${RESTORE} latest`],
])("%j is unfinished work", ([entries, text, command = "dockform apply"]) => {
  const containers = [{ id: "1", name: "db", state: "exited", volumes: [], binds: [] }];
  expect(listUnfinished(recordOf(entries), containers, "prod")).toEqual([
    { text: expect.stringContaining(text), command },
  ]);
});

test("entries whose work has ended, or whose containers have gone, are not", () => {
  const entries = {
    ...stopped,
    "restarts/web": { 2: "restart" },
    "restores/data": { done: ["a"] },
    "moves/data": { state: "done" },
  };
  expect(listUnfinished(recordOf(entries), [{ id: "1", state: "running" }], "prod")).toEqual([]);
});

test.for([
  [{}, false],
  [{ "restores/data": { unfinished: {} } }, true],
  [{ "volumes/data": { unfilled: true } }, true],
  [{ "rollbacks/web": { phase: "restoring data", savedVolumes: ["data"] } }, true],
  [{ "rollbacks/web": { phase: "rolling back", savedVolumes: ["data"] } }, false],
  [{ "movedAway/data": { to: "new" } }, true],
  [{ "movedAway/other": { to: "new" } }, false],
  [{ "movedAway/logs": { to: "new" } }, true],
  [{ "restores/logs": { unfinished: {} } }, true],
])("with %j, held containers stay stopped: %s", ([entries, stays]) => {
  const container = { name: "db", state: "exited", volumes: ["logs"], binds: [] };
  expect(Boolean(whyStaysStopped(recordOf({ ...stopped, ...entries }), "data", container))).toBe(stays);
});

test.for([
  ["a stack that is declared", { project: "a" }, OURS, {}, ["data"]],
  ["someone else", {}, {}, {}, ["data"]],
  ["a stack that has left for another host", { project: "gone" }, OURS, {}, []],
  ["someone else, after a move", { volumes: ["logs"] }, {}, { "movedAway/logs": { to: "new" } }, []],
  [
    "a stack that is declared here again after a move",
    { project: "a" },
    OURS,
    { "movedAway/data": { to: "new" } },
    ["data"],
  ],
  [
    "a stack that stays without the moved volume",
    { project: "a", volumes: ["logs"] },
    OURS,
    { "movedAway/logs": { to: "new" } },
    [],
  ],
  ["a stack, on half a restore", { project: "a" }, OURS, { "restores/data": { unfinished: {} } }, []],
])("a deploy decides on the held container of %s", ([, more, labels, entries, releases]) => {
  const host = new ModelHost();
  host.addContainer("db", labels, { ...more, id: "1", state: "exited" });
  host.entries = new Map(Object.entries({ ...stopped, ...entries }));
  const web = { image: "app", volumes: [{ type: "volume", source: "data", target: "/v" }] };
  expect(host.plan(desiredHost({ stacks: { a: { web } }, volumes: { data: {} } })).unfinished.releases).toEqual(
    releases,
  );
});

test.for([
  [{}, "deploying"],
  [{ isRollingBack: true }, "rolling back"],
  [{ isRollingBack: true, isRestoringData: true }, "restoring data"],
  [{ isRollingBack: true, isOver: true }, "over"],
  [{ isRestoringData: true, isOver: true }, "restoring data"],
])("a point that is stored with %j is %s, and stays so", ([flags, phase]) => {
  const { value } = parseEntry("rollbacks/web", JSON.stringify({ format: 1, value: { savedAt: 1, ...flags } }));
  expect(value).toEqual({ savedAt: 1, phase });
  expect(parseEntry("rollbacks/web", formatEntry("rollbacks/web", value)).value).toEqual(value);
});

test("a file that is cut anywhere is damaged, and a removed entry is not", () => {
  const text = formatEntry("stopped/data", ["1"]);
  const damaged = ["\0".repeat(text.length), "null", "{}", ...[...text].map((_, length) => text.slice(0, length))];
  for (const each of damaged) expect(parseEntry("stopped/data", each)).toBeUndefined();
  expect(parseEntry("stopped/data", formatEntry("stopped/data", undefined))).toEqual({ format: 1, value: null });
});

test("a volume or a network that has left the manifest stays if its entry is damaged", () => {
  const host = new ModelHost();
  host.volumes.set("old", { name: "old", labels: OURS, driver: "local", options: {} });
  host.addNetwork("old", OURS);
  const removed = () => host.plan(desiredHost({})).orphans.removal;
  expect(removed()).toMatchObject({ volumes: [{ name: "old" }], networks: [{ name: "old" }] });
  for (const key of ["volumes/old", "networks/old"]) host.entries.set(key, cautiousEntry(key));
  expect(removed()).toMatchObject({ volumes: [], networks: [] });
});
