/** What "npm run fuzz" has found, and its siblings. */
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { layerEventIn } from "../../provider/compose/progress";
import { framesOf, linesOf } from "../../provider/docker/frames";
import { progressOf } from "../../provider/docker/images";
import { parseDotenv } from "../../provider/secrets/dotenv";
import { keysOf } from "../../provider/secrets/keys";
import { packFiles } from "../../provider/system/tar";
import { withOwners } from "../../provider/system/tar-owners";

const stream = (...chunks) => Readable.from(chunks.map((chunk) => Buffer.from(chunk)));

test.for([
  ["A=first\nhunter2==\nB=second\nhunter2==", "s.env:4: this variable is set twice"],
  ['A: hunter2="x', "s.env:1: the value of this variable opens a quote"],
  ['A hunter2="x', "s.env:1: the value of this variable opens a quote"],
])("a piece of a value is not taken for a name in %j", ([text, message]) => {
  expect(() => parseDotenv(text, "s.env")).toThrow(message);
});

test("nor is it in a warning", () => {
  expect(parseDotenv("A: hunter2=x # y", "s.env").warnings).toEqual([
    expect.stringContaining("s.env:1: the value of this variable ends in"),
  ]);
});

test("damaged notes of sops name no key", () => {
  const notes = "sops_age__list_0__map_recipient__map_a=1\nsops_shamir_threshold__map_a=1";
  expect(keysOf(notes, "s.env")).toMatchObject({
    threshold: 1,
    groups: [[{ kind: "age", id: "" }, expect.anything()]],
  });
});

test.for([
  ["a negative size", { size: "-1000" }],
  ["an extended header of a negative size", { size: "-1000", flag: "x" }],
  ["an extended header of gigabytes", { size: "77777777777", flag: "x" }],
  ["a record of a negative length", { flag: "x", body: "-1 uid=5\n" }],
  ["an owner past all numbers", { flag: "x", body: `25 uid=${"9".repeat(17)}\n` }],
  ["a size past all numbers", { flag: "x", body: `25 size=${"9".repeat(16)}\n` }],
])("an archive with %s is refused", async ([, { size, flag = "0", body = "" }]) => {
  const archive = packFiles([
    [{ path: "a" }, body],
    [{ path: "b" }, ""],
  ]);
  archive.write(flag, 156);
  if (size) archive.fill(0, 124, 136).write(size, 124);
  await expect(Array.fromAsync(withOwners(stream(archive), (owner) => owner))).rejects.toThrow("an impossible number");
});

test.for(["hunter2", "null", '{"status":hunter2}'])("a pull's progress of %s is refused unquoted", async (line) => {
  await expect(progressOf(stream(`${line}\n`))).rejects.toThrow(/^the daemon's report of its progress is damaged$/);
});

test("a frame without an end is refused", async () => {
  const header = [1, 0, 0, 0, 255, 255, 255, 255];
  await expect(Array.fromAsync(framesOf(stream(header, Buffer.alloc(5_000_000))))).rejects.toThrow("is damaged");
});

test("a line without an end is cut, and the next one is whole", async () => {
  const lines = linesOf(stream("abc", "defg", "hij\nk", "lmno\n\np"), 5);
  expect(await Array.fromAsync(lines)).toEqual(["abcde…", "klmno", "", "p"]);
});

test("a layer's line is read however it is padded", () => {
  const padded = (rest) => layerEventIn(` 0123456789ab Downloading${" ".repeat(100_000)}${rest}`);
  expect(padded("[=>  ]  1.5kB/2MB ")).toEqual({
    id: "0123456789ab",
    status: "Downloading",
    current: 1500,
    total: 2e6,
  });
  expect(padded("!").id).toBeUndefined();
});
