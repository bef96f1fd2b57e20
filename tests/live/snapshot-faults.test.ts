import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { execaSync } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { execute } from "../../provider/docker/exec";
import { sha256 } from "../../provider/system/digest";
import { packFiles } from "../../provider/system/tar";
import { Direct } from "../rig/direct";
import { CLI, clientOf, external, FIRST_HOST, offline, Project } from "../rig/project";
import { proxy, until } from "../rig/servers";
import { FINGERPRINT, user, withVolume } from "../rig/volumes";

const LARGE = "for n in $(seq 20); do head -c 1000000 /dev/urandom >f$n; done";
const folderOf = (p: Project) => readdirSync(p.path(".dockform/snapshots/data§"));

/** Runs the command through a proxy, and calls `fault` once 5 MB have gone one way. */
async function withFault(p: Project, args: string, way: "sent" | "received", fault: (link, child) => void) {
  const link = await proxy(FIRST_HOST);
  const child = p.start("node", [CLI, ...args.split(" ")], { env: { DOCKER_HOST: `tcp://127.0.0.1:${link.port}` } });
  link.onData = () => {
    if (link[way] < 5e6) return;
    link.onData = () => {};
    fault(link, child);
  };
  const { exitCode, all } = await child;
  link.cut();
  return { exitCode, output: p.contract(all) };
}

const kill = (link, child) => {
  link.frozen = true;
  child.kill("SIGKILL");
};

test("a full disk leaves no file, expires no snapshot and no container stopped", async ({ skip }) => {
  const p = await withVolume("echo a >a");
  mkdirSync(p.path(".dockform"));
  if ((await p.start("mount", ["-t", "tmpfs", "-o", "size=2m", "none", ".dockform"])).failed)
    skip("mounting a small disk needs root");
  onTestFinished(async () => void (await p.run("umount", [".dockform"])));
  await p.dockform("volume snapshot data§");
  const before = folderOf(p);
  await p.inVolume("data§", LARGE);
  await user(p, "app§");
  const effects = await p.effectsOf(async () =>
    expect(await p.dockform("volume snapshot data§ --keep 1 --stop-containers", { code: 1 })).toContain(
      "no space left on device",
    ),
  );
  expect([effects, folderOf(p)]).toEqual([{ "app§": "restarted" }, before]);
});

test("a daemon that goes away in mid-stream leaves no file", async () => {
  const p = await withVolume(LARGE);
  const { exitCode, output } = await withFault(p, "volume snapshot data§", "received", (link) => link.cut());
  expect([exitCode, output, folderOf(p)]).toEqual([
    69,
    expect.stringMatching(/the connection to the daemon broke|container ended in the middle/),
    [],
  ]);
});

test("a command whose container is removed while it streams counts as a lost connection", async () => {
  const p = new Project();
  await p.docker("run", "-d", "--name=app§", "--network=none", "busybox", "sleep", "86400");
  const daemon = { docker: clientOf(p.host), signal: new AbortController().signal };
  const output = execute(daemon, p.expand("app§"), ["sh", "-c", "echo started; sleep 99"]);
  await output.next();
  await p.docker("rm", "-f", "app§");
  await expect(text(output)).rejects.toMatchObject({
    kind: "unreachable",
    message: "the container ended in the middle of its work",
  });
});

test("after a killed snapshot, the next starts what it stopped and removes what it left", async () => {
  const p = await withVolume(LARGE);
  await user(p, "app§");
  await withFault(p, "volume snapshot data§ --stop-containers", "received", kill);
  expect([p.snapshots(), (await p.runs())["app§"].running]).toEqual([[], false]);
  await p.dockform("volume snapshot data§");
  expect([folderOf(p).length, (await p.runs())["app§"].running]).toEqual([2, true]);
  expect(await p.docker("ps", "-a", "--format={{.Names}}", "--filter=volume=data§")).toBe("app§");
});

async function snapshotOfLarge() {
  const p = await withVolume(LARGE);
  await p.dockform("volume snapshot data§");
  const [file] = p.snapshots();
  const sidecar = JSON.parse(p.read(file.replace("tar.zst", "json")));
  return { file, sidecar, archive: readFileSync(p.path(file)), saved: await p.inVolume("data§", FINGERPRINT) };
}

