/** `rollback: with-data`, on real PostgreSQL. */

import { rmSync } from "node:fs";
import { execa } from "execa";
import { expect, test } from "vitest";
import { detailsOf, oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, offline } from "../rig/project";
import { proxy, until } from "../rig/servers";
import { interruptApply, killAllAfter, NEEDS_PROC } from "../rig/soak";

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
        healthcheck: { test: "pg_isready -h 127.0.0.1 -U postgres", start_interval: "1s", start_period: "2m" },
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
        labels: { statements: statements.join() },
        depends_on: { migrate: { condition: "service_completed_successfully" } },
      },
    },
    volumes: { rows: {} },
  };
}

test("the rows come back after an interrupted migration by a printed command, and after a failed one by themselves", async () => {
  const { p, edit, exec, direct } = oneStack(shop(FIRST), { entry: { rollback: "with-data", wait: 2 } });
  const rows = () => exec("db", "psql -U postgres -Atc 'select * from orders'").catch(() => "no database");
  await direct.up();
  edit(shop(["update orders set item = 'damaged'", "select pg_sleep(600)", "select 1"]));
  const output = await interruptApply(
    p,
    async (soFar) => soFar.includes("starting migrate") && (await rows()) === "damaged",
  );
  expect(output).toMatch(/default\/web§: the run was interrupted, and these services .* DOWN until the next one: app/);

  // A revert saves the old rows.
  edit(shop(["create table if not exists orders (item text)"]));
  await p.docker("kill", "web§-migrate-1");
  const lines = (await direct.converge()).join("\n");
  expect(lines).toMatch(/keep the copy of .*web§_rows from before an unfinished deploy \(20.* UTC\)/);
  expect(lines).not.toMatch(/copy the data|its data is copied/);
  expect(lines).toContain("restart db: it stops in case its data has to be copied again");
  expect(await rows()).toBe("damaged");
  expect(await p.names("volume")).toEqual(["dockform-record-t§", "web§_rows"]);

  // The image's anonymous volumes are empty, and need no snapshot.
  expect(direct.messages).toHaveLength(1);
  const [, command] = /To go back to it, run: dockform (.*)/.exec(direct.messages[0]);
  await p.dockform(command);
  await expect.poll(rows, { timeout: 60_000, interval: 1000 }).toBe("tea");

  // A migration that fails halfway leaves the rows as they were, and a snapshot of what it did.
  await until(async () => (await detailsOf(p, "web§-db-1")).State.Health.Status === "healthy");
  p.write({ ".dockform/snapshots": null });
  await exec("app", `psql -c "insert into orders values ('coffee')"`);
  edit(shop(HALFWAY));
  const failure = await p.dockform("apply --skip-confirmation", { code: 70 });
  expect(failure).toMatch(/copy the data in .*web§_rows first, to put it back if the deploy fails/);
  expect(failure).toContain("restart db: its data is copied while it is stopped");
  // Both the deploy and the rollback wait for the database, and the job is not what users miss.
  expect(failure).toContain("because migrate depends on it; app is down meanwhile");
  expect(failure).not.toContain("migrate is down");
  expect(failure).toMatch(
    /run as before: app, db\.\n {2}The old data is back in .*web§_rows\. What the failed deploy left there is saved in/,
  );
  expect(await exec("app", "psql -Atc 'select item from orders order by 1'")).toBe("coffee\ntea");
  expect(p.snapshots()).toEqual([expect.stringContaining("web§_rows")]);

  edit(shop(HALFWAY.slice(0, 1)));
  await direct.converge();
  expect(await exec("app", "psql -Atc 'select count(product) from orders'")).toBe("2");
  expect(await p.names("volume")).toEqual(["dockform-record-t§", "web§_rows"]);
});

const appRunning = (script, ...others: string[]) => ({
  services: {
    app: {
      ...offline,
      command: ["sh", "-c", script],
      volumes: ["data§:/data", ...others.map((name) => `${name}:/c:ro`)],
    },
  },
  volumes: external("data§", ...others),
});

/** Kills an apply once each of these stacks has started its service and has damaged its data. */
function killWhenDamaged(p, stacks: string[], service = "app") {
  const read = (stack) => p.docker("exec", `${stack}-app-1`, "cat", "/data/a").catch(() => "");
  const isDamaged = async (output) =>
    stacks.every((stack) => p.contract(output).includes(`default/${stack}: starting ${service}`)) &&
    (await Promise.all(stacks.map(read))).every((text) => text === "damaged");
  return interruptApply(p, isDamaged, "SIGKILL");
}

