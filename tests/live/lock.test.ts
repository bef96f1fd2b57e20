/** Runs from different folders take turns on a host. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import { execaSync } from "execa";
import { expect, onTestFinished, test, vi } from "vitest";
import { Hosts } from "../../provider/host/hosts";
import { Direct } from "../rig/direct";
import { CLI, FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { proxy, until } from "../rig/servers";

const HOLDER =
  /Waiting for \S+ on \S+ \(process \d+\), which has held the lock of "t§" since \d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC\./;
const locksOf = (p, host = p.host) => p.docker("-H", host, "ps", "-q", "--filter=label=io.dockform.lock=t§");

/** A deploy that goes on until the test creates /go in its container. */
async function slowDeploy(host?: string) {
  const app = {
    ...offline,
    hostname: "first",
    healthcheck: { test: "test -e /go", interval: "1s", start_period: "1h" },
  };
  const p = new Project({ "default/web§/compose.yaml": { services: { app } } });
  p.manifest({ host, volumes: { "data§": {} } });
  const run = p.start(process.execPath, [CLI, "apply", "--skip-confirmation"], {}, true);
  onTestFinished(() => void run.kill());
  await until(async () => (await p.runs())["web§-app-1"]?.running);
  return { p, run, finish: () => p.docker("exec", "web§-app-1", "touch", "/go") };
}

async function lockOn(p, host, messages = []) {
  const hosts = new Hosts((text) => messages.push(p.contract(text)));
  onTestFinished(() => hosts.unlockAll());
  return { hosts, host: await hosts.open({ context: "default", host }, p.expand("t§")) };
}

test("a second run says who holds the lock, waits, and plans from what the first has left", async () => {
  const { p, run, finish } = await slowDeploy();
  cpSync(p.dir, join(p.home, "checkout"), { recursive: true, filter: (path) => !path.endsWith(".dockform") });
  p.write({ "../checkout/default/web§/compose.yaml": { services: { app: { ...offline, hostname: "second" } } } });
  p.program('new Dockform("t", { backend, manifest: "../checkout" });');
  expect(await p.preview()).not.toContain("Waiting");
  expect(await p.dockform("plan")).not.toContain("Waiting");

  const second = p.start("pulumi", ["--non-interactive", "up", "--yes", "--skip-preview"]);
  let output = "";
  second.all.on("data", (chunk) => (output += chunk));
  await until(() => HOLDER.test(p.contract(output)));
  await finish();
  expect([(await run).exitCode, (await second).exitCode]).toEqual([0, 0]);
  expect(output).toContain("recreate app: healthcheck removed, hostname changed");
  expect(await p.docker("exec", "web§-app-1", "hostname")).toBe("second");
  expect(await locksOf(p)).toBe("");
});

test("all that changes a host gives up after the lock timeout, and a plain snapshot does not wait", async () => {
  const p = new Project();
  p.manifest({ volumes: { "data§": {} } });
  await new Direct(p).up();
  await (await lockOn(p, FIRST_HOST)).host.lock.take();
  await p.dockform("volume snapshot data§");
  for (const command of [
    "apply --skip-confirmation",
    "destroy --skip-confirmation",
    "volume snapshot data§ --stop-containers",
    "volume restore data§ latest",
  ]) {
    expect(await p.dockform(`${command} --lock-timeout 0.3`, { code: 1 })).toMatch(
      /gave up after 0.3 s of waiting for \S+ on/,
    );
  }
  expect(await p.names("volume")).toContain("data§");
  const env = { DOCKFORM_LOCK_TIMEOUT: "soon" };
  expect(await p.dockform("apply", { env, code: 2 })).toContain(
    'DOCKFORM_LOCK_TIMEOUT must be a number of seconds, or a duration such as "90s" or "2m", and is "soon"',
  );
});

test("a killed holder frees the lock, and so does one that was killed before its lock had started", async () => {
  const { p, run } = await slowDeploy();
  const { Name } = await p.inspect(await locksOf(p));
  process.kill(-run.pid, "SIGKILL");
  // Far less than the time after which missing heartbeats would free it.
  vi.stubEnv("DOCKFORM_LOCK_TIMEOUT", "20s");
  const { host } = await lockOn(p, FIRST_HOST);
  await host.lock.take();
  await host.lock.release();
  await until(() => p.docker("create", `--name=${Name}`, "--label=io.dockform.lock=t§", "busybox").catch(() => ""));
  await host.lock.take();
  expect(await locksOf(p)).not.toBe("");
});

test("a holder that loses its lock stops", async () => {
  const { p, run } = await slowDeploy();
  await p.docker("rm", "-f", await locksOf(p));
  const { exitCode, all } = await run;
  expect(all).toContain("this run stopped, because it lost its lock");
  expect(exitCode).toBe(69);
});

