/** Backups of whole stacks, on hosts that cannot see the project. */
import { join } from "node:path";
import { execaSync } from "execa";
import { expect, test } from "vitest";
import { BALANCED, BOOKS, createBooks, DATA, sql, startTransfers, untilReady } from "../rig/postgres";
import { FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { remoteProject } from "../rig/remote";
import { writeRepository } from "../rig/restic";
import { NEEDS_S3, S3_KEYS, startS3 } from "../rig/s3";
import { proxy } from "../rig/servers";

test("the drill: PostgreSQL in ./db and uploads in a volume come back on another host with one up", async ({
  skip,
}) => {
  if (NEEDS_S3) skip(NEEDS_S3);
  const p = new Project();
  const { repository, servers } = await startS3(p, [FIRST_HOST, SECOND_HOST]);
  const [first, second] = await Promise.all(
    [FIRST_HOST, SECOND_HOST].map(async (host) => `tcp://127.0.0.1:${(await proxy(host)).port}`),
  );
  const services = {
    db: {
      image: "dockform-rig-postgres",
      network_mode: "none",
      environment: { POSTGRES_PASSWORD: "x" },
      volumes: [`./db:${DATA}`],
    },
    app: { ...offline, command: ["sh", "-c", "ls /uploads >/seen; exec sleep 600"], volumes: ["uploads:/uploads"] },
  };
  p.write({ "shop/compose.yaml": { name: "shop§", services, volumes: { uploads: {} } } });
  const declare = (host, hostDir) => {
    const manifest = {
      identifier: "t§",
      discovery: false,
      contexts: { prod: { host, hostDir } },
      stacks: { "prod/shop": { root: "shop", wait: false } },
      backups: {
        nightly: {
          repository,
          secrets: { RESTIC_PASSWORD: "x1y2z3", ...S3_KEYS },
          stacks: ["prod/shop"],
          restore: "missing",
          keep: { last: 1 },
        },
      },
    };
    p.program(`new Dockform("t", { manifest: ${JSON.stringify(manifest)}, backend });`);
    p.write({
      "dockform.yml": { ...manifest, contexts: { prod: { host } }, stacks: { "prod/shop": { compose: {} } } },
    });
  };
  declare(first, p.path("first-disk"));
  expect(await p.up()).toMatch(/cover shop§_uploads, shop:.\/db/);
  await untilReady(p, "shop§-db-1");
  await createBooks(p, "shop§-db-1");
  await startTransfers(p, "shop§-db-1");
  await p.inVolume("shop§_uploads", "echo cat >photo");
  await p.dockform("backup run nightly");
  expect(await p.dockform("backup list nightly")).toMatch(/ yes +shop§_uploads,shop:.\/db +-$/);
  await p.docker("rm", "-f", "shop§-db-1", "shop§-app-1");

  declare(second, undefined);
  const preview = await p.preview();
  expect(preview).toMatch(/fill shop§_uploads from backup nightly.*fill shop:.\/db from backup nightly/s);
  expect([await p.everything(SECOND_HOST), preview]).toEqual([[], expect.not.stringContaining("create the empty")]);
  await p.up();
  await untilReady(p, "shop§-db-1", SECOND_HOST);
  expect(await sql(p, "shop§-db-1", BOOKS, SECOND_HOST)).toBe(BALANCED);
  expect(await p.docker("-H", SECOND_HOST, "exec", "shop§-app-1", "cat", "/seen")).toBe("photo");
  expect(await p.dockform("backup run nightly")).not.toContain("start_over");

  // The old server comes back, and its scheduler with it.
  declare(first, p.path("first-disk"));
  expect(await p.dockform("backup run nightly")).toContain("another server has taken over");
  expect((await p.dockform("backup list nightly")).match(/shop:.\/db\S* +-/g)).toEqual([
    expect.not.stringContaining("NEW"),
    expect.stringContaining("NEW"),
  ]);
  declare(second, undefined);
  await servers[1].stop();
  await p.settled();
  await p.docker("-H", SECOND_HOST, "rm", "-f", "shop§-db-1");
  await p.onHost("rm -rf t§", SECOND_HOST);
});

const shop = (volumes, more = {}) => ({
  "compose.yaml": { services: { app: { ...offline, volumes, ...more } }, volumes: { files: {}, added: {} } },
});

async function withStackBackup(skip, files) {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const nightly = {
    repository: "/var/lib/dockform/t§/repository",
    secrets: { RESTIC_PASSWORD: "x1y2z3" },
    stacks: ["default/web§"],
  };
  const project = await remoteProject(files, { rest: { backups: { nightly } } });
  const change = (more) => {
    Object.assign(nightly, more);
    project.declare();
  };
  const createRepository = async () => {
    const { p, onHost } = project;
    const folder = join(p.home, "repository");
    writeRepository(folder, "x1y2z3");
    const archive = execaSync("tar", ["-czC", p.home, "repository"], { encoding: "base64" }).stdout;
    await onHost(`mkdir -p t§; echo ${archive} | base64 -d | tar -xzC t§`);
  };
  return { ...project, change, createRepository };
}

test("a stack's backup says what it covers, follows the stack, and is verified and restored as a whole", async ({
  skip,
}) => {
  const mounts = [
    "files:/files",
    "./data [1]:/data",
    "./cache:/cache",
    "./app.ini:/app.ini",
    "./site:/site:ro",
    "/anonymous",
    "/dev/null:/null",
  ];
  const { p, direct, exec, write, change, createRepository } = await withStackBackup(skip, {
    ...shop(mounts),
    "app.ini": "a=1",
    "site/index": "hi",
  });
  change({ exclude: ["./cache", "./data [1]/part"] });
  expect((await direct.converge()).filter((line) => line.startsWith("default/nightly"))).toEqual([
    "default/nightly cover web§_files, web§:./data [1]",
    "default/nightly leave out web§:/dev/null: it is the system's",
    "default/nightly leave out web§:./app.ini: it is a single file. Mount its folder in its place",
    'default/nightly leave out web§:./cache: it is in "exclude"',
  ]);
  write(shop([...mounts, "added:/added"]));
  expect(await direct.up()).toContain("default/nightly cover web§_added, web§_files, web§:./data [1]");
  expect(direct.warnings).toContainEqual(
    expect.stringContaining("leave out app:/anonymous: it is an anonymous volume"),
  );

  expect(direct.warnings.filter((text) => text.includes("leaves nothing out"))).toEqual([
    expect.stringContaining("/part"),
  ]);

  const set = (text) => exec("app", `for folder in files data added cache; do echo ${text} >/$folder/f; done`);
  await set("old");
  await createRepository();
  expect(await p.effectsOf(() => p.dockform("backup run nightly"))).toEqual({});
  expect(await p.dockform("backup list nightly")).toMatch(
    /will cover web§_added, .*will leave out web§:.\/cache.* yes /s,
  );
  expect(await p.dockform("backup verify nightly default/web§")).toContain("is whole: 3 files");
  await set("new");
  expect(await p.dockform("backup restore nightly default/web§ --stop-containers", { code: 2 })).toContain(
    "is not empty",
  );
  const restore = () => p.dockform("backup restore nightly default/web§ --stop-containers --force");
  expect(await p.effectsOf(restore)).toEqual({ "web§-app-1": "restarted" });
  expect(await exec("app", "cat /files/f /data/f /added/f /cache/f")).toBe("old\nold\nold\nnew");
  expect(p.snapshots().map((path) => path.split("/")[2])).toEqual(["web§@data%20%5B1%5D", "web§_added", "web§_files"]);
});

test("restore: missing fills only what is gone, keeps a service's edit, and stops at a repository that does not open", async ({
  skip,
}) => {
  const files = {
    ...shop(["files:/files", "added:/added", "./conf:/conf"]),
    "conf/edited": "checkout",
    "conf/kept": "checkout",
  };
  const { p, direct, exec, write, track, change, onHost } = await withStackBackup(skip, files);
  change({ restore: "missing" });
  await direct.up();
  expect(direct.warnings).toContainEqual(expect.stringMatching(/will start empty, because there is no repository at/));
  await exec("app", "echo old | tee /files/f /added/f /conf/edited /conf/own");
  await p.dockform("backup run nightly");
  await exec("app", "echo new >/added/f");
  await p.docker("rm", "-f", "web§-app-1");
  await p.docker("volume", "rm", "web§_files");
  await onHost("rm -r t§/default .dockform-t§");
  write({ "conf/later": "checkout" });
  await track();

  change({ secrets: { RESTIC_PASSWORD: "mistyped" } });
  await expect(direct.up()).rejects.toThrow(
    /cannot tell whether the repository has data for web§_files, web§:.\/conf: the password/,
  );
  expect(await p.names("container")).toEqual([]);
  change({ secrets: { RESTIC_PASSWORD: "x1y2z3" } });
  await direct.converge();
  expect(await exec("app", "cd /conf; for f in /files/f /added/f edited own kept later; do echo $(cat $f); done")).toBe(
    "old\nnew\nold\nold\ncheckout\ncheckout",
  );
});

test("status names a stack whose data no backup covers", async ({ skip }) => {
  const { p, direct, change } = await withStackBackup(skip, shop(["files:/files", "added:/added", "./db:/db"]));
  change({ stacks: [], volumes: ["default/web§_files"] });
  await direct.up();
  expect(await p.dockform("status")).toContain("default/web§: no backup covers web§_added, web§:./db");
  change({ stacks: ["default/web§"] });
  expect(await p.dockform("status")).not.toContain("no backup");
});
