/** `dockform run`: a new container of a service, which changes nothing else. */
import { once } from "node:events";
import { expect, test } from "vitest";
import { onEachCompose, oneStack } from "../rig/compose";
import { CLI, idle, NEEDS_RIG, OLD_HOST, offline, Project, range } from "../rig/project";
import { remoteProject } from "../rig/remote";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

async function startTask(p, service) {
  const script = 'trap "echo stopped; exit 7" TERM; echo ready; while :; do sleep 0.1; done';
  const task = p.start("node", [CLI, "run", "web§", service, "--", "sh", "-c", script]);
  await once(task.stdout, "data");
  return { task, name: (await p.names("container")).find((each) => each.includes(`-${service}-run-`)) };
}

onEachCompose((it, compose) => {
  it("a task has the service's secrets, mounts and networks, and passes its input, output and exit code on", async () => {
    const net = range();
    const app = (subnet) => ({
      ...idle,
      container_name: "app§",
      environment: { PASSWORD: "${PASSWORD}" },
      secrets: ["token"],
      volumes: ["data:/data", "./conf:/conf:ro"],
      networks: { default: { ipv4_address: `${subnet}.9` } },
      ports: ["127.0.0.1::80"],
      links: ["db:old-name"],
      ulimits: { core: { soft: 0, hard: 0 } },
    });
    const document = (subnet, device) => ({
      services: {
        app: app(subnet),
        db: { ...idle, command: ["sh", "-c", "echo rows >index.html; exec httpd -f"] },
        task: { ...app(subnet), deploy: { replicas: 0 }, container_name: undefined },
        "side-task": { ...idle, network_mode: "service:db", volumes_from: ["app:ro"], profiles: ["off"] },
        side: { ...idle, network_mode: "service:db", volumes_from: ["app:ro"] },
      },
      secrets: { token: { environment: "PASSWORD" } },
      volumes: { data: { labels: { device } } },
      networks: { default: { ipam: { config: [{ subnet: `${subnet}.0/24` }] } } },
    });
    const entry = { environment: { inline: { PASSWORD: "pa$s 'w" } } };
    const { p, file, edit, exec, direct } = oneStack(document(net, "one"), { compose, entry });
    file("conf", "setting\n");
    await direct.up();
    const run = (service, script, input) =>
      p.start("node", [CLI, "run", "web§", service, "--", "sh", "-c", script], { input });

    // Compose itself would recreate the network, and ask on its input whether to recreate the volume.
    edit(document(range(), "two"));
    const effects = await p.effectsOf(async () => {
      const script =
        'cat >/data/in; cat /conf /run/secrets/token; echo "$PASSWORD"; wget -qO- old-name; echo complaint >&2; exit 7';
      for (const [service, side] of [
        ["app", "side"],
        ["task", "side-task"],
      ]) {
        const { exitCode, stdout, stderr } = await run(service, script, `y\n${service}\n`);
        expect([exitCode, stdout, stderr.trim()]).toEqual([7, "setting\npa$s 'wpa$s 'w\nrows", "complaint"]);
        expect((await run(side, "cat /data/in; wget -qO- 127.0.0.1")).all).toBe(`y\n${service}\nrows`);
      }
    });
    expect([effects, await exec("side", "cat /data/in")]).toEqual([{}, "y\ntask"]);
  });
});

test("a task is no drift and no replica while it runs, and ends with an interrupt", async () => {
  const app = {
    ...offline,
    labels: { "traefik.enable": "true" },
    restart: "always",
    stop_signal: "SIGTERM",
    init: true,
  };
  const { p, edit, direct } = oneStack({ services: { app } });
  expect(await p.dockform("run web§ app", { code: 1 })).toContain("default/web§ has no container of app on its host");
  await direct.up();
  expect(await p.dockform("run web§ apq", { code: 2 })).toContain('Did you mean "app"?');

  const { task, name } = await startTask(p, "app");
  expect((await p.inspect(name)).Config.Labels).not.toHaveProperty(["traefik.enable"]);
  expect([await direct.preview(), direct.warnings]).toEqual([[], []]);
  edit({ services: { app: { ...app, environment: { A: "new" } } } });
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "recreated" });
  task.kill("SIGINT");
  expect([(await task).exitCode, (await task).all]).toEqual([7, "ready\nstopped"]);
  expect(await p.names("container")).toEqual(["web§-app-1"]);
});

