import { renameSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { detailsOf, oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, external, FIRST_HOST, idle, NEEDS_RIG, offline, Project } from "../rig/project";
import { until } from "../rig/servers";

function stack(document: object, entry: object = {}, host = FIRST_HOST) {
  const { edit, ...parts } = oneStack(document, { entry, host });
  return { ...parts, compose: edit };
}

const environmentOf = async (p: Project, name: string) =>
  Object.fromEntries((await p.inspect(name)).Config.Env.map((entry: string) => entry.split(/=(.*)/s).slice(0, 2)));

const recreated = (...names: string[]) => Object.fromEntries(names.map((name) => [`web§-${name}-1`, "recreated"]));

describe("values", () => {
  test("rank from env files over the caller's environment and inline values to secrets", async () => {
    const names = ["A", "B", "C", "D", "E", "F"];
    const { p, direct } = stack(
      {
        services: {
          app: {
            ...offline,
            environment: { ...Object.fromEntries(names.map((name) => [name, `\${${name}:?}`])), BARE: null },
          },
        },
      },
      {
        environment: { files: ["more.env"], inline: ["D=old", "D=inline", "E=inline", "F=inline", "BARE=pa$word$$1"] },
      },
    );
    p.write({
      "default/web§/environment.env": names.map((name) => `${name}=discovered`).join("\n"),
      "default/web§/more.env": "B=file\nC=file\nD=file",
      "default/secrets.env": "E=context-secret\nF=context-secret",
      "default/web§/secrets.env": "F=stack-secret",
    });
    for (const name of ["C", "D", "E"]) vi.stubEnv(name, "caller");
    await direct.up();
    expect(await environmentOf(p, "web§-app-1")).toMatchObject({
      ...{ A: "discovered", B: "file", C: "caller", D: "inline", E: "context-secret", F: "stack-secret" },
      BARE: "pa$word$$1",
    });
    expect(direct.warnings.join()).toContain("secrets.env is not encrypted");
  });

  test("any text survives as an environment value", async () => {
    const tricky = fc.constantFrom(
      "$",
      "$$",
      "${A}",
      "'",
      '"',
      "\\",
      "\n",
      "\r",
      " #",
      "`x`",
      "=",
      " ",
      "é",
      "日本",
      "\t",
    );
    const text = fc
      .array(fc.oneof(tricky, fc.string({ unit: "grapheme", maxLength: 3 })))
      .map((parts) => parts.join("").replace(/[\0§]/g, ""));
    const values = Object.fromEntries(
      fc.sample(text, { numRuns: 200, seed: 1 }).map((value, index) => [`V${index}`, value]),
    );
    for (const [name, value] of Object.entries(values)) vi.stubEnv(`FROM_${name}`, value);
    const names = Object.keys(values);
    const { p, direct } = stack(
      {
        services: {
          app: {
            ...offline,
            environment: Object.fromEntries(names.map((name, at) => [name, at % 2 ? null : `\${${name}}`])),
          },
        },
      },
      { environment: { inline: names.map((name) => `${name}=\${FROM_${name}}`) } },
    );
    await direct.converge();
    expect(await environmentOf(p, "web§-app-1")).toMatchObject(values);
  });

  test("a variable that nothing sets is named in a warning", async () => {
    const { direct } = stack({ services: { app: { ...offline, environment: { A: "${NOWHERE}" } } } });
    await direct.preview();
    expect(direct.warnings).toEqual(["default/web§: nothing sets the variable NOWHERE, so it is empty"]);
  });
});

describe.for(EACH_DOCKER)("drift on Docker %s", ([, host]) => {
  const it = (name: string, body: () => Promise<void>) => test(name, ({ skip }) => (host ? body() : skip(NEEDS_RIG)));

  it("a changed image and variable, a newer image and a changed build context each recreate their service alone", async () => {
    const services = (image: string, url: string) => ({
      services: {
        app: { ...offline, image, environment: { URL: url } },
        built: { ...offline, image: undefined, build: "built" },
        newer: { ...offline, image: "docker.io/library/moving§" },
        other: offline,
      },
    });
    const { p, file, exec, compose, direct } = stack(services("shop§:1.4", "a"), {}, host);
    for (const tag of ["shop§:1.4", "shop§:1.5", "moving§"]) await p.docker("tag", "busybox", tag);
    file("built/Dockerfile", "FROM busybox\nCOPY . /app");
    file("built/v", "1");
    file("built/.dockerignore", "*.log");
    expect(await direct.converge()).toEqual(["default/web§ create app, built, newer, other"]);
    file("built/debug.log", "an ignored file is no change");
    expect(await direct.preview()).toEqual([]);

    compose(services("shop§:1.5", "b"));
    file("built/v", "2");
    await p.docker("commit", "web§-other-1", "moving§");
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toEqual([
        "default/web§ recreate app: image shop§:1.4 -> shop§:1.5, environment URL changed",
        "default/web§ recreate built: build context changed (unless the image comes out the same)",
        expect.stringContaining("recreate newer: the host has a newer image"),
      ]),
    );
    expect(effects).toEqual(recreated("app", "built", "newer"));
    expect(await exec("built", "cat /app/v")).toBe("2");
  });

  it("containers that were removed or stopped, and replicas, are mended without touching the others", async () => {
    const polite = {
      ...offline,
      command: ["sh", "-c", "trap 'exit 0' TERM; sleep 86400 & wait"],
      stop_signal: "SIGTERM",
    };
    const services = (replicas: number) => ({
      services: { gone: offline, polite, many: { ...offline, deploy: { replicas } } },
    });
    const { p, compose, direct } = stack(services(2), {}, host);
    await direct.up();
    await p.docker("rm", "-f", "web§-gone-1", "web§-many-2");
    await p.docker("stop", "web§-polite-1");
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toEqual([
        "default/web§ create gone",
        "default/web§ scale many: 1 -> 2 replicas",
        "default/web§ start polite: web§-polite-1 is stopped (exit code 0)",
      ]),
    );
    expect(effects).toEqual({ "web§-gone-1": "created", "web§-many-2": "created", "web§-polite-1": "restarted" });
    compose(services(1));
    expect(Object.values(await p.effectsOf(() => direct.converge()))).toEqual(["removed"]);
  });

  it("configs, secrets, env_file, a joined container's recreation and the stack's own network reach their containers", async () => {
    const services = {
      file: { ...offline, configs: ["conf"] },
      secret: { ...offline, secrets: ["token"] },
      env: { ...offline, env_file: "app.env" },
      joined: { ...idle, network_mode: "service:env" },
      online: idle,
      still: offline,
    };
    const { p, file, exec, compose, direct } = stack({}, {}, host);
    const version = (v: string, internal: boolean) => {
      const copied = { configs: { conf: { file: "conf" } }, secrets: { token: { environment: "TOKEN" } } };
      compose({ services, ...copied, networks: { default: { internal } } });
      file("conf", v);
      file("app.env", `V=${v}`);
      file("secrets.env", `TOKEN=token-${v}`);
    };
    version("1", false);
    await direct.converge();
    version("2", true);
    expect(await p.effectsOf(() => direct.converge())).toEqual(recreated("env", "file", "joined", "online", "secret"));
    expect(await exec("secret", "cat /run/secrets/token")).toBe("token-2");
    expect(await p.inspect("web§_default")).toMatchObject({
      Internal: true,
      Labels: { "io.dockform.identifier": "t§" },
    });
  });
});

