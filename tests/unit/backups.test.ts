import { expect, test } from "vitest";
import { chooseBackup } from "../../provider/backups/catalog";
import { pingAddress } from "../../provider/backups/ping";
import { dueTime, healthOf } from "../../provider/backups/schedule";
import { load } from "../rig/folder";

const manifest = (backup, volume = "{}") => `identifier: t
discovery: false
contexts: { a: { volumes: { data: ${volume} } }, b: {} }
backups: { n: ${JSON.stringify({ repository: "/r", secrets: { RESTIC_PASSWORD: "x" }, volumes: ["a/data"], ...backup })} }`;

test.for([
  [{ schedule: "3 am" }, '"3 am" is no schedule: it does not have five fields'],
  [{ schedule: "61 * * * *" }, /is no schedule: .*61/],
  [{ schedule: "0 0 31 2 *" }, "that time never comes"],
  [{ schedule: "@daily", timezone: "Mars/Base" }, "is no time zone"],
  [{ repository: "backups" }, "or an absolute path on the host"],
  [{ volumes: ["a/data", "b/data"] }, "is in the contexts a and b"],
  [{ volumes: ["data"] }, "must have the form context/name"],
  [{ volumes: [] }, 'needs "stacks", "volumes" or "dumps"'],
  [{ stacks: ["a/shop"] }, 'no such stack "a/shop"'],
  [{ exclude: ["./cache"] }, 'it takes "stacks"'],
  [{ restore: "always" }, /missing.*never/],
  [{ keep: { daily: 0 } }, "must be a whole number of at least 1"],
  [{ secrets: "absent.env" }, "absent.env does not exist"],
  [
    { dumps: { "../x": { stack: "a/db", service: "s", command: ["c"] } } },
    /the name of a dump.*no such stack "a\/db"/s,
  ],
])("the backup %j is refused", ([backup, message]) => {
  expect(() => load(manifest(backup))).toThrow(message);
});

test.for([
  ["{ restore_from: { backup: m } }", 'no such backup "m"'],
  ["{ move_from: c }", 'there is no other context "c"'],
  ["{ move_from: b, restore_from: x }", "either by"],
])("the volume %s is refused", ([volume, message]) => {
  expect(() => load(manifest({}, volume))).toThrow(message);
});

test("a volume's own consistency beats the backup's", () => {
  const { backups } = load(
    manifest({ consistency: "stop", volumes: ["a/data", "a/web_rows"] }, "{ consistency: live }"),
  );
  expect(backups[0].settings.volumes.map(({ consistency }) => consistency)).toEqual(["live", "stop"]);
});

const at = (time) => Date.parse(`2026-${time}:00Z`);
const recordOf = (since, started) => {
  const run = started && { startedAt: at(started), endedAt: at(started) + 60_000 };
  return { get: (kind) => (kind === "schedules" ? { since: at(since) } : run && { last: run, lastSuccess: run }) };
};

test("a run is due after the last one, in its time zone, and overdue an hour later", () => {
  const backup = { name: "n", schedule: "0 3 * * *", timezone: "Europe/Berlin" };
  expect(dueTime(backup, recordOf("01-10T12:00"))).toBe(at("01-11T02:00"));
  const record = recordOf("01-10T12:00", "03-28T02:00");
  expect(dueTime(backup, record)).toBe(at("03-29T01:00"));
  expect(["03-29T01:59", "03-29T02:01"].map((now) => healthOf(backup, record, at(now)).overdue)).toEqual([false, true]);
});

test.for([
  ["2026-01-02", "bb"],
  ["2026-01-02 03:00", "bb"],
  ["2026-01-02 02:59:59", "aa"],
  ["2026-01-02T03:30:00+01:00", "aa"],
  ["aaaa", "aa"],
])("--at %s", ([text, id]) => {
  const all = [
    { id: "aaaa", time: "2026-01-01T03:00:00.5Z" },
    { id: "bbbb", time: "2026-01-02T03:00:00.5Z" },
    { id: "cccc", time: "2026-01-03T00:00:00Z" },
  ];
  expect(chooseBackup(all, "x", text).id).toBe(id + id);
});

test("a failure's ping suits both kinds of monitor", () => {
  const failed = ["https://m.test/id/", "https://m.test/push/id?status=up&msg=OK"].map(
    (url) => pingAddress(url, false).href,
  );
  expect(failed).toEqual(["https://m.test/id/fail", "https://m.test/push/id?status=down&msg=OK"]);
});