test("a closed terminal ends a task, and so does the removal of its stack", async () => {
  const app = { ...idle, stop_signal: "SIGTERM", init: true };
  const { p, direct } = oneStack({ services: { app, tool: { ...app, profiles: ["off"] } } });
  await direct.up();
  const { task } = await startTask(p, "tool");
  task.kill("SIGHUP");
  expect([(await task).exitCode, await p.names("container")]).toEqual([7, ["web§-app-1"]]);

  const tasks = [await startTask(p, "app"), await startTask(p, "tool")];
  p.write({ default: null, "default/other§/compose.yaml": { services: { app: offline } } });
  p.manifest({}, { stacks: { "default/other§": { wait: false } } });
  expect((await direct.converge()).join()).toContain(
    `remove 3 containers: web§-app-1, ${tasks[0].name}, ${tasks[1].name}`,
  );
  await Promise.all(tasks.map((each) => each.task));
  expect(await p.everything()).toEqual(["other§-app-1", "dockform-record-t§"]);
});

test("on a remote host, a service whose profile is off is built from the checkout, and needs its files there", async ({
  skip,
}) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const tool = { network_mode: "none", build: ".", profiles: ["tools"], volumes: ["scratch:/scratch"] };
  const services = {
    app: offline,
    tool,
    script: { ...offline, profiles: ["other"], volumes: ["./run.sh:/run.sh:ro"] },
  };
  const { p, write, direct } = await remoteProject(
    { "compose.yaml": { services, volumes: { scratch: {} } }, "run.sh": "" },
    { host: OLD_HOST },
  );
  await direct.up();
  for (const text of ["one", "two"]) {
    write({ Dockerfile: `FROM busybox\nENV V=${text}§\nENTRYPOINT ["false"]` });
    const flags = ["-e", "A=1,2", "-u", "33", "-w", "/tmp", "--entrypoint", "sh"];
    const { stdout, stderr } = await p.start("node", [
      CLI,
      "run",
      ...flags,
      "web§",
      "tool",
      "--",
      "-c",
      "echo $V $A $(id -u) $PWD",
    ]);
    expect([p.contract(stdout), stderr]).toEqual([`${text}§ 1,2 33 /tmp`, "building tool"]);
  }
  expect(await p.dockform("run web§ script", { code: 1 })).toContain(
    "script needs ./run.sh, which no deploy has brought",
  );
  expect(await direct.preview()).toEqual([]);
});

test("a typed program's service gets a console in a terminal, with a secret that only the program knows", async ({
  skip,
}) => {
  if (NEEDS_TMUX) skip(NEEDS_TMUX);
  const p = new Project();
  p.program(`const app = { ...${JSON.stringify(offline)}, environment: { KEY: pulumi.secret("hu" + "sh") }, volumes: ["/own"] };
new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { default: {} },
  stacks: { "default/web§": { wait: false, compose: { services: { app } } } } } });`);
  await p.up();
  const run = `run --host ${p.host}`;
  expect(await p.dockform(`${run} web§ db`, { code: 2 })).toContain('no container of a service "db". It has: app.');
  await p.docker("exec", "web§-app-1", "touch", "/own/file");
  const flags = "-u 33 -w /tmp -e A -e KEY=other --entrypoint sh";
  expect(await p.dockform(`${run} ${flags} web§ app -- -c id;pwd;env`, { env: { A: "1" } })).toMatch(
    /uid=33.*^\/tmp$(?=.*^A=1$).*^KEY=other$/ms,
  );

  const terminal = await inTerminal(p, `node ${CLI} ${run} web§ app -- sh`);
  await terminal.shows("/ #");
  await terminal.press("test -t 0 && echo key=$KEY; exit 3", "Enter");
  expect(await terminal.shows("exit=3")).toContain("key=hush");
  expect([await p.names("container"), await p.docker("exec", "web§-app-1", "ls", "/own")]).toEqual([
    ["web§-app-1"],
    "file",
  ]);
});