test("profiles and several files select services, and a dropped service is stopped gracefully", async () => {
  const farewell = {
    ...offline,
    command: ["sh", "-c", "trap 'echo bye > /v/last; exit' TERM; sleep 86400 & wait"],
    stop_signal: "SIGTERM",
  };
  const p = new Project({
    "app/base.yml": {
      services: { app: offline, debug: { ...farewell, profiles: ["debug"], volumes: ["data§:/v"] } },
      volumes: external("data§"),
    },
    "app/more.yml": { services: { extra: offline } },
  });
  const entry = { root: "app", files: ["base.yml", "more.yml"], project: { name: "own§" }, wait: false };
  const direct = new Direct(p);
  p.manifest({ volumes: { "data§": null } }, { stacks: { "default/app": { ...entry, profiles: ["debug"] } } });
  await direct.converge();
  expect(await p.names("container")).toEqual(["own§-app-1", "own§-debug-1", "own§-extra-1"]);
  p.manifest({ volumes: { "data§": null } }, { stacks: { "default/app": entry } });
  expect(await direct.converge()).toEqual(["default/app remove debug: no longer in the stack"]);
  expect(await p.inVolume("data§", "cat last")).toBe("bye");
});

describe("health", () => {
  test("a failed health check fails the run, and the stack stays pending until it passes", async () => {
    const healthcheck = { test: ["CMD", "sh", "-c", "echo not ready; test -e /ready"], interval: "1s", retries: 2 };
    const { p, direct } = stack({ services: { app: { ...offline, healthcheck } } }, { wait: true });
    await expect(direct.up()).rejects.toThrow("app (web§-app-1) is unhealthy (its health check says: not ready)");
    expect(await direct.preview()).toContain("default/web§ wait for app: the last run did not see it come up");
    await p.docker("exec", "web§-app-1", "touch", "/ready");
    await until(async () => (await detailsOf(p, "web§-app-1")).State.Health.Status === "healthy");
    expect(await p.effectsOf(() => direct.converge())).toEqual({});
  });

  test("a service that exits with an error fails the run with its log", async () => {
    const { direct } = stack(
      { services: { app: { ...offline, command: ["sh", "-c", "echo no database >&2; exit 3"] } } },
      { wait: true },
    );
    await expect(direct.up()).rejects.toThrow(/exited with code 3\..*DOWN: app\.\n.*\n {2}\| no database$/);
  });

  test("a duration bounds the wait", async () => {
    const healthcheck = { test: ["CMD", "false"], interval: "1h" };
    const { direct } = stack({ services: { app: { ...offline, healthcheck } } }, { wait: "1s" });
    await expect(direct.up()).rejects.toThrow("did not come up within 1 s");
  });

  test("an image that cannot be had leaves the old container running, also if its stack is renamed", async () => {
    const { p, compose, direct } = stack({ services: { app: offline } });
    await direct.up();
    // Port 1 of the daemon's own loopback: the pull is refused without leaving the machine.
    compose({ services: { app: { ...offline, image: "127.0.0.1:1/missing" } } });
    expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow(/Compose failed.*127\.0\.0\.1:1/s))).toEqual({});
    compose({ services: { app: offline } });
    expect(await p.effectsOf(() => direct.converge())).toEqual({});

    p.write({
      "default/web§": null,
      "default/new§/compose.yaml": { services: { app: { ...offline, image: "127.0.0.1:1/missing" } } },
    });
    p.manifest();
    expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow("127.0.0.1:1"))).toEqual({});
  });
});