/** Each stack's app has written "rows" to its volume, and a deploy was killed once its version had damaged them. */
async function afterKilledDeploy(volumeOf: Record<string, string> = { "web§": "data§" }) {
  const stack = oneStack({});
  const { p, direct } = stack;
  const names = Object.keys(volumeOf);
  const volumes = Object.fromEntries(names.map((name) => [volumeOf[name], { destroy: false }]));
  const manifest = (entry) =>
    p.manifest({ volumes }, { stacks: Object.fromEntries(names.map((name) => [`default/${name}`, entry])) });
  const release = (script, more = {}) => {
    for (const [name, volume] of Object.entries(volumeOf)) {
      const app = { ...appRunning(script).services.app, volumes: [`${volume}:/data`], ...more };
      p.write({ [`default/${name}/compose.yaml`]: { services: { app }, volumes: external(volume) } });
    }
  };
  manifest({ wait: false });
  release("exec sleep 86400");
  await direct.up();
  for (const name of names) await p.docker("exec", `${name}-app-1`, "sh", "-c", "echo rows >/data/a");
  release("echo damaged >/data/a; exec sleep 86400", {
    healthcheck: { test: "false", interval: "1h", start_period: "1h" },
  });
  manifest({ rollback: "with-data" });
  await killWhenDamaged(p, names);
  release("exec sleep 86400");
  return { ...stack, manifest };
}

const savedRows = (p, volume = "") =>
  Promise.all(
    p
      .snapshots()
      .filter((path) => path.includes(volume))
      .map(async (path) => (await execa("tar", ["-xOf", p.path(path), "./a"])).stdout),
  );

test("a killed deploy's copy stays while it cannot be saved, and after a success nothing goes back to it", async () => {
  const { p, edit, exec, direct, manifest } = await afterKilledDeploy();
  manifest({ rollback: false, wait: false });
  p.write({ ".dockform/snapshots": "a file" });
  await expect(direct.up()).rejects.toThrow(/stays on the host: cannot save.*docker volume rm dockform-old-data-t§-/s);
  rmSync(p.path(".dockform/snapshots"));
  expect(await direct.preview()).toEqual([expect.stringMatching(/save the copy of data§ .* as a snapshot$/)]);

  await exec("app", "echo newer >/data/a");
  manifest({ rollback: "with-data", wait: 1 });
  edit(appRunning("echo failed >/data/a; exit 1"));
  await expect(direct.up()).rejects.toThrow("The old data is back");
  expect(await exec("app", "cat /data/a")).toBe("newer");
  expect((await savedRows(p)).sort()).toEqual(["failed", "rows"]);
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§"]);
});

test("a rollback that was interrupted before it put the data back is finished, also after a revert", async () => {
  const { p, edit, exec, direct } = oneStack(appRunning("exec sleep 86400"));
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": { rollback: "with-data" } } });
  await direct.up();
  await exec("app", "echo rows >/data/a");
  // The large file keeps the safety snapshot busy.
  edit(appRunning("echo damaged >/data/a; truncate -s 1G /data/large; exit 1"));
  const output = await interruptApply(p, (soFar) => soFar.includes("saving volume"));
  expect(output).toContain("default/web§ was being rolled back, because app (web§-app-1) exited with code 1");
  await p.inVolume("data§", "rm large");

  edit(appRunning("exec sleep 86400"));
  expect((await direct.converge()).join()).toMatch(
    /finish a rollback: put back the copy of data§.*undoes all that was written since/,
  );
  expect(await exec("app", "cat /data/a")).toBe("rows");
  expect(await savedRows(p)).toEqual(["damaged"]);
});

test("a destroy saves a killed deploy's copy, and a volume whose data is half back stays marked", async () => {
  const { p } = await afterKilledDeploy({ "web§": "data§", "other§": "half§" });
  await p.inVolume("dockform-record-t§", `sed -i 's/"savedVolumes"/"isRestoringData":true,&/' rollbacks/other*`);
  expect(await p.dockform("destroy --skip-confirmation")).toMatch(/The data from before it is saved in \S*data§/);
  expect(await savedRows(p, "data§")).toEqual(["rows"]);
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§", "half§"]);
  expect(await p.dockform("volume snapshot half§", { code: 1 })).toMatch(/holds only part.* Its old data is in \S+zst/);
});