let large: Awaited<ReturnType<typeof snapshotOfLarge>> | undefined;

/** Gives the project a snapshot of `data§` with the LARGE files, which is taken only once. Returns their fingerprint. */
async function addLargeSnapshot(p: Project) {
  large ??= await snapshotOfLarge();
  const spec_hash = sha256(p.expand("driver=local|opts=|labels=io.dockform.identifier=t§")).slice(0, 8);
  const file = large.file.replace(large.sidecar.spec_hash, spec_hash);
  p.write({ [file]: large.archive, [file.replace("tar.zst", "json")]: { ...large.sidecar, spec_hash } });
  return large.saved;
}

async function beforeRestore() {
  const p = new Project();
  p.manifest({ volumes: { "data§": {} } });
  const saved = await addLargeSnapshot(p);
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "data§");
  await user(p, "app§");
  const old = await p.docker("exec", "-w", "/v", "app§", "sh", "-ec", `echo precious >old; ${FINGERPRINT}`);
  return { p, saved, old, command: "volume restore data§ latest --force --stop-containers" };
}

/** It blocks this process, and with it the proxy, so that the restore cannot end first. */
function removeLock(p: Project) {
  const { stdout } = execaSync("docker", ["ps", "-q", p.expand("--filter=label=io.dockform.lock=t§")]);
  execaSync("docker", ["rm", "-f", stdout]);
}

/** The ping that breaks with the rest must not count as a lost host, on which nothing can be put back. */
function cutDuringPing(_: Project, link) {
  link.frozen = true;
  link.requests.length = 0;
  link.onData = () => {
    if (!link.requests.includes("GET /_ping")) return;
    link.cut();
    Object.assign(link, { frozen: false, onData: () => {} });
  };
}

test.for([
  // The connections of the lock and of the helpers break too, and any may be noticed first.
  ["its connection breaks", cutDuringPing, 69, "(connection|(helper )?container ended in the middle)"],
  ["it loses its lock", removeLock, 69, "it lost its lock"],
  ["it is interrupted", (_, __, child) => child.kill("SIGINT"), 130, "Interrupted"],
])("a forced restore puts the old data back when %s", async ([, fault, code, cause]) => {
  const { p, old, command } = await beforeRestore();
  expect(await withFault(p, command, "sent", (link, child) => fault(p, link, child))).toEqual({
    exitCode: code,
    output: expect.stringMatching(`${cause}.*its old data is back`),
  });
  expect([await p.inVolume("data§", FINGERPRINT), (await p.runs())["app§"].running]).toEqual([old, true]);
});

test("a forced restore whose host goes silent says what the volume holds, and where its old data is", async () => {
  const { p, command } = await beforeRestore();
  expect(await withFault(p, command, "sent", (link) => (link.frozen = true))).toEqual({
    exitCode: 69,
    output: expect.stringMatching(
      /error: .*it does not answer.*holds only part of a snapshot. Its old data is in \S+zst/,
    ),
  });
});

test("a forced restore is refused when the archive is too large, and puts the old data back when the volume fills up", async () => {
  // Each file takes a whole page of memory, which the archive does not show.
  const p = await withVolume("for n in $(seq 900); do echo >$n; done");
  await p.dockform("volume snapshot data§");
  const [manyFiles] = p.snapshots();
  await addLargeSnapshot(p);
  await p.docker("volume", "rm", "data§");
  await p.docker("volume", "create", "-o", "type=tmpfs", "-o", "device=tmpfs", "-o", "o=size=3m", "data§");
  // It keeps the tmpfs mounted, without being among the volume's users that a restore stops.
  const flags = ["--name=holder§", "--label=io.dockform.helper=test", "--network=none", "-v", "data§:/v", "-w", "/v"];
  await p.docker("run", "-d", ...flags, "busybox", "sleep", "86400");
  const inVolume = (script) => p.docker("exec", "holder§", "sh", "-ec", script);
  await inVolume("echo precious >old");
  for (const [file, code, message] of [
    [p.snapshots().find((file) => file !== manyFiles), 2, /has room for 3.1 MB, and \S+ holds 20.0 MB/],
    [manyFiles, 70, /No space left.*its old data is back/],
  ]) {
    expect(await p.dockform(`volume restore data§ ${file} --force`, { code })).toMatch(message);
    expect(await inVolume("ls; cat old")).toBe("old\nprecious");
  }
});

