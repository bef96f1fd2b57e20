import { createHash, randomBytes } from "node:crypto";
import { chmodSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, FIRST_HOST, NEEDS_RIG, Project } from "../rig/project";
import { proxy } from "../rig/servers";

const LISTING = "find . -mindepth 1 ! -name .dockform-index.json | sort";

/** A fileset `files` of the context, from the folder `src` into the volume `files§`. */
function fileset(files: Record<string, unknown>, fields: object = {}, host = FIRST_HOST) {
  const p = new Project({}, host);
  const source = (changed: Record<string, unknown>) =>
    p.write(Object.fromEntries(Object.entries(changed).map(([path, content]) => [`src/${path}`, content])));
  const declare = (changed: object, context: object = {}) =>
    p.manifest({ filesets: { files: { source: "src", target_volume: "files§", ...changed } }, ...context });
  mkdirSync(p.path("src"));
  source(files);
  declare(fields);
  return { p, source, declare, direct: new Direct(p), inside: (script: string) => p.inVolume("files§", script) };
}

test("the index is the Go CLI's, and excluded files, links and empty folders stay out", async () => {
  const files = { "a.txt": "hello\n", "sub/b.txt": "", "x.tmp": "", "cache/deep/c": "" };
  const { p, direct, inside } = fileset(files, { exclude: [" cache/ ", "*.tmp"], target_path: "/etc/app" });
  symlinkSync("a.txt", p.path("src/link"));
  mkdirSync(p.path("src/empty"));
  expect(await direct.converge()).toEqual([
    "default/files§ create volume",
    "default/files upload 2 files (6 B) to volume files§",
  ]);
  const [listing, index] = (await inside(`${LISTING}; echo ---; cat .dockform-index.json`)).split("\n---\n");
  expect(listing).toBe("./a.txt\n./sub\n./sub/b.txt");
  expect(JSON.parse(index)).toMatchObject({
    target_path: "/etc/app",
    exclude: ["*.tmp", "cache/**"],
    tree_hash: "0e4b80ec3759fb6bbcccc73d670615066a49bb550b7a75ab1bd23572a2e602e1",
  });
});

test("only changed files are sent, and the application's own are left alone", async () => {
  const { p, source, declare, direct, inside } = fileset({
    big: randomBytes(1e6),
    "nginx.conf": "1",
    "old.conf": "",
    "d/old": "",
  });
  await direct.up();
  await inside("echo mine > d/written");
  source({ "nginx.conf": "2", "old.conf": null, d: null });
  const wire = await proxy(p.host);
  declare({}, { host: `tcp://127.0.0.1:${wire.port}` });
  expect(await direct.converge()).toEqual(["default/files update nginx.conf, delete d/old, old.conf"]);
  expect(wire.sent).toBeLessThan(500_000);
  expect(await inside(`${LISTING}; cat nginx.conf`)).toBe("./big\n./d\n./d/written\n./nginx.conf\n2");
});

test.for(EACH_DOCKER)(
  "any sequence of edits, synced, leaves the volume equal to the folder on Docker %s",
  async ([, host], { skip }) => {
    skip(!host, NEEDS_RIG);
    const { p, direct, inside } = fileset({}, {}, host);
    const name = fc.constantFrom(
      "a",
      "b",
      "-rf",
      "sp ace",
      "$(x);'\"",
      "new\nline",
      "back\\slash",
      "日本語",
      "*",
      ".dot",
      "l".repeat(120),
    );
    const file = fc.tuple(
      fc.array(name, { minLength: 1, maxLength: 3 }),
      fc.uint8Array({ maxLength: 3 }),
      fc.constantFrom(0o644, 0o600, 0o755),
    );
    const model = new Map<string, { content: Buffer; mode: number }>();
    for (const edits of fc.sample(fc.array(fc.tuple(file, fc.nat(3)), { minLength: 6, maxLength: 14 }), {
      numRuns: 6,
      seed: host.length,
    })) {
      for (const [[parts, bytes, mode], action] of edits) {
        const path = parts.join("/");
        const clashes = [...model.keys()].filter(
          (other) => `${other}/`.startsWith(`${path}/`) || path.startsWith(`${other}/`),
        );
        for (const other of clashes) model.delete(other);
        if (action > 0) model.set(path, { content: Buffer.from(bytes), mode });
      }
      rmSync(p.path("src"), { recursive: true });
      mkdirSync(p.path("src"));
      for (const [path, { content, mode }] of model) {
        p.write({ [`src/${path}`]: content });
        chmodSync(p.path(`src/${path}`), mode);
      }
      await direct.up();
      const describeEach = `for f; do test -d "$f" && { test -n "$(ls -A "$f")" || echo empty; } || printf "%s %s %s//" "$f" $(stat -c %a "$f") $(sha256sum <"$f" | cut -c-64); done`;
      const held = await inside(
        `find . -mindepth 1 ! -name .dockform-index.json -exec sh -c '${describeEach}' sh {} +`,
      );
      const wanted = [...model].map(
        ([path, { content, mode }]) =>
          `./${path} ${mode.toString(8)} ${createHash("sha256").update(content).digest("hex")}`,
      );
      expect(held.split("//").filter(Boolean).sort()).toEqual(wanted.sort());
      expect(await direct.preview()).toEqual([]);
    }
  },
);

