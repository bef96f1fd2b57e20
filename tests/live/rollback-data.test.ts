/** `rollback: with-data`, on real PostgreSQL. */

import { expect, test } from "vitest";
import { oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, offline } from "../rig/project";
import { proxy } from "../rig/servers";
import { killAllAfter, NEEDS_PROC } from "../rig/soak";

const FIRST = ["create table orders (item text)", "insert into orders values ('tea')"];
/** Each statement commits by itself, so the first two have done their damage when the third fails. */
const HALFWAY = ["alter table orders rename item to product", "delete from orders", "select no_such_function()"];

function shop(statements) {
  const image = "dockform-rig-postgres";
  const environment = { PGHOST: "db", PGUSER: "postgres", PGPASSWORD: "secret" };
  return {
    services: {
      db: {
        image,
        environment: { POSTGRES_PASSWORD: "secret" },
        healthcheck: { test: "pg_isready -h 127.0.0.1 -U postgres", interval: "1s", retries: 120 },
        volumes: ["rows:/var/lib/postgresql/data"],
      },
      migrate: {
        image,
        environment,
        command: ["psql", "-v", "ON_ERROR_STOP=1", ...statements.flatMap((sql) => ["-c", sql])],
        depends_on: { db: { condition: "service_healthy" } },
      },
      app: {
        image,
        environment,
        entrypoint: ["sleep", "86400"],
        stop_signal: "SIGKILL",
        labels: { statements: String(statements.length) },
        depends_on: { migrate: { condition: "service_completed_successfully" } },
      },
    },
    volumes: { rows: {} },
  };
}

test("a migration that fails halfway leaves the rows as they were, and a snapshot of what it did", async () => {
  const { p, edit, exec, direct } = oneStack(shop(FIRST), { entry: { rollback: "with-data", wait: 2 } });
  await direct.up();
  await exec("app", `psql -c "insert into orders values ('coffee')"`);

  edit(shop(HALFWAY));
  const output = await p.dockform("apply --skip-confirmation", { code: 70 });
  expect(output).toMatch(/copy the data in .*web§_rows first, to put it back if the deploy fails/);
  expect(output).toContain("restart db: its data is copied while it is stopped");
  expect(output).toMatch(
    /run as before: app, db\.\nThe old data is back in .*web§_rows\. What the failed deploy left there is saved in/,
  );
  expect(await exec("app", "psql -Atc 'select item from orders order by 1'")).toBe("coffee\ntea");
  expect(p.snapshots().filter((path) => path.includes("web§_rows"))).toHaveLength(1);

  edit(shop(HALFWAY.slice(0, 1)));
  await direct.converge();
  expect(await exec("app", "psql -Atc 'select count(product) from orders'")).toBe("2");
  expect(await p.names("volume")).toEqual(["dockform-record-t§", "web§_rows"]);
});

const appRunning = (script) => ({
  services: { app: { ...offline, command: ["sh", "-c", script], volumes: ["data§:/data"] } },
  volumes: external("data§"),
});

test("a rollback that was killed while it put the data back is finished before anything starts", async () => {
  const { p, edit, exec, direct } = oneStack(appRunning("exec sleep 86400"));
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": { rollback: "with-data", wait: 1 } } });
  await direct.up();
  await exec("app", "cd /data; echo rows >a; ln a b; chown 70:70 . a; chmod 700 .");
  const listing = () => p.inVolume("data§", "cat a; stat -c '%n %a %u %h' . *");
  const before = await listing();

  // A snapshot folder that cannot be made leaves the copy on the host, as a kill would.
  p.write({ ".dockform/snapshots": "a file" });
  edit(appRunning("rm /data/b; echo damaged >/data/a; exit 1"));
  await expect(direct.up()).rejects.toThrow(
    /Rolled back in part.*Volumes are not rolled back.*On the way back: cannot save volume/s,
  );
  expect(await p.inVolume("data§", "cat a")).toBe("damaged");
  await p.docker("stop", "web§-app-1");
  await p.inVolume("dockform-record-t§", `sed -i 's/"savedVolumes"/"isRestoringData":true,&/' rollbacks/*`);

  edit(appRunning("exec sleep 86400"));
  await direct.converge();
  expect(await listing()).toBe(before);
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§"]);
});

test("a copy that a killed run on another machine left unfinished is removed, with its helper", async () => {
  const { p } = oneStack({ services: { app: offline } });
  const direct = new Direct(p, true);
  const [own, foreign] = ["dockform-old-data-t§-0123456789ab", "dockform-old-data-t§-other-0123456789ab"];
  await p.docker("volume", "create", "--label=io.dockform.record=t§", own);
  await p.docker("volume", "create", "--label=io.dockform.record=t§-other", foreign);
  await p.docker("create", "--name=helper§", "--label=io.dockform.helper=elsewhere-1", `-v=${own}:/v`, "busybox");
  await direct.preview();
  expect(await p.everything()).toEqual(["helper§", own, foreign]);
  await direct.up();
  expect(await p.everything()).toEqual(["web§-app-1", foreign, "dockform-record-t§"]);
});

test("after a kill that left nothing running, the next run still keeps the data and the files", async ({ skip }) => {
  if (NEEDS_PROC) skip(NEEDS_PROC);
  const link = await proxy(FIRST_HOST);
  const withFiles = (script) => {
    const app = { ...appRunning(script).services.app, volumes: ["data§:/data", "web§_c:/c:ro"] };
    return { services: { app }, volumes: external("data§", "web§_c") };
  };
  const { p, edit, file, exec, direct } = oneStack(withFiles("exec sleep 86400"));
  file("volumes/c/a", "one");
  p.manifest(
    { host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } },
    { stacks: { "default/web§": { rollback: "with-data", wait: 1 } } },
  );
  await direct.up();
  await exec("app", "echo rows >/data/a");
  p.program('new Dockform("t", { backend: "builtin" });');
  await p.ensureStack();
  edit(withFiles("echo damaged >/data/a; exit 1"));
  file("volumes/c/a", "two");

  // First the old container has stopped and no copy is made yet. Then all is back, and no container exists.
  for (const calls of [/volumes\/create\S*old-data/, /volumes\/create\S*old-data.*DELETE \S*old-files/s]) {
    await killAllAfter(p, link, calls);
    expect(await p.docker("ps", "-q", "--filter=name=web§-app")).toBe("");
    await expect(direct.up()).rejects.toThrow("The old data is back in data");
    expect(await exec("app", "cat /data/a /c/a")).toBe("rows\none");
  }
});
