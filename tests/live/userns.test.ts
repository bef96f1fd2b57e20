import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";
import { ownDaemon } from "../rig/servers";
import { FINGERPRINT, withVolume } from "../rig/volumes";

const OWNED = `mkdir d; echo a >d/$(printf 'n%.0s' $(seq 200)); echo b >b; ln b hard; ln -s ../out outward; mkfifo pipe
chown -Rh 70:71 d outward; chown 5:6 b .; touch -d '2001-02-03 04:05:06' d`;

test.for([
  ["20.10", true],
  ["29", false],
])("with userns-remap on Docker %s, nothing loses its owner", async ([, isOld], { skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume(OWNED, (await ownDaemon({ isOld, userns: true })).host);
  const original = await p.inVolume("data§", FINGERPRINT);
  const restored = async (file, host) => {
    await p.dockform(`volume restore data§ ${file} --force --create --host ${host}`);
    return p.inVolume("data§", FINGERPRINT, host);
  };
  await p.dockform("volume snapshot data§");
  const [snapshot] = p.snapshots();
  // Release 0.1 stored the daemon's archive as it came.
  await p.docker("create", "--name=reader§", "-v", "data§:/v", "busybox");
  await p.run("sh", ["-c", "docker cp reader§:/v/. - >old.tar && docker rm reader§"]);
  await p.inVolume("data§", "rm -r d; chown 0:0 .");
  expect([
    await restored(snapshot, p.host),
    await restored(snapshot, FIRST_HOST),
    await restored("old.tar", p.host),
  ]).toEqual([original, original, original]);

  await p.inVolume("data§", "chown 70000 b", FIRST_HOST);
  await p.dockform("volume snapshot data§ -o foreign", { env: { DOCKER_HOST: FIRST_HOST } });
  expect(await p.dockform(`volume restore data§ ${p.snapshots("foreign")[0]} --force`, { code: 2 })).toMatch(
    /is unchanged: (b|hard) has the owner 70000:6, which is outside/,
  );
  expect(await p.inVolume("data§", FINGERPRINT)).toBe(original);

  // A rollback puts back a fileset's files, and the secret that Compose copied into the container.
  const declare = (text, command) => {
    const app = { ...offline, command, volumes: ["conf§:/c"], secrets: [{ source: "key", uid: "5", gid: "6" }] };
    const compose = { services: { app }, volumes: external("conf§"), secrets: { key: { environment: "KEY" } } };
    const conf = { target_volume: "conf§", content: { "d/a": text }, ownership: { user: "70", group: "71" } };
    const stack = { compose, filesets: { conf }, environment: { inline: { KEY: text } }, wait: 1 };
    p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": stack } });
  };
  const direct = new Direct(p);
  declare("one", offline.command);
  await direct.converge();
  declare("two", ["false"]);
  await expect(direct.up()).rejects.toThrow("Rolled back");
  expect(
    await p.docker(
      "exec",
      "web§-app-1",
      "sh",
      "-c",
      "cat /c/d/a /run/secrets/key; stat -c ' %u:%g' /c/d/a /run/secrets/key",
    ),
  ).toBe("oneone 70:71\n 5:6");
});