describe("drift inside the volume", () => {
  // The same size and the same modification time: only the change time gives it away.
  const EDIT = "cp -p a /tmp/a; echo EDIT > a; touch -r /tmp/a a";

  test("a deleted file is put back, and an edited one is kept with a warning, also past the next sync", async () => {
    const { source, declare, direct, inside } = fileset({ a: "orig\n", b: "b" });
    await direct.up();
    await inside(`${EDIT}; rm b`);
    expect(await direct.converge()).toContain("default/files put back deleted b");
    source({ c: "c" });
    await direct.up();
    expect(await direct.preview()).toEqual([]);
    expect(direct.warnings.join()).toContain("edited inside the volume, and kept: a.");
    expect(await inside("cat a b")).toBe("EDIT\nb");

    declare({ on_drift: "ignore" });
    expect([await direct.preview(), direct.warnings]).toEqual([[], []]);
    declare({ on_drift: "restore" });
    expect(await direct.converge()).toEqual(["default/files put back edited a"]);
    expect(await inside("cat a")).toBe("orig");
  });

  test("a change of mode alone is mended on either side, an overwrite is announced, and a bad index is refused", async () => {
    const { p, source, direct, inside } = fileset({ run: "x" });
    await direct.up();
    chmodSync(p.path("src/run"), 0o750);
    expect(await direct.converge()).toEqual(["default/files set the mode or owner of run"]);
    await inside("chmod 600 run");
    await direct.converge();
    expect(await inside("stat -c %a run; echo own >b")).toBe("750");

    // A new file overwrites the application's.
    source({ b: "2", c: "3" });
    expect(await direct.converge()).toEqual(["default/files replace b, add c"]);
    expect(direct.warnings).toEqual(["default/files: the volume has its own b, which the fileset overwrites"]);

    // The index names a path outside the volume, and then is too large.
    await inside(`echo '{"files":[{"path":"../../etc/passwd","size":1,"sha256":"x"}]}' > .dockform-index.json`);
    await expect(direct.preview()).rejects.toThrow(".dockform-index.json in volume files§ is damaged");
    await inside("dd of=.dockform-index.json bs=1M seek=129 count=0 </dev/null");
    await expect(direct.preview()).rejects.toThrow("in volume files§ is larger than the 128 MiB");
  });

  test("a colleague's umask and the Finder's files are no change, and a chmod is one", async () => {
    const { p, source, direct, inside } = fileset({ conf: "", run: "" });
    const usual = process.umask();
    onTestFinished(() => void process.umask(usual));
    const checkOutWith = (umask) => {
      process.umask(umask);
      chmodSync(p.path("src/conf"), 0o666 & ~umask);
      chmodSync(p.path("src/run"), 0o777 & ~umask);
    };
    checkOutWith(0o002);
    await direct.up();
    source({ ".DS_Store": "", "sub/.DS_Store": "" });
    for (const umask of [0o000, 0o027, 0o077, 0o022]) {
      checkOutWith(umask);
      expect(await direct.preview()).toEqual([]);
    }
    checkOutWith(0o077);
    source({ conf: "edited" });
    expect([await direct.converge(), await inside("stat -c %a conf")]).toEqual([["default/files update conf"], "664"]);
    checkOutWith(0o022);
    for (const mode of [0o600, 0o644]) {
      chmodSync(p.path("src/conf"), mode);
      expect(await direct.converge()).toEqual(["default/files set the mode or owner of conf"]);
      expect(await inside("stat -c '%n %a' *")).toBe(`conf ${mode.toString(8)}\nrun 775`);
    }
  });

  test("a file becomes a folder and back, but never at the cost of the application's files", async () => {
    const { source, direct, inside } = fileset({ conf: "file" });
    await direct.up();
    source({ conf: null });
    source({ "conf/inner": "nested" });
    expect(await direct.converge()).toEqual(["default/files add conf/inner, delete conf"]);
    await inside("echo mine > conf/state");
    source({ conf: null });
    source({ conf: "file again" });
    await expect(direct.up()).rejects.toThrow("syncing would delete conf/state in volume files§");
    expect(await inside("cat conf/state conf/inner; rm conf/state")).toBe("mine\nnested");
    await direct.converge();
    expect(await inside("cat conf")).toBe("file again");
  });
});