describe("order", () => {
  test("a stack comes after those in depends_on, and after the one that creates what it uses", async () => {
    const p = new Project({
      "default/a§/compose.yaml": {
        services: { app: { ...idle, networks: ["shared§"] } },
        networks: external("shared§"),
      },
      "default/b§/compose.yaml": {
        services: { app: { ...idle, networks: ["n"], volumes: ["kept§:/v"] } },
        networks: { n: { name: "shared§" } },
        volumes: external("kept§"),
      },
      "default/c§/compose.yaml": {
        services: { app: { ...offline, volumes: ["kept:/v"] } },
        volumes: { kept: { name: "kept§" } },
      },
      "default/d§/compose.yaml": { services: { app: offline } },
    });
    const quick = { wait: false };
    p.manifest(
      {},
      {
        stacks: {
          "default/a§": quick,
          "default/b§": quick,
          "default/c§": { ...quick, depends_on: ["d§"] },
          "default/d§": quick,
        },
      },
    );
    const direct = new Direct(p);
    await direct.up();
    const started = Object.entries(await p.runs()).sort(
      ([, a], [, b]) => Date.parse(a.started) - Date.parse(b.started),
    );
    expect(started.map(([name]) => name[0])).toEqual(["d", "c", "b", "a"]);

    p.manifest({}, { stacks: { "default/c§": { depends_on: ["default/a§"] } } });
    await expect(direct.preview()).rejects.toThrow(
      "cycle: default/a§ -> default/b§ (network shared§) -> default/c§ (volume kept§) -> default/a§ (depends_on)",
    );
  });

  test("a renamed stack gets its port and container name, with a warning of the volumes left behind", async () => {
    const port = 20000 + (process.pid % 10000);
    const app = { ...idle, container_name: "fixed§", ports: [`127.0.0.1:${port}:80`], volumes: ["data:/v"] };
    const { p, direct } = stack({ services: { app }, volumes: { data: {} } });
    await direct.up();
    renameSync(p.path("default/web§"), p.path("default/site§"));
    p.manifest({}, { stacks: { "default/site§": { wait: false } } });
    expect(await direct.converge()).toContain("default/web§ remove 1 container: fixed§");
    expect(direct.warnings.join()).toContain(
      'leaves behind its volumes web§_data. If its stack was renamed, set "project.name: web§"',
    );
    const { Config, State, HostConfig } = await p.inspect("fixed§");
    expect([
      Config.Labels["com.docker.compose.project"],
      State.Running,
      HostConfig.PortBindings["80/tcp"][0].HostPort,
    ]).toEqual(["site§", true, `${port}`]);
    expect(await p.names("volume")).toContain("web§_data");
  });
});
