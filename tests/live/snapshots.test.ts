import { readFileSync, statSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { sha256 } from "../../provider/system/digest";
import { findProgram } from "../../provider/system/programs";
import { CLI, FIRST_HOST, NEEDS_RIG, OLD_HOST, Project, SECOND_HOST } from "../rig/project";
import { freePort, proxy } from "../rig/servers";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";
import { FINGERPRINT, user, withVolume } from "../rig/volumes";

const VARIED = `mkdir -p empty 'd/with space'; echo a >.dot; echo b >'d/with space/грüß'; echo c >"d/$(printf 'n%.0s' $(seq 200))"
echo s >suid; chown 5:6 suid; chmod 4755 suid; ln suid hard; ln -s /etc/passwd absolute; ln -s d relative; mkfifo pipe
ln -s ../out outward; ln -s ../../../../../$(printf 'x%.0s' $(seq 150)) d/far; chown -h 4:4 d/far; echo z >z
chown 3000000:7 .dot; chmod 2750 empty; touch -d '2001-02-03 04:05:06' .dot d empty; chown 999:998 .; chmod 1700 .`;

describe.for([
  ["20.10 to 29", OLD_HOST, FIRST_HOST],
  ["29 to 20.10", FIRST_HOST, OLD_HOST],
])("from Docker %s", ([, from, to]) => {
  test("contents, owners, modes, times and links survive, and nothing else remains", async ({ skip }) => {
    if (!SECOND_HOST) skip(NEEDS_RIG);
    const p = new Project();
    const volumes = { "data§": {} };
    const down = `tcp://127.0.0.1:${await freePort()}`;
    p.write({
      "dockform.yml": {
        identifier: "t§",
        contexts: { old: { host: from, volumes }, new: { host: to, volumes }, down: { host: down } },
      },
    });
    await p.inVolume("data§", VARIED, from);
    await p.inVolume("data§", "mkdir -p .stale/d; touch d", to);
    await p.dockform("volume snapshot old/data§");
    const [file] = p.snapshots();
    expect(file).toMatch(
      /^.dockform\/snapshots\/old\/data§\/\d{4}-\d\d-\d\dT\d\d-\d\d-\d\dZ__spec-[0-9a-f]{8}.tar.zst$/,
    );
    await p.dockform(`volume restore new/data§ ${file} --force`);
    expect(await p.inVolume("data§", FINGERPRINT, to)).toBe(await p.inVolume("data§", FINGERPRINT, from));
  });
});

test("a snapshot is private, has the Go CLI's sidecar, opens with plain tools, and warns a volume with another spec", async ({
  skip,
}) => {
  if (!findProgram("zstd")) skip("zstd is not installed");
  const p = await withVolume("mkdir d; echo a >d/a; echo b >.b");
  await p.dockform("volume snapshot data§ --note nightly");
  const [file] = p.snapshots();
  const sidecar = file.replace(".tar.zst", ".json");
  expect(Object.entries(JSON.parse(p.read(sidecar)))).toEqual(
    Object.entries({
      dockform_version: expect.any(String),
      created_at: expect.stringMatching(/^\d{4}-.*:\d\dZ$/),
      volume_name: "data§",
      spec_hash: sha256(p.expand("driver=local|opts=|labels=io.dockform.identifier=t§")).slice(0, 8),
      driver: "local",
      driver_opts: {},
      labels: { "io.dockform.identifier": "t§" },
      uncompressed_bytes: Number(await p.run("sh", ["-c", `zstd -dc ${file} | wc -c`])),
      file_count: 2,
      checksum: { algo: "sha256", tar_zst: sha256(readFileSync(p.path(file))) },
      notes: "nightly",
      context: "default",
      daemon: expect.stringMatching(/^[0-9a-f]{16}$/),
      format: 3,
      consistent: true,
    }),
  );
  expect([file, sidecar].map((name) => statSync(p.path(name)).mode & 0o777)).toEqual([0o600, 0o600]);
  expect(
    await p.run("sh", ["-c", `git init -q; git status -s; mkdir o; zstd -dc ${file} | tar -xC o; cat o/d/a o/.b`]),
  ).toBe("?? dockform.yml\na\nb");
  expect(await p.dockform(`volume verify ${file}`)).toContain("is whole: 2 files");
  expect(await p.dockform("volume list")).toMatch(/data§ .* regular .* 2 .*nightly/);

  await p.docker("volume", "rm", "data§");
  await p.docker("volume", "create", "data§");
  expect(await p.dockform("volume restore data§ latest")).toContain(
    "warning: the snapshot is of a volume with another",
  );
});

test("without the zstd program and the helpers' images, a snapshot still works", async () => {
  const p = await withVolume("echo a >a");
  await p.dockform("volume snapshot data§ --level 19", {
    env: { PATH: "", DOCKFORM_HELPER_IMAGE: "absent§", DOCKFORM_TAR_IMAGE: "absent§" },
  });
  await p.inVolume("data§", "rm a");
  await p.dockform("volume restore data§ latest");
  expect(await p.inVolume("data§", "cat a")).toBe("a");
});

test("latest reads both layouts, and --keep spares the safety snapshot", async () => {
  const p = await withVolume("echo 1 >a");
  await p.dockform("volume snapshot data§ -o .dockform/snapshots/default");
  await p.inVolume("data§", "echo 2 >a");
  expect(await p.dockform("volume restore data§ latest --force")).toContain("saved what volume data§ held to");
  expect(await p.inVolume("data§", "cat a")).toBe("1");
  for (const note of ["old", "new"]) await p.dockform(`volume snapshot data§ --keep 1 --note ${note}`);
  expect((await p.dockform("volume list data§")).match(/regular|safety|old$|new$/gm)).toEqual([
    "regular",
    "safety",
    "regular",
    "new",
  ]);
});

test("a restore refuses before it stops or changes anything", async () => {
  const p = await withVolume("head -c 300000 /dev/urandom >a");
  await user(p, "app§");
  await p.dockform("volume snapshot data§");
  const [file] = p.snapshots();
  writeFileSync(p.path("cut.tar.zst"), readFileSync(p.path(file)).subarray(0, 200_000));
  const before = await p.inVolume("data§", FINGERPRINT);
  const effects = await p.effectsOf(async () => {
    for (const [args, message] of [
      ["data§ cut.tar.zst --force --stop-containers", "cut.tar.zst is damaged"],
      ["data§ latest --stop-containers", "is not empty"],
      ["data§ latest --force", "in use by app§"],
      [`other§ ${file}`, 'has no volume "other§"'],
      ["data§ dockform.yml", "must end in .tar.zst"],
    ]) {
      expect(await p.dockform(`volume restore ${args}`, { code: 2 })).toContain(message);
    }
  });
  expect([effects, await p.inVolume("data§", FINGERPRINT), p.snapshots()]).toEqual([{}, before, [file]]);
});

test("a database under writes is copied whole when stopped, and exactly those that ran start again", async () => {
  const p = await withVolume("");
  // The two files agree only between transactions, and it ends cleanly when asked to.
  const database =
    "trap 'done=1' TERM; n=0; until [ $done ]; do n=$((n+1)); echo $n >/v/log; sleep .05; echo $n >/v/table; done";
  await p.docker("run", "-d", "--name=db§", "--network=none", "-v", "data§:/v", "busybox", "sh", "-c", database);
  await user(p, "asleep§");
  await p.docker("stop", "asleep§");
  expect(await p.effectsOf(() => p.dockform("volume snapshot data§ --stop-containers"))).toEqual({
    "db§": "restarted",
  });
  expect(await p.effectsOf(() => p.dockform("volume restore data§ latest --force --stop-containers"))).toEqual({
    "db§": "restarted",
  });
  await p.dockform(`volume restore copy§ ${p.snapshots()[0]} --create`);
  expect(await p.inVolume("copy§", "cat log table")).toMatch(/^(\d+)\n\1$/);
});

test("a container that stopping would remove is not stopped", async () => {
  const p = await withVolume("");
  await p.docker("run", "-d", "--rm", "--name=job§", "--network=none", "-v", "data§:/v", "busybox", "sleep", "86400");
  expect(await p.dockform("volume snapshot data§ --stop-containers", { code: 2 })).toContain(
    "stopping job§ would remove it",
  );
  expect(await p.names("container")).toEqual(["job§"]);
});

test("a terminal gets a progress bar, which goes when it is done", async ({ skip }) => {
  if (NEEDS_TMUX) skip(NEEDS_TMUX);
  const p = await withVolume("head -c 30000000 /dev/urandom >a");
  // A slow line makes the copy last until the bar has shown.
  const link = await proxy(FIRST_HOST);
  link.onData = (from) => {
    if (link.received < 1e6) return;
    from.pause();
    setTimeout(() => from.resume(), 100);
  };
  p.env.DOCKER_HOST = `tcp://127.0.0.1:${link.port}`;
  const terminal = await inTerminal(p, `node ${CLI} volume snapshot data§`);
  await terminal.shows(/Saving data§ [░█]{24}/);
  link.onData = () => {};
  expect((await terminal.shows("exit=")).trim()).toMatch(/^Saved 1 file \(30.0 MB\) to \S+\nexit=0$/);
});