test("after a killed restore, the next attempt says where the old data is, and finishes", async () => {
  const { p, saved, old, command } = await beforeRestore();
  await withFault(p, command, "sent", kill);
  expect(await p.dockform("volume snapshot data§ --keep 1", { code: 1 })).toContain("Finish that first");
  const [, safety] = /Its old data is in (\S+)\./.exec(await p.dockform(command));
  expect([await p.inVolume("data§", FINGERPRINT), (await p.runs())["app§"].running]).toEqual([saved, true]);
  await p.dockform(`volume restore copy§ ${safety} --create`);
  expect(await p.inVolume("copy§", FINGERPRINT)).toBe(old);
});

test("status gives the command that finishes a killed restore, and what the volume held meanwhile is marked", async () => {
  const { p, saved, command } = await beforeRestore();
  await withFault(p, command, "sent", kill);
  await until(async () => (await p.docker("ps", "-q", "--filter=label=io.dockform.lock=t§")) === "");
  const status = await p.dockform("status", { code: 1 });
  expect(status).toContain("app§ stays stopped, because data§ holds only part of its data");
  await p.dockform(/was cut short.* run: dockform (.*)/.exec(status)[1]);
  expect([await p.inVolume("data§", FINGERPRINT), (await p.runs())["app§"].running]).toEqual([saved, true]);
  expect(JSON.parse(p.read(p.snapshots().at(-1).replace("tar.zst", "json")))).toMatchObject({ partial: true });
  expect(await p.dockform("status")).not.toContain("UNFINISHED");
});

test("a fill from restore_from that was killed is done again before any stack starts", async () => {
  const p = new Project();
  const saved = await addLargeSnapshot(p);
  const app = { ...offline, volumes: ["data§:/v"], command: ["sh", "-c", "ls /v | wc -l"] };
  p.write({ "default/web§/compose.yaml": { services: { app }, volumes: external("data§") } });
  p.manifest({ volumes: { "data§": { restore_from: ".dockform/snapshots/data§" } } });
  await withFault(p, "apply --skip-confirmation", "sent", kill);
  await until(async () => (await p.docker("ps", "-q", "--filter=volume=data§")) === "");
  expect(await p.names("container")).toEqual([]);
  expect((await new Direct(p).converge())[0]).toMatch(/fill volume again .* the last fill was cut short/);
  expect([await p.docker("logs", "web§-app-1"), await p.inVolume("data§", FINGERPRINT)]).toEqual(["20", saved]);
});

test("a killed fill is not repeated under a running container, or over a restore by hand", async () => {
  const p = new Project();
  await addLargeSnapshot(p);
  p.manifest({ volumes: { "data§": { restore_from: ".dockform/snapshots/data§" } } });
  await withFault(p, "apply --skip-confirmation", "sent", kill);
  await user(p, "app§");
  await expect(new Direct(p).up()).rejects.toThrow("but app§ uses it");
  await p.dockform("volume restore data§ latest --force --stop-containers");
  expect(await new Direct(p).converge()).not.toContainEqual(expect.stringContaining("fill"));
});

test("the mark of a killed restore goes with its volume", async () => {
  const { p, command } = await beforeRestore();
  await withFault(p, command, "sent", kill);
  await p.run("sh", ["-c", "docker ps -aq --filter volume=data§ | xargs docker rm -f; docker volume rm data§"], {
    code: null,
  });
  await until(async () => (await p.start("docker", ["volume", "rm", "-f", "data§"])).exitCode === 0);
  await new Direct(p).converge();
  expect(await p.dockform("volume snapshot data§")).toContain("Saved 0 files");
});

test("a restore deletes nothing when the volume cannot hold one of the archive's names", async () => {
  const p = await withVolume("echo precious >old");
  p.write({ "long.tar": packFiles([[{ path: "n".repeat(300), mode: 0o644 }, "a"]]) });
  expect(await p.dockform("volume restore data§ long.tar --force --no-safety-snapshot", { code: 2 })).toMatch(
    /is unchanged: a trial write failed.*file name too long/,
  );
  expect(await p.inVolume("data§", "ls -A; cat old")).toBe("old\nprecious");
});
