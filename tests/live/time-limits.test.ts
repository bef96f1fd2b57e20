/** No wait is without a limit. */
import { expect, test, vi } from "vitest";
import { oneStack } from "../rig/compose";
import { external, FIRST_HOST, offline } from "../rig/project";
import { proxy } from "../rig/servers";
import { user, withVolume } from "../rig/volumes";

const hangs = { command: ["sleep", "86400"] };
const release = (version, app = {}, other = {}) => ({
  services: { app: { ...offline, environment: { VERSION: version }, ...app }, other: { ...offline, ...other } },
});
const awaiting = (condition, required = true) => ({ depends_on: { other: { condition, required } } });
const HALF_CHANGED =
  "was stopped before it had finished, so the data that it works on may be half changed. A query that it began may still run, and hold locks";

/** Only a large download's own connection stalls. The daemon goes on answering. */
async function stallingLink() {
  const link = await proxy(FIRST_HOST);
  link.onData = (from) => from.bytesRead > 5e6 && from.removeAllListeners("data").pause();
  return link;
}

test("whatever hangs in a deploy is named and stopped, and the old version comes back, until the limit is lifted", async () => {
  const { p, edit, exec, direct } = oneStack({ services: { app: release("one").services.app } });
  p.manifest({}, { stacks: { "default/web§": { step_timeout: "3s", wait: 1 } } });
  await direct.up();
  const neverHealthy = { healthcheck: { test: "false", start_period: "1h" } };
  for (const [app, other, step, stopped] of [
    [awaiting("service_completed_successfully"), hangs, "waiting for other to finish", "the job other"],
    [awaiting("service_healthy"), neverHealthy, "waiting for other to pass its health check"],
    [{ post_start: [hangs] }, {}, "the post_start hook of web§-app-1"],
    [{ pre_start: [hangs] }, {}, "starting app with its hooks", "the pre_start hook of app"],
  ]) {
    edit(release("two", app, other));
    const failure = await direct.up().catch((error) => error.message);
    expect(failure).toContain(`${step} took longer than 3 s. Raise the stack's "step_timeout"`);
    expect(failure).toContain("Rolled back, and these services run as before: app.");
    expect(direct.messages).toEqual(stopped ? [`warning: ${stopped} ${HALF_CHANGED}`] : []);
    if (app.depends_on) expect(direct.steps).toContain(`${step}, because app depends on it; app is down meanwhile`);
    expect(await exec("app", "echo $VERSION")).toBe("one");
    expect(await p.docker("ps", "--filter=name=web§", "--format={{.Names}}")).toBe("web§-app-1");
  }

  // Lifting the limit restarts nothing, and a job may then take longer.
  edit({ services: { app: release("one").services.app } });
  p.manifest({}, { stacks: { "default/web§": { step_timeout: false, wait: 1 } } });
  expect(await direct.converge()).toEqual([]);
  edit(release("two", awaiting("service_completed_successfully"), { command: ["sleep", "4"] }));
  await direct.up();
  expect(await exec("app", "echo $VERSION")).toBe("two");

  // A job that changes alone is awaited too.
  edit(release("two", awaiting("service_completed_successfully"), { command: ["sh", "-c", "sleep 4; exit 1"] }));
  await expect(direct.up()).rejects.toThrow(/app waits for other, but .* exited with code 1.* Rolled back/);
});

test("containers come back when the work for which they are held stalls", async () => {
  const link = await stallingLink();
  const p = await withVolume("head -c 8000000 /dev/urandom >a");
  await user(p, "app§");
  const command = `volume snapshot data§ --stop-containers --host tcp://127.0.0.1:${link.port}`;
  expect(await p.dockform(command, { code: 70, env: { DOCKFORM_STALL_TIMEOUT: "3s" } })).toContain(
    "it made no progress for 3 s while containers were held",
  );
  expect([(await p.runs())["app§"].running, p.snapshots()]).toEqual([true, []]);
});

test("the old version comes back when a rollback's safety snapshot stalls, and the copy of its data stays", async () => {
  const link = await stallingLink();
  const running = (script) => ({
    services: { app: { ...offline, command: ["sh", "-c", script], volumes: ["data§:/v"] } },
    volumes: external("data§"),
  });
  const { p, edit, exec, direct } = oneStack(running("echo old >>/v/starts; exec sleep 86400"));
  p.manifest(
    { host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } },
    { stacks: { "default/web§": { rollback: "with-data", wait: 20 } } },
  );
  await direct.up();
  edit(running("head -c 8000000 /dev/urandom >/v/a; exit 1"));
  vi.stubEnv("DOCKFORM_STALL_TIMEOUT", "10s");
  await expect(direct.up()).rejects.toThrow(/run as before: app.*it made no progress for 10 s/s);
  expect(await exec("app", "cat /v/starts")).toBe("old\nold");
  expect(await p.names("volume")).toContainEqual(expect.stringContaining("dockform-old-data-"));
});
