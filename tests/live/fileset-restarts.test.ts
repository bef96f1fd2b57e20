/** Which services a fileset's sync restarts, and when. */
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { external, offline, Project } from "../rig/project";

const mounting = (volume: string, more: object = {}) => ({ ...offline, volumes: [`${volume}:/v`], ...more });

function twoStacks(web: object = {}) {
  const p = new Project({
    "default/a§/volumes/conf/x": "1",
    "default/b§/compose.yaml": { services: { web: offline } },
  });
  const compose = (more: object = {}) =>
    p.write({
      "default/a§/compose.yaml": {
        services: { web: mounting("a§_conf", { ...web, ...more }), side: offline },
        volumes: external("a§_conf"),
      },
    });
  compose();
  const declare = (entry: object = {}) =>
    p.manifest({}, { stacks: { "default/a§": { wait: false, ...entry }, "default/b§": { wait: false } } });
  declare();
  return {
    p,
    declare,
    compose,
    direct: new Direct(p),
    edit: (text: string) => p.write({ "default/a§/volumes/conf/x": text }),
  };
}

test("attached restarts every replica that mounts the volume, and not after a recreate", async () => {
  const { p, compose, direct, edit } = twoStacks({ deploy: { replicas: 2 } });
  await direct.up();
  edit("2");
  const effects = await p.effectsOf(async () =>
    expect(await direct.converge()).toEqual(["default/a§/conf update x; restart web"]),
  );
  expect(effects).toEqual({ "a§-web-1": "restarted", "a§-web-2": "restarted" });

  edit("3");
  compose({ command: ["sh", "-c", "echo started; sleep 86400"] });
  expect(await direct.converge()).toEqual([
    "default/a§/conf update x",
    expect.stringMatching(/^default.a§ recreate web: /),
  ]);
  expect(await p.docker("logs", "a§-web-1")).toBe("started");
});

test("an owed restart survives a failed run and the loss of the state, and a list restarts only its own stack's services", async () => {
  const { p, declare, compose, direct, edit } = twoStacks();
  declare({ rollback: false });
  await direct.up();
  edit("2");
  compose({ image: "127.0.0.1:1/missing" });
  await expect(direct.up()).rejects.toThrow("Compose failed");
  compose();
  const effects = await p.effectsOf(async () =>
    expect(await direct.converge()).toContain("default/a§ restart web: its files changed"),
  );
  expect(effects).toEqual({ "a§-web-1": "restarted" });

  // The other stack has a service `web` too.
  declare({ filesets: { conf: { restart_services: ["web", "side", "wbe"] } } });
  edit("3");
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "a§-web-1": "restarted", "a§-side-1": "restarted" });
  expect(direct.warnings.join()).toContain('"wbe" is not restarted: there is no such service. Did you mean "web"?');
});

test("hot and cold mode each sync at the right moment", async () => {
  const command = ["sh", "-c", "trap 'echo stop $$(cat /v/x); exit' TERM; echo start $$(cat /v/x); sleep 86400 & wait"];
  const modes = ["hot", "cold"];
  const p = new Project();
  const declare = (x: string) => {
    const stackFor = (mode) => ({ wait: false, filesets: { conf: { apply_mode: mode } } });
    for (const mode of modes) {
      const web = mounting(`${mode}§_conf`, { command, stop_signal: "SIGTERM" });
      p.write({
        [`default/${mode}§/compose.yaml`]: { services: { web }, volumes: external(`${mode}§_conf`) },
        [`default/${mode}§/volumes/conf/x`]: x,
      });
    }
    p.manifest({}, { stacks: Object.fromEntries(modes.map((mode) => [`default/${mode}§`, stackFor(mode)])) });
  };
  const direct = new Direct(p);
  declare("1");
  await direct.up();
  declare("2");
  await direct.converge();
  const logs = await Promise.all(modes.map((mode) => p.docker("logs", `${mode}§-web-1`)));
  expect(logs).toEqual(["start 1\nstop 2\nstart 2", "start 1\nstop 1\nstart 2"]);
});
