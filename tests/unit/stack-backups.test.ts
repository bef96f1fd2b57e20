import { expect, test, vi } from "vitest";
import { chooseFor, isConsistent, patternOf, repositoryEntry } from "../../provider/backups/catalog";
import { coveredData, labelOfStored } from "../../provider/backups/coverage";
import { Complaints, ResticFailed } from "../../provider/backups/failures";
import { patternFor } from "../../provider/backups/parent";
import { AT_WORK, StorageWatch } from "../../provider/backups/storage-watch";
import { fileOfKey, keyOfFile } from "../../provider/host/stored-entries";
import { planHost } from "../../provider/plan/plan-host";
import { desiredHost, ModelHost } from "../rig/model-host";

test.for([
  ["./db", "/stacks/shop/db"],
  [".", "/stacks/shop"],
  ["./.hidden/a b", "/stacks/shop/.hidden/a b"],
  ["../media", "/stacks/shop^/media"],
  ["../..", "/stacks/shop^^"],
  ["../..data", "/stacks/shop^/..data"],
])("the folder %s is stored as %s on any host", ([path, storedAs]) => {
  expect(coveredData("prod/shop", { name: "/anywhere", path }).storedAs).toBe(storedAs);
  expect(labelOfStored(storedAs)).toBe(`shop:${path}`);
});

test("a folder's entry has a file in the record, and other entries keep theirs", () => {
  const keys = ["stopped//srv/db", "stopped/data"];
  expect(keys.map(fileOfKey)).toEqual(["stopped/%/srv/db", "stopped/data"]);
  expect(keys.map(fileOfKey).map(keyOfFile)).toEqual(keys);
});

test("names stay text in restic's patterns", () => {
  expect(patternOf("/stacks/a/[x]*")).toBe("/stacks/a/\\[x\\]\\*");
  expect(["1 /dockform/v/$HOME [1]/ü.db", "rest of a name"].flatMap(patternFor)).toEqual([
    "/dockform/v/*HOME*1*/*.db*",
  ]);
});

test("only its tag makes a backup consistent", () => {
  const tags = [["n", "consistent"], ["n", "unproven"], ["n", "changed-during-copy"], ["n"]];
  expect(tags.map((each) => isConsistent({ tags: each }))).toEqual([true, false, false, undefined]);
});

const stored = (id, paths, ...tags) => ({ id, time: `2026-01-0${id[0]}T03:00:00Z`, paths, tags });
const [DATA, DB] = ["/dockform/data", "/stacks/shop/db"];

test("a backup of new data is taken only by its ID", () => {
  const all = [stored("1111", [DATA, DB]), stored("2222", [DATA, DB], `new-data:${DB}`)];
  const choose = (storedAs, at) => chooseFor(all, [{ label: "x", storedAs }], at).id;
  expect([choose(DB), choose(DB, "2026-01-09"), choose(DB, "2222"), choose(DATA)]).toEqual([
    "1111",
    "1111",
    "2222",
    "2222",
  ]);
});

test.for([
  [10, "subprocess ssh: Unauthorized access is forbidden", "missing"],
  [11, "", "locked"],
  [
    1,
    "Fatal: unable to open config file: Stat: Access Denied.\nIs there a repository at the following location?",
    "denied",
  ],
  [1, "Fatal: unable to open config file: Stat: 500\nIs there a repository at the following location?", undefined],
  [1, "Fatal: unable to open config file: Stat: stat /repository/config: no such file or directory", "missing"],
  [1, '{"message_type":"exit_error","code":1,"message":"Fatal: write: no space left on device"}', "full"],
])("restic's exit code %i with %j means %s", ([code, text, reason]) => {
  const complaints = new Complaints();
  for (const line of text.split("\n")) complaints.add(line);
  expect(new ResticFailed({ repository: "/r" }, code, complaints).reason).toBe(reason);
});

test("storage that recovers is waited for, and one call that keeps failing is not", async () => {
  vi.useFakeTimers();
  const ask = vi.fn(async () => undefined);
  const watch = new StorageWatch(AT_WORK, () => new Error("failing"), ask);
  const after = async (seconds, line) => {
    await vi.advanceTimersByTimeAsync(seconds * 1000);
    watch.noteComplaint(line);
    return watch.signal.aborted;
  };
  const [failed, mended] = [
    "Save(<data/1>) returned error, retrying after 1s: 503",
    "Save(<data/1>) operation successful after 1 retries",
  ];
  const outcomes = [
    await after(0, failed),
    await after(20, mended),
    await after(20, failed),
    await after(20, failed),
    await after(20, failed),
  ];
  watch.end();
  vi.useRealTimers();
  expect([outcomes, ask.mock.calls.length]).toEqual([[false, false, false, false, true], 2]);
});

