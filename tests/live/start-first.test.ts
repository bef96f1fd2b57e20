/** Updates with `deploy.update_config.order: start-first`, judged by the daemon's events and by plain Compose. */
import { expect, test } from "vitest";
import { onEachCompose, oneStack } from "../rig/compose";
import { NEEDS_RIG, offline, SECOND_HOST } from "../rig/project";

/** With our label in the file, plain Compose reads the same project as we give it. */
const OURS = { "io.dockform.identifier": "t§" };
const healthcheck = { test: "test -e /ready", interval: "3s", start_period: "1m" };

/** Each container appends what it does to one log, as "version event". */
function app(version, { replicas = 1, update = {}, script = "sleep 0.5; touch /ready", ...more } = {}) {
  const note = (event) => `echo ${version} ${event} >>/log/all`;
  const run = `trap '${note("stops")}; exit' TERM; ${note("starts")}; ${script}; ${note("ready")}; sleep 86400 & wait`;
  return {
    image: "busybox",
    command: ["sh", "-c", run],
    labels: OURS,
    healthcheck,
    volumes: ["log:/log", "/own"],
    deploy: { replicas, update_config: { order: "start-first", ...update } },
    ...more,
  };
}

function stack(services, options = {}, rest = {}) {
  const documentOf = (given) => ({
    services: given,
    volumes: { log: {} },
    networks: { default: { labels: OURS } },
    ...rest,
  });
  const parts = oneStack(documentOf(services), { ...options, entry: { wait: 60, ...options.entry } });
  const takeLog = async () => (await parts.p.inVolume("web§_log", "cat all; : >all")).split("\n");
  return { ...parts, edit: (changed) => parts.edit(documentOf(changed)), takeLog };
}

onEachCompose((it, compose) => {
  it("replicas are replaced one at a time, keep their names and volumes, and plain Compose finds nothing to do", async () => {
    const { p, edit, exec, direct, takeLog } = stack({ app: app("old", { replicas: 2 }) }, { compose });
    await direct.up();
    await exec("app", "echo first >/own/file");
    await takeLog();

    edit({ app: app("new", { replicas: 2 }) });
    expect(await direct.converge()).toEqual(["default/web§ recreate app: command changed; start-first"]);
    expect(direct.warnings.join()).toMatch(/two copies can write to .*web§_log.* at once/);
    const round = ["new starts", "new ready", "old stops"];
    expect(await takeLog()).toEqual([...round, ...round]);
    expect(await p.names("container")).toEqual(["web§-app-1", "web§-app-2"]);
    expect(await exec("app", "cat /own/file; ping -qc1 web§-app-2 >/dev/null && ping -qc1 app >/dev/null")).toBe(
      "first",
    );
    expect(await p.effectsOf(() => p.docker("compose", "--project-directory=default/web§", "up", "-d"))).toEqual({});
  });
});

test("jobs and hooks run in their order, files are copied in, and a follower restarts only afterwards", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const say = (text) => ["sh", "-c", `echo ${text} >>/log/all`];
  const services = (version) => ({
    job: { ...offline, command: say("job"), volumes: ["log:/log"] },
    app: app(version, {
      script: "test $$(stat -c %a /c) = 440 && touch /ready",
      configs: [{ source: "c", mode: 0o440 }],
      depends_on: { job: { condition: "service_completed_successfully" } },
      pre_start: [{ command: say(`${version} pre_start`) }],
      post_start: [
        {
          command: [
            "sh",
            "-c",
            `until [ -e /ready ]; do sleep 0.1; done; sleep 0.2; echo ${version} post_start >>/log/all`,
          ],
        },
      ],
      pre_stop: [{ command: say(`${version} pre_stop`) }],
    }),
    proxy: {
      ...app("proxy", { script: "touch /ready" }),
      depends_on: { app: { condition: "service_healthy", restart: true } },
    },
  });
  const { edit, direct, takeLog } = stack(services("old"), { host: SECOND_HOST }, { configs: { c: { content: "x" } } });
  await direct.up();
  await takeLog();
  edit(services("new"));
  await direct.converge();
  expect((await takeLog()).join(", ")).toBe(
    "job, new pre_start, new starts, new ready, new post_start, old pre_stop, old stops, proxy stops, proxy starts, proxy ready",
  );
});

test("a new container that fails leaves the old one untouched, and a later failure brings it back start-first", async () => {
  const { p, edit, direct, takeLog } = stack({ app: app("old") });
  await direct.up();
  // It fails at once, or while it is monitored.
  for (const [script, cause] of [
    ["exit 3", "exited with code 3"],
    ["touch /ready; sleep 2; exit 4", "exited with code 4"],
  ]) {
    edit({ app: app("new", { script, update: { monitor: "1m" }, healthcheck: { ...healthcheck, interval: "1s" } }) });
    expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow(cause))).toEqual({});
  }

  await takeLog();
  edit({ app: app("new"), last: { ...offline, command: ["/absent"], depends_on: ["app"] } });
  await expect(direct.up()).rejects.toThrow("Rolled back, and these services run as before: app.");
  expect((await takeLog()).join(", ")).toBe("new starts, new ready, old stops, old starts, old ready, new stops");
  expect(await p.names("container")).toEqual(["web§-app-1"]);
});

test("parallelism and delay shape the groups, and a service can grow in the same update", async () => {
  const { p, edit, direct, takeLog } = stack({ app: app("old", { replicas: 2 }) });
  await direct.up();
  await takeLog();
  edit({ app: app("new", { replicas: 3, update: { parallelism: 2, delay: "2s" } }) });
  await direct.converge();
  const withoutReady = (await takeLog()).filter((line) => !line.endsWith("ready"));
  expect(withoutReady.join(", ")).toBe("new starts, new starts, old stops, old stops, new starts");
  const [second, third] = await Promise.all([2, 3].map((number) => p.inspect(`web§-app-${number}`)));
  expect(Date.parse(third.Created) - Date.parse(second.State.StartedAt)).toBeGreaterThan(2000);
});
