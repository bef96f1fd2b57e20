/** The commands that look at what runs: status, logs and exec. */
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { CLI, FIRST_HOST, idle, offline, Project } from "../rig/project";
import { freePort, NEEDS_SSHD, sshServer, until } from "../rig/servers";

const healthcheck = { test: "test ! -e /sick", interval: "1s", retries: 1 };

test("status shows each service and what is pending, and exits 0 only while all is well", async () => {
  const services = {
    app: {
      ...idle,
      healthcheck,
      ports: ["127.0.0.1::80"],
      environment: ["A"],
      depends_on: { job: { condition: "service_completed_successfully" } },
    },
    job: { ...offline, command: ["true"] },
    worker: { ...offline, deploy: { replicas: 2 } },
  };
  const p = new Project({ "default/web§/compose.yaml": { services } });
  p.manifest({}, { stacks: { "default/web§": { wait: 2 } } });
  const status = async (code, env = {}) => (await p.dockform("status", { code, env })).replace(/ +/g, " ");
  expect(await status(1)).toContain("web§ worker missing - 0/2 - busybox - create");
  await new Direct(p).up();
  expect((await status(0, { A: "1" })).split("\n").slice(2)).toEqual([
    expect.stringMatching(/^web§ app running healthy 1\/1 .*(second|minute)s? busybox 127.0.0.1:\d+->80 recreate$/),
    "web§ job finished - 0/1 - busybox - run",
    expect.stringMatching(/^web§ worker running - 2\/2 .* busybox - -$/),
    '2 changes pending. "dockform plan" gives the reasons.',
  ]);

  await p.docker("exec", "web§-app-1", "touch", "/sick");
  await p.docker("stop", "web§-worker-2");
  await until(async () => (await p.inspect("web§-app-1")).State.Health.Status === "unhealthy");
  const { stdout } = await p.start("node", [CLI, "status", "--json"]);
  expect(JSON.parse(stdout)).toMatchObject({
    ok: false,
    hosts: [
      {
        state: "up",
        lock: null,
        services: [{ health: "unhealthy", ok: false }, { ok: true }, { state: "degraded", running: 1, ok: false }],
      },
    ],
  });
  p.write({ "default/web§/compose.yaml": "services: [" });
  expect(await status(2)).toMatch(/web§ app running unhealthy 1\/- .* unknown\n.*error: default\/web§/s);
});

test("status shows a host that is down beside the others, and who holds the lock", async () => {
  const gate = { test: "test -e /go", interval: "1s", retries: 900 };
  const p = new Project({ "up/web§/compose.yaml": { services: { app: { ...offline, healthcheck: gate } } } });
  const down = { host: `tcp://127.0.0.1:${await freePort()}`, connect_timeout: "5m" };
  p.write({ "dockform.yml": { identifier: "t§", contexts: { up: { host: FIRST_HOST }, down } } });
  const apply = p.dockform("apply --skip-confirmation --context up");
  await until(async () => (await p.runs())["web§-app-1"]?.running);
  expect(await p.dockform("status", { code: 69 })).toMatch(
    /context up: Docker [\d.]+\S*, locked by \S+ on .* since .* UTC\n.*\nweb§ +app +running +starting.*context down: DOWN, cannot reach/s,
  );
  await p.docker("exec", "web§-app-1", "touch", "/go");
  await apply;
  await p.dockform("status --stack up/web§");
});

async function talking(host = {}) {
  const say = (script) => ({
    ...offline,
    environment: ["DB", "VERSION"],
    command: ["sh", "-c", `${script}; exec sleep 86400`],
  });
  const services = {
    a: say('echo "first $$DB $$VERSION"; sleep 2; echo third >&2'),
    b: { ...say("sleep 1; echo second"), tty: true, depends_on: ["a"] },
    // The daemon cuts a line after 16 KiB.
    long: say("printf '%16380s' ''; echo $$DB"),
    tty: { ...say("printf '%16380s' ''; echo $$DB; printf 'hunter2\\033[1m-old\\n'"), tty: true },
  };
  const p = new Project({ "default/web§/compose.yaml": { services }, "default/web§/secrets.env": "DB=hunter2-old" });
  p.manifest(host, { stacks: { "default/web§": { wait: false } } });
  const direct = new Direct(p);
  await direct.up();
  return { p, direct };
}

test("logs come in order of time, masked even after the secret was changed, and follow a deploy", async () => {
  const { p, direct } = await talking();
  await until(
    async () => (await p.docker("logs", "web§-a-1")).includes("third") && (await p.docker("logs", "web§-b-1")),
  );
  p.write({ "default/web§/secrets.env": "DB=hunter2-new" });
  const timed = (await p.dockform("logs web§ a b -t"))
    .split("\n")
    .map((line) => /^(\S+) \| (\S+) (.*)/.exec(line).slice(1));
  expect(timed.map(([, time]) => time)).toEqual(timed.map(([, time]) => time).sort());
  expect(timed.map(([name, , text]) => `${name} ${text.trim()}`).sort()).toEqual([
    "a-1 first ********",
    "a-1 third",
    "b-1 second",
  ]);
  expect(await p.dockform("logs web§ long")).toMatch(/^long-1 \| +\*{8}$/);
  expect(await p.dockform("logs web§ tty")).toMatch(/^tty-1 \| +\*{8}\ntty-1 \| \*{8}$/);
  expect(await p.dockform("logs web§ a --tail 1")).toBe("a-1 | third");
  expect(await p.dockform("logs web§ --since 2100-01-01")).toBe("");
  expect(await p.dockform("logs web§ aa", { code: 2 })).toContain('no container of a service "aa"');

  const child = p.start("node", [CLI, "logs", "web§", "a", "--follow", "--tail=1"]);
  let said = "";
  child.stdout.on("data", (chunk) => (said += chunk));
  await until(() => said.includes("third"));
  await direct.up();
  await until(() => said.split("third").length === 3);
  child.kill("SIGINT");
  expect([said, (await child).exitCode]).toEqual(["a-1 | third\na-1 | first ******** \na-1 | third\n", 130]);
});

test("exec passes input, output, words and the exit code over a deploy's one SSH login", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const p = new Project({ "default/web§/compose.yaml": { services: { a: offline } } });
  p.manifest({}, { stacks: { "default/web§": { wait: false } } });
  await new Direct(p).up();
  const server = await (await sshServer(p, FIRST_HOST)).start();
  p.manifest({ host: "ssh://box" });
  const words = ["sh", "-c", 'cat; echo " $0 $1 $(id -u)"; exit 7', "a b", "--verbose=true"];
  expect(await p.run("node", [CLI, "exec", "web§", "a", "-u", "5", "--", ...words], { input: "in", code: 7 })).toBe(
    "in a b --verbose=true 5",
  );
  expect(server.logins()).toBe(1);
  expect(await p.dockform("exec web§ a --index 2 -- true", { code: 1 })).toContain("replica 2 of a is not running");
});
