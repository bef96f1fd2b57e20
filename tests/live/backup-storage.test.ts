/** Storage that fails, refuses or is shared costs no service, and is named. */
import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { findProgram } from "../../provider/system/programs";
import { GOOD, PASSWORD, withBackup, withRepository } from "../rig/backups";
import { Direct } from "../rig/direct";
import { CLI, NEEDS_RIG, SECOND_HOST } from "../rig/project";
import { lightenKey, writeRepository } from "../rig/restic";
import { NEEDS_S3, randomPort, S3_KEYS, serve, startS3 } from "../rig/s3";
import { until } from "../rig/servers";
import { user } from "../rig/volumes";

async function onS3(skip, backup = {}) {
  if (NEEDS_S3) skip(NEEDS_S3);
  const { p, declare } = await withBackup("echo a >a", { consistency: "stop", ...backup });
  const { repository, servers } = await startS3(p);
  writeRepository(p.path("s3/bucket/shop"), PASSWORD);
  const useKeys = (keys) => p.write({ "backup.yaml": { RESTIC_PASSWORD: PASSWORD, ...S3_KEYS, ...keys } });
  useKeys({});
  declare({ repository });
  return { p, declare, repository, useKeys, storage: servers[0] };
}

/** The service takes a moment to stop, and `fail` comes then. */
async function failWhileHeld(p, fail) {
  const script = "trap 'touch /v/stopping; sleep 1; exit' TERM; sleep 600 & wait";
  await p.docker("run", "-d", "--name=app§", "--network=none", "-v", "data§:/v", "busybox", "sh", "-c", script);
  const path = await p.docker("volume", "inspect", "-f", "{{.Mountpoint}}", "data§");
  const run = p.dockform("backup run nightly", { code: 70 });
  await until(() => readdirSync(p.expand(path)).includes("stopping"));
  await fail();
  const output = await run;
  expect((await p.inspect("app§")).State.Running).toBe(true);
  return output;
}

test("storage that goes away while a service is stopped ends the backup, and the service is back", async ({ skip }) => {
  const { p, storage } = await onS3(skip);
  expect(await failWhileHeld(p, storage.stop)).toMatch(/cannot reach the repository.*connection refused/s);
});

test("so does storage that stops answering", async ({ skip }) => {
  const { p, storage } = await onS3(skip);
  expect(await failWhileHeld(p, storage.freeze)).toMatch(/the storage of \S+ does not answer/);
});

test("a hold ends at its deadline", async ({ skip }) => {
  const { p, storage } = await onS3(skip, { hold_timeout: "3s" });
  expect(await failWhileHeld(p, storage.freeze)).toContain("had not ended after 3 s of holding the services");
});

test("a wrong key and a wrong bucket are told in the storage's words, and stop nothing", async ({ skip }) => {
  const { p, declare, repository, useKeys } = await onS3(skip);
  await user(p, "app§");
  const effects = await p.effectsOf(async () => {
    useKeys({ AWS_SECRET_ACCESS_KEY: "another-storage-key" });
    expect(await p.dockform("backup run nightly", { code: 70 })).toMatch(
      /refuses this. Check its keys.*\| .*(Denied|signature)/s,
    );
    useKeys({});
    declare({ repository: repository.replace("bucket", "buckte") });
    expect(await p.dockform("backup run nightly", { code: 70 })).toMatch(/no such bucket.*\| .*bucket does not exist/s);
  });
  expect(effects).toEqual({});
});

test("a new repository is announced, and preview names both addresses after a change", async () => {
  const { p, declare } = await withBackup("echo a >a");
  expect(await p.dockform("backup run nightly")).toMatch(/no repository at \S+repository, and one was created/);
  declare({ repository: p.path("repositroy") });
  const direct = new Direct(p);
  await direct.preview();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(/written to \S+repository so far, and now names \S+repositroy/),
  );
  expect(await p.dockform("backup list nightly", { code: 70 })).toContain("there is no repository at");
  expect(readdirSync(p.dir)).not.toContain("repositroy");
});

test("a backup waits for another server's lock, and holds no service meanwhile", async () => {
  const { p, stored } = await withRepository("echo a >a", { consistency: "stop" });
  await user(p, "app§");
  // It has the repository to itself while it waits for a password that never comes.
  const flags = [
    "-di",
    "--name=neighbour§",
    "--network=none",
    "-v",
    `${p.path("repository")}:/r`,
    "-e",
    `RESTIC_PASSWORD=${PASSWORD}`,
  ];
  await p.docker("run", ...flags, "dockform-rig-restic", "-r", "/r", "key", "passwd");
  await until(() => readdirSync(p.path("repository/locks")).length > 0);

  const child = p.start("node", [CLI, "backup", "run", "nightly"]);
  let said = "";
  child.all.on("data", (chunk) => (said += chunk));
  expect(await p.effectsOf(() => until(() => /Waiting for another restic.*exclusively by PID/s.test(said)))).toEqual(
    {},
  );
  await p.docker("stop", "neighbour§");
  expect([(await child).exitCode, await stored()]).toEqual([0, [GOOD]]);
});

test("on append-only storage, what was not removed is not reported as removed", async ({ skip }) => {
  if (NEEDS_S3) skip(NEEDS_S3);
  const { p, declare } = await withBackup("echo a >a", { keep: { last: 1 } });
  const address = `127.0.0.1:${randomPort()}`;
  p.write({ "repository/.keep": "" });
  await serve(
    p.host,
    ["rclone", "serve", "restic", p.path("repository"), `--addr=${address}`, "--append-only", "--config="],
    "Serving",
  );
  declare({ repository: `rest:http://${address}/` });
  await p.dockform("backup run nightly");
  lightenKey(p.path("repository"), PASSWORD);
  expect(await p.dockform("backup run nightly")).toMatch(
    /older snapshots were not removed.*the storage has kept \d snapshots/,
  );
  expect((await p.dockform("backup list nightly")).match(/ (yes|NO) +data§/g)).toEqual([
    " yes         data§",
    " yes         data§",
  ]);
});

test("an SFTP server's banner is no error", async ({ skip }) => {
  const sshd = findProgram("sshd");
  if (!SECOND_HOST || !sshd) skip(sshd ? NEEDS_RIG : "sshd is not installed");
  const { p, declare, stored } = await withBackup("echo a >a");
  await p.run("sh", [
    "-ec",
    "for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done; mkdir -p /run/sshd",
  ]);
  const port = randomPort();
  p.write({
    banner: "Unauthorized access is forbidden.\n",
    sshd_config: `ListenAddress 127.0.0.1:${port}\nHostKey ${p.path("host")}\nAuthorizedKeysFile ${p.path("user.pub")}
StrictModes no\nPidFile none\nSubsystem sftp internal-sftp\nBanner ${p.path("banner")}\n`,
    "backup.yaml": {
      RESTIC_PASSWORD: PASSWORD,
      SSH_PRIVATE_KEY: p.read("user"),
      SSH_KNOWN_HOSTS: `[127.0.0.1]:${port} ${p.read("host.pub")}`,
    },
  });
  await serve(p.host, [sshd, "-De", "-f", p.path("sshd_config")], "listening");
  declare({ repository: `sftp://root@127.0.0.1:${port}/${p.path("repository")}` });
  await p.dockform("backup run nightly");
  expect(await stored()).toEqual([GOOD]);
});
