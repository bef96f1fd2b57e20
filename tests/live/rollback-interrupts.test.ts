/** A deploy or a rollback that a signal cuts short, and the run after it. */
import { expect, test } from "vitest";
import { detailsOf, oneStack } from "../rig/compose";
import { offline } from "../rig/project";
import { interruptApply } from "../rig/soak";

const crashing = { command: ["sh", "-c", "echo $$(date +%T) no database; exit 3"], restart: "unless-stopped" };

test("Ctrl-C names a service that a rollback leaves down, or that runs between two crashes, and the next run knows", async () => {
  const { p, edit, direct } = oneStack({ services: { app: offline } }, { entry: { wait: 1 } });
  await direct.up();
  // The rollback waits for this container to stop, for longer than an interrupted run has.
  const slow = { ...offline, stop_signal: "SIGCONT", stop_grace_period: "6s" };
  edit({ services: { app: { ...slow, healthcheck: { test: "false", interval: "1s", retries: 1 } } } });
  const output = await interruptApply(p, (soFar) => /rolling back.*stopping app/s.test(soFar));
  expect(output).toMatch(/was being rolled back, because app.*services (are|may be) DOWN until the next one: app/s);
  await p.docker("stop", "web§-app-1").catch(() => "it has been removed already");
  await expect(direct.up()).rejects.toThrow("run as before: app");
  expect(direct.warnings).toContain("default/web§: its last deploy failed, and the rollback has not finished");

  // Between two crashes. The next preview warns while it restarts.
  p.manifest({}, { stacks: { "default/web§": { wait: 600 } } });
  const script = "[ -e /crashed ] || { touch /crashed; exit 1; }; until [ -e /end ]; do sleep 0.2; done; exit 1";
  const healthcheck = { test: "false", interval: "1s", start_period: "1h" };
  edit({ services: { app: { ...offline, command: ["sh", "-c", script], restart: "always", healthcheck } } });
  const hasCrashed = async () => {
    const details = await detailsOf(p, "web§-app-1");
    return details?.RestartCount === 1 && !details.State.Restarting;
  };
  expect(await interruptApply(p, hasCrashed)).toContain("services may be DOWN until the next one: app");

  await p.docker("exec", "web§-app-1", "touch", "/end");
  const warnings = async () => (await p.dockform("plan")).includes("web§-app-1 keeps crashing");
  await expect.poll(warnings, { timeout: 60_000, interval: 1000 }).toBe(true);
});

test("after SIGKILL or SIGINT the next run can still go back, but not from two crashes within a start period", async () => {
  const { p, edit, exec, direct } = oneStack({ services: { app: { ...offline, hostname: "one" } } });
  await direct.up();
  p.manifest();
  const neverHealthy = { test: "false", interval: "1h", start_period: "1h" };
  const runsTheNewVersion = async () => {
    const details = await detailsOf(p, "web§-app-1");
    return details?.Config.Hostname === "two" && details.State.Running;
  };
  for (const signal of ["SIGKILL", "SIGINT"]) {
    edit({ services: { app: { ...offline, hostname: "two", healthcheck: neverHealthy } } });
    await interruptApply(p, runsTheNewVersion, signal);
    edit({ services: { app: { ...offline, ...crashing } } });
    expect(await p.dockform("apply --skip-confirmation", { code: 70 }), signal).toMatch(
      /run as before: app\.\n {2}The last log lines of what failed:\n {2}\| \S+ no database \(\d+ times\)$/,
    );
    expect(await exec("app", "hostname"), signal).toBe("one");
  }

  const script = "echo >>/runs; [ $$(wc -l </runs) -ge 3 ] || { sleep 2.2; exit 1; }; touch /up; exec sleep 86400";
  const healthcheck = { test: "test -e /up", interval: "1s", start_period: "1m" };
  edit({ services: { app: { ...offline, command: ["sh", "-c", script], restart: "always", healthcheck } } });
  await direct.up();
  expect((await p.inspect("web§-app-1")).RestartCount).toBe(2);
});