test("a holder whose network goes silent stops, and then its lock ends", async () => {
  const p = new Project();
  const link = await proxy(FIRST_HOST);
  const holder = (await lockOn(p, `tcp://127.0.0.1:${link.port}`)).host;
  await holder.lock.take();
  link.silence();
  vi.stubEnv("DOCKFORM_LOCK_TIMEOUT", "1m");
  await (await lockOn(p, FIRST_HOST)).host.lock.take();
  expect(holder.daemon.signal.reason.message).toContain("lost its lock");
});

test("a run that deletes on two hosts in the wrong order gives way to one that locks both", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project();
  const bothOf = async () => {
    const { hosts, host } = await lockOn(p, FIRST_HOST);
    const other = await hosts.open({ context: "other", host: SECOND_HOST }, host.identifier);
    return { hosts, ordered: [host, other].sort((a, b) => (a.key < b.key ? -1 : 1)) };
  };
  const [destroy, up] = [await bothOf(), await bothOf()];
  const events = [];
  await destroy.hosts.whileLocked(destroy.ordered[1], async () => events.push("first delete"));
  const deploying = up.hosts
    .lockAll(up.ordered.toReversed(), async () => undefined)
    .then(() => {
      events.push("up");
      return up.hosts.unlockAll();
    });
  await until(() => up.ordered[0].lock.isHeld);
  await destroy.hosts.whileLocked(destroy.ordered[0], async () => events.push("second delete"));
  await deploying;
  expect(events).toEqual(["first delete", "up", "second delete"]);
});

test("only a run with the lock removes helpers, and only those whose heartbeat has ended", async () => {
  const link = await proxy(FIRST_HOST);
  const p = new Project();
  p.manifest({ host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } });
  const direct = new Direct(p, true);
  await direct.up();
  const helper = (verb, name, locks) =>
    p.docker(
      ...verb,
      `--name=${name}§`,
      `--label=io.dockform.helper=${locks}`,
      "--network=none",
      "-v=data§:/v",
      "busybox",
      "sleep",
      "86400",
    );
  const lock = await helper(["run", "-d"], "running", "");
  await helper(["create"], "under-a-live-lock", lock);
  const abandoned = await helper(["run", "-d"], "under-an-ended-lock", "0".repeat(64));
  await helper(["create"], "never-started", "");

  await direct.preview();
  await p.dockform("status");
  // Any other test's run with a lock may remove the abandoned one, so for that one only our own calls tell.
  expect(link.requests.filter((request) => /^(DELETE|POST) /.test(request) && request.includes(abandoned))).toEqual([]);
  expect(await p.names("container")).toEqual(
    expect.arrayContaining(["never-started§", "running§", "under-a-live-lock§"]),
  );
  await direct.up();
  expect(await p.names("container")).toEqual(["running§", "under-a-live-lock§"]);
});

test("a plan whose helper is removed before it is used makes another", async () => {
  const link = await proxy(FIRST_HOST);
  const p = new Project();
  p.manifest({ host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } });
  const direct = new Direct(p);
  await direct.up();
  link.onData = () => {
    const id = /^GET \/containers\/(\w+)\/archive/.exec(link.requests.at(-1))?.[1];
    if (!id) return;
    link.onData = () => {};
    execaSync("docker", ["rm", id]);
  };
  link.requests.length = 0;
  expect(await direct.preview()).toEqual([]);
  expect(link.requests.filter((request) => request.includes("/archive"))).toHaveLength(2);
});

test("under the lock, one helper serves all the record's writes, and one that is lost costs no entry", async () => {
  const p = new Project();
  const link = await proxy(p.host);
  const { hosts, host } = await lockOn(p, `tcp://127.0.0.1:${link.port}`);
  await host.takeLock();
  const record = await host.record();
  const write = (name) => record.durably(() => record.set("volumes", name, { keep: true }));
  const helpers = () => p.docker("ps", "-aq", "--filter=volume=dockform-record-t§");
  link.requests.length = 0;
  for (const name of ["a", "b", "c"]) await write(name);
  expect(link.requests.filter((request) => request.startsWith("POST /containers/create"))).toHaveLength(1);

  await p.docker("rm", "-f", await helpers());
  for (const name of ["d", "e"]) await write(name);
  await hosts.unlockAll();
  await until(async () => (await helpers()) === "");
  const reread = await (await lockOn(p, p.host)).host.record();
  expect(
    reread
      .all("volumes")
      .map(([name]) => name)
      .sort(),
  ).toEqual(["a", "b", "c", "d", "e"]);
});
