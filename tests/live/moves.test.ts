import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { CLI, external, FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { proxy, until } from "../rig/servers";
import { FINGERPRINT } from "../rig/volumes";

const VARIED = `mkdir -p 'd/with space' empty; echo a >"d/with space/$(printf 'ü%.0s' $(seq 100))"; echo s >suid; chown 5:6 suid; chmod 4755 suid
ln suid hard; ln -s ../out outward; ln -s /etc absolute; mkfifo pipe; chown 3000000:998 .; chmod 1700 .`;

/** The stack `web§` runs on `old` with data in its volume. `declare` puts both in a context. */
async function running(skip, script = VARIED, engine = false) {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project();
  const link = await proxy(SECOND_HOST);
  const declare = (context, volume = {}, app = {}) => {
    const contexts = { old: { host: FIRST_HOST }, new: { host: `tcp://127.0.0.1:${link.port}` } };
    contexts[context].volumes = { "data§": volume };
    const compose = { services: { app: { ...offline, volumes: ["data§:/v"], ...app } }, volumes: external("data§") };
    p.write({ old: null, new: null, [`${context}/web§/compose.yaml`]: compose });
    p.write({ "dockform.yml": { identifier: "t§", contexts, stacks: { [`${context}/web§`]: { wait: false } } } });
  };
  declare("old");
  p.program();
  const direct = new Direct(p);
  await (engine ? p.up() : direct.up());
  await p.inVolume("data§", script);
  const isUp = async (host) => (await p.runs(host))["web§-app-1"]?.running ?? false;
  return {
    p,
    link,
    declare,
    direct,
    data: await p.inVolume("data§", FINGERPRINT),
    whereItRuns: () => Promise.all([isUp(FIRST_HOST), isUp(SECOND_HOST)]),
  };
}
const MOVED = { move_from: "old" };

test("one up moves a volume and its stack, once, and the old copy goes after a final snapshot", async ({ skip }) => {
  const { p, declare, direct, data, whereItRuns } = await running(skip, VARIED, true);
  declare("new");
  p.write({ "old/.keep": "" });
  await direct.preview();
  expect(direct.warnings).toContainEqual(
    expect.stringMatching(/new\/web§: it runs on old now, and starts here on EMPTY volumes: data§.*"move_from: old"/),
  );

  // The engine goes on to its deletes after this failure.
  declare("new", MOVED, { command: ["false"] });
  expect(await p.pulumi("up --yes --skip-preview --continue-on-error", { code: null })).toContain(
    "its services run on old again",
  );
  expect([await whereItRuns(), await p.inVolume("data§", FINGERPRINT)]).toEqual([[true, false], data]);

  declare("new", MOVED);
  expect(await p.up()).toContain("new/data§ move volume from old; stop web§-app-1 there first");
  expect([await whereItRuns(), await p.inVolume("data§", FINGERPRINT, SECOND_HOST)]).toEqual([[false, true], data]);
  expect([await p.everything(), p.snapshots().length]).toEqual([["dockform-record-t§"], 1]);
  await p.settled();
});

test("an image that the new host cannot get stops nothing, and what a failed stack wrote is saved before the next try", async ({
  skip,
}) => {
  const { p, declare, direct, whereItRuns } = await running(skip, "echo 1 >a");
  declare("new", MOVED, { image: "absent§", pull_policy: "never" });
  expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("lacks the image"))).toEqual({});
  declare("new", MOVED, { command: ["sh", "-c", "echo broken >/v/a; exit 1"] });
  await expect(direct.up()).rejects.toThrow("exited with code 1");
  await p.inVolume("data§", "echo 2 >a");
  declare("new", MOVED);
  await direct.converge();
  expect(direct.messages).toContainEqual(expect.stringContaining("what the failed attempt left in new/data§ is saved"));
  expect([await whereItRuns(), await p.inVolume("data§", "cat a", SECOND_HOST)]).toEqual([[false, true], "2"]);
});

test("a kill during the copy or after it loses nothing", async ({ skip }) => {
  const { p, link, declare, direct, whereItRuns } = await running(skip, "head -c 4000000 /dev/urandom >large");
  const gated = { healthcheck: { test: "test -e /go", interval: "1s", retries: 900 } };
  declare("new", MOVED, gated);
  const apply = () => p.start("node", [CLI, "apply", "--skip-confirmation"], {}, true);
  // The provider is in a process group of its own. It is the one that holds the lock.
  const kill = async (child) => {
    const [, pid] = /process (\d+)/.exec(
      await p.docker("ps", "--filter=label=io.dockform.lock=t§", "--format={{.Labels}}"),
    );
    for (const each of [Number(pid), -child.pid]) process.kill(each, "SIGKILL");
    await child;
  };
  const first = apply();
  link.onData = () => (link.frozen = link.sent > 1e6);
  await until(() => link.frozen);
  await kill(first);
  Object.assign(link, { onData: () => {}, frozen: false }).cut();
  await until(async () => (await whereItRuns())[0]);
  await p.inVolume("data§", "echo written on old >a");

  const second = apply();
  await until(async () => (await whereItRuns())[1]);
  await kill(second);
  // Neither the watchdog nor a snapshot starts the old service beside the new one.
  await p.dockform("volume snapshot old/data§ --stop-containers");
  expect(await p.dockform("status", { code: 1 })).toContain(
    "web§-app-1 stays stopped, because data§ has been copied to new",
  );
  expect(await whereItRuns()).toEqual([false, true]);
  await p.inVolume("data§", "echo written on new >>a", SECOND_HOST);
  await p.docker("start", "web§-app-1");
  await expect(direct.up()).rejects.toThrow("both copies have been used since");
  await p.docker("stop", "web§-app-1");
  await p.docker("-H", SECOND_HOST, "exec", "web§-app-1", "touch", "/go");
  await direct.converge();
  expect([await whereItRuns(), await p.inVolume("data§", "cat a; wc -c <large", SECOND_HOST)]).toEqual([
    [false, true],
    "written on old\nwritten on new\n4000000",
  ]);
});

test("a stack without volumes that fails on the new host takes its database back too, and a stale copy is refused", async ({
  skip,
}) => {
  const { p, declare, direct, whereItRuns } = await running(skip, "echo 1 >a");
  declare("new", MOVED);
  p.write({ "new/worker§/compose.yaml": { services: { app: { ...offline, command: ["false"] } } } });
  await expect(direct.up()).rejects.toThrow("exited with code 1");
  expect(await whereItRuns()).toEqual([true, false]);

  await p.docker("-H", SECOND_HOST, "volume", "rm", "dockform-record-t§");
  await expect(direct.preview()).rejects.toThrow(
    "it is not moved from old, because a volume of that name is here already",
  );
});