/** The stack `shop` writes to the declared volume `data` and to `./db`. The repository has both, unless `answer` differs. */
function planFor(
  { restoresMissing = true, answer = { backups: [stored("1111", [DATA, DB])] }, folder = "missing" },
  prepare = () => {},
) {
  const desired = desiredHost({ stacks: { shop: { app: { image: "x" } } }, volumes: { data: {} } });
  const stacks = { keys: ["prod/shop"], exclude: [], consistency: "pause", volumes: [] };
  const spec = { name: "nightly", context: "prod", repository: "/r", volumes: [], dumps: [], stacks, restoresMissing };
  desired.contexts[0].stacks[0].desired.data = [{ name: "data" }, { name: "/srv/db", path: "./db" }];
  desired.contexts[0].backups = [{ name: "nightly", selected: true, desired: { spec } }];
  const host = new ModelHost();
  prepare(host, spec);
  const plan = planHost(desired, {
    ...host.observe(),
    dataFolders: new Map([["/srv/db", folder]]),
    repositories: new Map([["nightly", answer]]),
  });
  return { ...plan, filled: [...plan.fills.keys()], warnings: plan.backups.get("prod/nightly").warnings.join("\n") };
}

test("a new host fills a declared volume through its own resource, and a folder through its stack", () => {
  const { volumes, stacks, warnings } = planFor({});
  expect(volumes.get("prod/data").changes[0].text).toBe(
    "create volume, and fill it from backup nightly 1111 of 2026-01-01 03:00:00 UTC",
  );
  expect(stacks.get("prod/shop").changes[0].text).toBe(
    "fill shop:./db from backup nightly 1111 of 2026-01-01 03:00:00 UTC",
  );
  expect(warnings).toBe("");
});

const withVolume = (host) => host.volumes.set("data", { name: "data", labels: {}, driver: "local", options: {} });

test.for([
  ["a volume that exists", {}, withVolume, ["/srv/db"]],
  ["a folder with files", { folder: "filled" }, undefined, ["data"]],
  ["an empty folder", { folder: "empty" }, undefined, ["data", "/srv/db"]],
  [
    "an empty folder in use",
    { folder: "empty" },
    (host) => host.addContainer("c", {}, { boundPaths: ["/srv/db"] }),
    ["data"],
  ],
  [
    "a fill that was cut short",
    { folder: "filled" },
    (host) => host.entries.set("volumes//srv/db", { unfilled: true }),
    ["data", "/srv/db"],
  ],
  ["a single file", { folder: "file" }, undefined, ["data"]],
  ["no restore key", { restoresMissing: false }, undefined, []],
])("what is filled, with %s", ([, settings, prepare, filled]) => {
  expect(planFor(settings, prepare).filled).toEqual(filled);
});

test("a repository that cannot be asked, or that has gone, is not taken for an empty one", () => {
  const [down, absent] = [{ failure: "down" }, { failure: "absent", isMissing: true }];
  const hasWritten = (host, spec) => host.entries.set("backups/nightly", { repository: repositoryEntry(spec) });
  expect(planFor({ answer: down }).problems).toEqual([expect.stringContaining("has data for data, shop:./db: down")]);
  expect(planFor({ answer: absent }, hasWritten).problems).toHaveLength(1);
  expect(planFor({ answer: absent })).toMatchObject({
    problems: [],
    warnings: expect.stringContaining("will start empty"),
  });
  expect(planFor({ answer: down, restoresMissing: false })).toMatchObject({
    problems: [],
    warnings: expect.stringContaining("cannot tell"),
  });
});

test("data that has started empty is pointed out once the right repository is named", () => {
  const warningsWith = (history) =>
    planFor({ folder: "filled" }, (host) => {
      withVolume(host);
      host.entries.set("histories/data", history);
    }).warnings;
  expect(warningsWith(undefined)).toContain("the repository has data for data, shop:./db, but this host has its own");
  expect(warningsWith({ wasFilled: true })).toContain("the repository has data for shop:./db, but");
});
