import { readdirSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { gzipSync, zstdCompressSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { excluding, normalisePatterns } from "../../provider/filesets/exclude";
import { formatIndex, refuseTooMany } from "../../provider/filesets/index-file";
import { sha256 } from "../../provider/system/digest";
import { findProgram } from "../../provider/system/programs";
import { packFiles, TarScanner, withoutSpans } from "../../provider/system/tar";
import { withOwners } from "../../provider/system/tar-owners";
import { warningBeforeRestore } from "../../provider/volumes/snapshots/changes";
import { specHash } from "../../provider/volumes/snapshots/sidecar";
import {
  applyRetention,
  draftPath,
  latestSnapshot,
  listSnapshots,
  publish,
} from "../../provider/volumes/snapshots/store";
import { verifyArchive } from "../../provider/volumes/snapshots/verify";
import { folder } from "../rig/folder";

const file = (path, text = "") => ({ path, size: text.length, sha256: sha256(text) });

test("the tree hash and the spec hash are the Go CLI's", () => {
  const index = JSON.parse(formatIndex([file("sub/b.txt"), file("a.txt", "hello\n")], "/", []));
  expect(index.tree_hash).toBe("0e4b80ec3759fb6bbcccc73d670615066a49bb550b7a75ab1bd23572a2e602e1");
  expect(specHash({ name: "v", driver: "local", options: {}, labels: { "io.dockform.identifier": "demo" } })).toBe(
    "bc136d5d",
  );
});

test("an index is sorted by bytes, not by UTF-16 units", () => {
  const { files } = JSON.parse(formatIndex([file("😀"), file("～")], "/", []));
  expect(files.map(({ path }) => path)).toEqual(["～", "😀"]);
});

test("a fileset whose index could not be read again is refused", () => {
  const files = (amount) => Array(amount).fill(file("assets/images/2026/12/a-long-name.jpeg"));
  expect(() => refuseTooMany(files(800_000))).not.toThrow();
  expect(() => refuseTooMany(files(900_000))).toThrow("the index of its 900000 files is larger than the 128 MiB");
});

test.for([
  ["*.tmp", ["a.tmp", ".tmp"], ["d/a.tmp", "a.TMP"]],
  ["**/*.tmp", ["a.tmp", ".d/e/a.tmp"], ["a.tmpl"]],
  ["cache/", ["cache/a", "cache/d/.a"], ["d/cache/a"]],
  ["{a,b}.[ch]", ["a.c", "b.h"], ["c.c"]],
  ["[!a].c", ["b.c"], ["a.c"]],
  ["!keep", ["!keep"], ["other"]],
  ["a(1)|b+", ["a(1)|b+"], ["a1", "b"]],
  ["/a", [], ["a"]],
  ["./a", [], ["a"]],
])("exclude %s", ([pattern, matching, others]) => {
  expect([...matching, ...others].filter(excluding(normalisePatterns([pattern])))).toEqual(matching);
});

describe.for(["the zstd program", "Node's own zstd"])("verifying with %s", (codec) => {
  const body = Array.from({ length: 4000 }, (_, at) => sha256(String(at))).join("");
  const tar = packFiles([
    [{ path: "./a" }, body],
    [{ path: "./b" }, "b"],
  ]);
  const whole = zstdCompressSync(tar);
  const entries = (...headers) => zstdCompressSync(packFiles(headers.map((header) => [header, ""])));
  const link = (type, path, linkpath) => ({ type, path, linkpath });
  const verify = (bytes, more = {}) => {
    if (codec !== "the zstd program") vi.stubEnv("PATH", "");
    return verifyArchive(join(folder({ "s.tar.zst": bytes, ...more }), "s.tar.zst"));
  };

  test("a whole archive passes", async () => {
    expect(await verify(whole)).toMatchObject({ fileCount: 2, bytes: tar.length, checksum: sha256(whole) });
  });

  test("one in several frames passes with the program, and is never taken for its first frame", async () => {
    const frames = Buffer.concat([tar.subarray(0, 9000), tar.subarray(9000)].map((part) => zstdCompressSync(part)));
    const files = await verify(frames).then(
      ({ fileCount }) => fileCount,
      () => "refused",
    );
    expect(codec === "the zstd program" && findProgram("zstd") ? [2] : [2, "refused"]).toContain(files);
  });

  test.for([
    ["empty", Buffer.alloc(0), "it is empty"],
    ["cut short", whole.subarray(0, whole.length / 2), ""],
    ["cut between two entries", zstdCompressSync(tar.subarray(0, 512 + body.length)), "ends early"],
    ["gzip", gzipSync(tar), "not compressed with zstd"],
    ["a plain tar", tar, "not compressed with zstd"],
    ["no tar inside", zstdCompressSync(body), ""],
    ["a path that climbs", entries({ path: "a/../../b" }), "would leave the volume"],
    ["an absolute path", entries({ path: "/etc/a" }), "would leave the volume"],
    ["a path through a link", entries(link("SymbolicLink", "l", "/etc"), { path: "./l/a" }), "would leave the volume"],
    ["a hard link out", entries(link("Link", "l", "../a")), "would leave the volume"],
  ])("refuses one that is %s", async ([, bytes, cause]) => {
    await expect(verify(bytes)).rejects.toThrow(new RegExp(`damaged or unsafe: .*${cause}`));
  });

  test.for(["s.json", "s.tar.json"])("refuses one whose checksum is not that in %s", async (sidecar) => {
    await expect(verify(whole, { [sidecar]: '{"checksum":{"tar_zst":"00"}}' })).rejects.toThrow("its checksum");
  });

  test.for(["", '{"checksum":{"tar', "null", "[]", '{"checksum":"00"}'])("refuses the sidecar %j", async (text) => {
    await expect(verify(whole, { "s.json": text })).rejects.toThrow(/s\.json is damaged.*delete that file/);
  });
});

test("links can be cut out of an archive, however it is split into chunks", async () => {
  const entries = fc.array(
    fc.record({ link: fc.boolean(), name: fc.integer({ min: 1, max: 300 }), size: fc.nat(1500) }),
    { minLength: 1 },
  );
  const pack = (all) =>
    packFiles(
      all.map(({ link, name, size }) => [
        { path: "n".repeat(name), mtime: new Date(0), ...(link && { type: "SymbolicLink", linkpath: "x" }) },
        link ? "" : "b".repeat(size),
      ]),
    );
  const property = fc.asyncProperty(entries, fc.integer({ min: 100, max: 3000 }), async (all, step) => {
    const [archive, spans] = [pack(all), []];
    const chunks = Array.from({ length: Math.ceil(archive.length / step) }, (_, at) =>
      archive.subarray(at * step, (at + 1) * step),
    );
    const scanner = new TarScanner(({ type }, span) => type === "SymbolicLink" && spans.push(span));
    for (const chunk of chunks) scanner.push(chunk);
    scanner.end();
    expect(
      Buffer.concat(await Array.fromAsync(withoutSpans(chunks, spans))).equals(pack(all.filter(({ link }) => !link))),
    ).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test("snapshots of one second get names in order, and retention spares final, safety and other projects' ones", () => {
  const root = folder({ "notes.txt": "" });
  const now = new Date();
  const paths = ["final", undefined, undefined, undefined, "safety"].map((kind) => {
    const draft = draftPath(root);
    writeFileSync(draft, "");
    return publish(draft, now, { spec_hash: "ab", kind });
  });
  const theirs = join(root, "2020-01-01T00-00-00Z__spec-cd");
  writeFileSync(`${theirs}.tar.zst`, "");
  writeFileSync(`${theirs}.json`, '{"labels":{"io.dockform.identifier":"other"}}');
  expect(paths).toEqual([...new Set(paths)].sort());
  expect(latestSnapshot(listSnapshots([root])).path).toBe(paths[3]);
  expect(applyRetention(paths[3], 2)).toEqual([paths[1]]);
  expect(readdirSync(root).filter((name) => !name.endsWith(".json"))).toEqual([
    ...[`${theirs}.tar.zst`, ...paths.toSpliced(1, 1)].map((path) => basename(path)),
    "notes.txt",
  ]);
});

test("changing a tar stream's owners changes nothing else, however the stream is cut", async () => {
  const id = fc.oneof(fc.nat(70_000), fc.integer({ min: 2_000_000, max: 2 ** 32 - 2 }));
  const file = fc.record({
    path: fc.stringMatching(/^[a-zü]{1,150}$/, { size: "max" }),
    uid: id,
    gid: id,
    body: fc.string({ maxLength: 1200, size: "max" }),
  });
  const swap = ({ uid, gid }) => ({ uid: gid, gid: uid });
  const property = fc.asyncProperty(
    fc.array(file, { minLength: 1 }),
    fc.integer({ min: 1, max: 2000 }),
    async (files, step) => {
      const archive = packFiles(files.map(({ body, ...header }) => [header, body]));
      const chunks = Array.from({ length: Math.ceil(archive.length / step) }, (_, at) =>
        archive.subarray(at * step, (at + 1) * step),
      );
      const seen = [];
      const scanner = new TarScanner(
        ({ path, uid, gid }) => seen.push({ path, uid, gid, body: "" }),
        (data) => (seen.at(-1).body += Buffer.from(data).toString()),
      );
      for await (const chunk of withOwners(chunks, swap)) scanner.push(chunk);
      scanner.end();
      expect(seen).toEqual(files.map((each) => ({ ...each, ...swap(each) })));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test("a partial snapshot is never the latest, one with a damaged sidecar is not guessed at, and both are kept", () => {
  const sidecars = ["{}", "{", "{}", '{"partial":true}'];
  const name = (day) => `2020-01-0${day + 1}T00-00-00Z__spec-ab`;
  const files = sidecars.flatMap((text, day) => [
    [`${name(day)}.tar.zst`, ""],
    [`${name(day)}.json`, text],
  ]);
  const all = listSnapshots([folder(Object.fromEntries(files))]);
  expect(latestSnapshot(all)).toBe(all[2]);
  expect(() => latestSnapshot(all.slice(0, 2))).toThrow("cannot tell which snapshot is the latest");
  expect(warningBeforeRestore(all[3].path)).toContain("half-restored");
  expect(applyRetention(all[2].path, 1)).toEqual([all[0].path]);
});