test("after a power cut has emptied the record's entries, the copy is saved before it goes", async () => {
  const { p, edit } = await afterKilledDeploy();
  await p.inVolume("dockform-record-t§", 'for file in rollbacks/* volumes/*; do : >"$file"; done');
  expect(await p.dockform("status", { code: 1 })).toContain(
    "UNFINISHED: the host's record is damaged, as after a power cut: rollbacks/web§, volumes/data§. To finish it, run: dockform apply",
  );
  edit(appRunning("exec sleep 86401"));
  const direct = new Direct(p, true);
  await direct.converge();
  expect(direct.messages).toEqual([expect.stringContaining("The data from before it is saved in")]);
  expect([await savedRows(p), await p.names("volume")]).toEqual([["rows"], ["data§", "dockform-record-t§"]]);
});

test("a job that a killed run ran again in its old container does not spoil the copy", async () => {
  const { app } = appRunning("exec sleep 86400").services;
  const job = { ...app, command: ["sh", "/job"], volumes: ["data§:/data", "./job:/job:ro"] };
  const waiter = { ...offline, depends_on: { job: { condition: "service_completed_successfully" } } };
  const { p, file, exec, direct } = oneStack({ services: { app, job, waiter }, volumes: external("data§") });
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": { rollback: "with-data" } } });
  file("job", "echo rows >/data/a");
  await direct.up();
  file("job", "echo damaged >/data/a; sleep 2; exit 1");
  await killWhenDamaged(p, ["web§"], "job");
  await p.docker("wait", "web§-job-1");
  await expect(direct.up()).rejects.toThrow("The old data is back in data");
  expect(await exec("app", "cat /data/a")).toBe("rows");
});

test("Ctrl-C during the copy changes nothing, and the old version converges with the job that a rollback made again", async () => {
  const version = (script) => {
    const { services, volumes } = appRunning("exec sleep 86400");
    const app = { ...services.app, depends_on: { job: { condition: "service_completed_successfully" } } };
    return { services: { app, job: { ...services.app, command: ["sh", "-c", script] } }, volumes };
  };
  const { p, edit, exec, direct } = oneStack(version("true"));
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": { rollback: "with-data", wait: 2 } } });
  await direct.up();
  edit(version("exit 1"));
  await expect(direct.up()).rejects.toThrow("Rolled back");
  await exec("app", "cd /data; seq 20000 | xargs touch");

  const output = await interruptApply(p, (soFar) => soFar.includes("copying the stack's data"));
  expect(output).not.toContain("creating");
  edit(version("true"));
  await new Direct(p, true).converge();
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§"]);
  expect((await p.inspect("web§-job-1")).State.Status).toBe("created");
  expect(await exec("app", "ls /data | wc -l")).toBe("20000");
});

test("a rollback that was killed while it put the data back is finished before anything starts, and loses no later write", async () => {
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
  rmSync(p.path(".dockform/snapshots"));
  expect(await p.dockform("volume snapshot data§", { code: 1 })).toContain("holds only part of its data");
  await p.inVolume("data§", "echo later >a");

  edit(appRunning("exec sleep 86400"));
  await direct.converge();
  expect(await listing()).toBe(before);
  expect(await savedRows(p)).toEqual(["later"]);
  expect(direct.messages).toEqual([expect.stringMatching(/without what was written since.* is saved in .*\.zst/)]);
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
  const { p, edit, file, exec, direct } = oneStack(appRunning("exec sleep 86400", "web§_c"));
  file("volumes/c/a", "one");
  p.manifest(
    { host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } },
    { stacks: { "default/web§": { rollback: "with-data", wait: 1 } } },
  );
  await direct.up();
  await exec("app", "echo rows >/data/a");
  p.program('new Dockform("t", { backend: "builtin" });');
  await p.ensureStack();
  edit(appRunning("echo damaged >/data/a; exit 1", "web§_c"));
  file("volumes/c/a", "two");

  // First the old container has stopped and no copy is made yet. Then all is back, and no container exists.
  for (const calls of [/volumes\/create\S*old-data/, /volumes\/create\S*old-data.*DELETE \S*old-files/s]) {
    await killAllAfter(p, link, calls);
    expect(await p.docker("ps", "-q", "--filter=name=web§-app")).toBe("");
    await expect(direct.up()).rejects.toThrow("The old data is back in data");
    expect(await exec("app", "cat /data/a /c/a")).toBe("rows\none");
  }
});