test("a name that we use in a volume is synced, or refused", async () => {
  const files = {
    ".dockform-index.json.new": "1",
    ".dockform-index.json.new.new/a": "2",
    "d/.dockform-index.json": "3",
  };
  const { p, source, declare, direct, inside } = fileset(files);
  await direct.converge();
  expect(await inside(`cat ${Object.keys(files).join(" ")}`)).toBe("123");

  source({ ".dockform-index.json": await inside("cat .dockform-index.json") });
  expect(await direct.preview()).toEqual([]);
  for (const path of [".dockform-index.json", ".dockform-index.json/a", ".dockform-trial/a"]) {
    source({ ".dockform-index.json": null, ".dockform-trial": null });
    declare({ content: { [path]: "own" } });
    await expect(direct.preview()).rejects.toThrow("has a name that is reserved in a volume");
    source({ [path]: "own" });
    declare({});
    await expect(direct.preview()).rejects.toThrow("has a name that is reserved in a volume. Rename or exclude it.");
  }
  declare({ exclude: [".dockform-trial/"] });
  expect(await direct.preview()).toEqual([]);

  // What a killed upload left is no data to save.
  await inside("mkdir .dockform-trial; echo half >.dockform-trial/big");
  p.manifest();
  await direct.up();
  expect(p.snapshots()).toEqual([]);
});

test("ownership covers the fileset's files, its folders and the root, and follows a change", async () => {
  const { declare, source, direct, inside } = fileset(
    { "d/a": "" },
    { ownership: { user: 1000, group: "root", file_mode: "0640", dir_mode: "0750" } },
  );
  const owners = (paths: string, first = "") => inside(`${first} stat -c '%u:%g:%a' ${paths} | xargs`);
  await direct.converge();
  expect(await owners(". d d/a", "touch own;")).toBe("1000:0:750 1000:0:750 1000:0:640");
  declare({ ownership: { user: "www-data", group: "no-such-group" } });
  await direct.converge();
  expect(direct.warnings.join()).toContain('the helper image has no group "no-such-group"');
  expect(await owners(". d d/a own")).toBe("33:0:755 33:0:755 33:0:644 0:0:644");
  declare({ ownership: { user: 7, preserve_existing: true } });
  source({ "d/new": "" });
  await direct.converge();
  expect(await owners(". d d/a d/new")).toBe("33:0:755 7:0:755 33:0:644 7:0:644");
});

test("content stands alone or on top of a source", async () => {
  const { declare, direct, inside } = fileset(
    { a: "source a", b: "source b" },
    { content: { a: "text a", "d/c": "$HOME\r\n" } },
  );
  await direct.converge();
  expect(await inside("cat a b; od -An -c d/c | tr -d ' \n'")).toBe("text asource b$HOME\\r\\n");
  declare({ source: undefined, content: { only: "1" } });
  await direct.converge();
  expect(await inside(LISTING)).toBe("./only");
});

test("an upload that ends halfway changes no file, and the next one cleans up after a killed one", async () => {
  const { p, source, declare, direct } = fileset({ a: "1", big: "old", gone: "" });
  declare({}, { volumes: { "files§": { driver_opts: { type: "tmpfs", device: "tmpfs", o: "size=1m" } } } });
  await direct.up();
  // A tmpfs keeps its files only while something has it mounted.
  await p.docker("run", "-d", "--name=holder§", "--network=none", "-v", "files§:/v", "busybox", "sleep", "86400");
  await direct.up();
  source({ a: "2", big: randomBytes(4e6), gone: null });
  await expect(direct.up()).rejects.toThrow("no space left on device");
  const inside = (script: string) => p.docker("exec", "-w", "/v", "holder§", "sh", "-ec", script);
  expect(await inside(`${LISTING}; cat a big`)).toBe("./a\n./big\n./gone\n1old");

  await inside("mkdir .dockform-trial; echo half >.dockform-trial/big");
  source({ a: "1", big: null });
  await direct.converge();
  expect(await inside(`${LISTING}; cat a`)).toBe("./a\n1");
});
