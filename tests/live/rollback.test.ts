/** A failed deploy goes back to what ran before. */
import { expect, test } from "vitest";
import { detailsOf, onEachCompose, oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { fetchPage } from "../rig/examples.mts";
import { EACH_DOCKER, external, FIRST_HOST, idle, NEEDS_RIG, offline, Project, range } from "../rig/project";
import { freePort, proxy } from "../rig/servers";
import { killAllAfter, NEEDS_PROC } from "../rig/soak";

const unstartable = { ...offline, command: ["/absent"] };
const failureOf = (work) =>
  work.then(
    () => "it did not fail",
    (error) => error.message,
  );

/** All that the daemon says of a container's settings, without what differs between any two containers. */
async function settingsOf(p, name) {
  const { Id, Image, Config, HostConfig, Mounts, NetworkSettings } = await detailsOf(p, name);
  const { Mounts: _, ...hostConfig } = HostConfig;
  const networks = Object.entries(NetworkSettings.Networks).map(([network, { Aliases, IPAMConfig, MacAddress }]) => ({
    network,
    aliases: [...new Set(Aliases ?? [])].filter((alias) => !Id.startsWith(alias)).sort(),
    address: IPAMConfig?.IPv4Address,
    // Older daemons derive one that is not given from the IP address.
    mac: MacAddress.replace(/^02:42:.*/, ""),
  }));
  const mounts = Mounts.map(({ Source, Destination, RW }) => `${Destination} ${Source} ${RW}`).sort();
  const settings = { Image, Config: { ...Config, Image: "", Hostname: "" }, hostConfig, mounts, networks };
  return JSON.parse(
    JSON.stringify(settings)
      .replace(/container:[0-9a-f]{64}/g, "container:")
      .replaceAll("null", "[]"),
  );
}

test.for(EACH_DOCKER)("on Docker %s, each container comes back with all that it had", async ([, host], { skip }) => {
  if (!host) skip(NEEDS_RIG);
  const [subnet, port] = [range(), await freePort()];
  const document = (version, more) => ({
    services: {
      app: {
        ...idle,
        image: "app§",
        container_name: "named§",
        ports: [`127.0.0.1:${port}:80`],
        networks: { front: { ipv4_address: `${subnet}.9`, aliases: ["www"] }, back: {} },
        environment: { VERSION: version },
        configs: ["c"],
        secrets: [{ source: "s", mode: 0o400 }],
        mem_limit: "64m",
        mac_address: "02:00:00:00:65:43",
      },
      sidecar: { ...idle, network_mode: "service:app", pid: "service:app" },
      worker: { ...offline, hostname: version, volumes: ["/scratch"], deploy: { replicas: 2 } },
      ...more,
    },
    networks: { front: { ipam: { config: [{ subnet: `${subnet}.0/24` }] } }, back: { internal: version === "two" } },
    configs: { c: { content: `config ${version}` } },
    secrets: { s: { environment: "TOKEN" } },
  });
  const { p, edit, file, direct } = oneStack(document("one", { dropped: offline }), { host });
  const release = async (version) => {
    file("environment.env", `TOKEN=token-${version}\n`);
    p.write({ "image/Dockerfile": `FROM busybox\nVOLUME /state\nEXPOSE 81\nENV BUILT=${version}` });
    await p.docker("build", "-q", "-t", "app§", "image");
  };
  await release("one");
  await direct.up();
  await p.docker("exec", "named§", "sh", "-c", "echo kept >/state/file");
  const names = await p.names("container");
  const before = await Promise.all(names.map((name) => settingsOf(p, name)));

  await release("two");
  edit(document("two", { last: { ...unstartable, depends_on: ["sidecar", "worker"] } }));
  const planned = await direct.preview();
  const [headline, volumes] = (await failureOf(direct.up())).split("\n");
  expect(headline).toMatch(
    /^default\/web§: cannot start container web§-last-1.* Rolled back, and these services run as before: app, dropped, sidecar, worker\.$/,
  );
  expect(volumes).toMatch(
    /^ {2}Volumes are not rolled back, and the failed deploy could write to the anonymous volume/,
  );

  expect(await p.names("container")).toEqual(names);
  expect(await Promise.all(names.map((name) => settingsOf(p, name)))).toEqual(before);
  const inside = "cat /c /run/secrets/s /state/file; echo $BUILT; stat -c %a /run/secrets/s";
  expect(await p.docker("exec", "named§", "sh", "-c", inside)).toBe("config onetoken-onekept\none\n400");
  expect(await p.docker("exec", "web§-sidecar-1", "ip", "addr")).toContain(`${subnet}.9`);
  expect((await p.inspect("web§_back")).Internal).toBe(false);
  expect(await direct.preview()).toEqual(planned);

  edit(document("two"));
  await direct.converge();
  expect(await p.docker("exec", "named§", "cat", "/state/file")).toBe("kept");
  expect(await p.inVolume("dockform-record-t§", "cat rollbacks/*.json")).toBe('{"format":1,"value":null}');
});

test("through the engine, nginx gets its old config back, and the stack that depends on it is not touched", async () => {
  const site = (text) => `server { listen 80; return 200 "${text}"; }`;
  const nginx = { image: "dockform-rig-nginx", restart: "unless-stopped", ports: ["127.0.0.1::80"] };
  const p = new Project({
    "default/web§/compose.yaml": {
      services: { proxy: { ...nginx, volumes: ["web§_conf:/etc/nginx/conf.d:ro"], environment: { KEY: "hunter2" } } },
      volumes: external("web§_conf"),
    },
    "default/web§/volumes/conf/site.conf": site("one"),
    "default/web§/volumes/conf/old/notes": "old",
    "default/later§/compose.yaml": {
      services: { app: { ...offline, volumes: ["later§_conf:/c"] } },
      volumes: external("later§_conf"),
    },
    "default/later§/volumes/conf/a": "one",
  });
  p.manifest({}, { stacks: { "default/later§": { depends_on: ["web§"], wait: false } } });
  p.program();
  await p.up();
  const listing = () =>
    p.inVolume("web§_conf", "find . -type f | sort | xargs md5sum; find . | sort | xargs stat -c '%n %a %u'");
  const files = await listing();

  p.write({
    "default/web§/volumes/conf/site.conf": site("two").replace('";', '"'),
    "default/web§/volumes/conf/old": null,
    "default/web§/volumes/conf/new/notes": "new",
    "default/later§/volumes/conf/a": "two",
  });
  let output: string;
  expect(await p.effectsOf(async () => (output = await p.up({ code: null })))).toEqual({ "web§-proxy-1": "restarted" });
  expect(output).toMatch(
    /proxy \(web§-proxy-1\) is in a crash loop \(\d+ restarts\)\. Rolled back, and these services run as before: proxy\./,
  );
  expect(output).toMatch(/unexpected "}" in \/etc\/nginx\/conf.d\/site.conf:1 \(\d+ times\)/);
  expect(fetchPage(`http://${await p.docker("port", "web§-proxy-1", "80")}`)).toBe("one");
  expect(await listing()).toBe(files);
  expect(await p.inVolume("later§_conf", "cat a")).toBe("one");
  expect(await p.names("volume")).toEqual(["dockform-record-t§", "later§_conf", "web§_conf"]);
  expect(await p.pulumi("stack export --show-secrets")).not.toContain("hunter2");
  expect(await p.preview()).toContain("update site.conf, add new/notes, delete old/notes; restart proxy");
});

onEachCompose((it, compose) => {
  it("the first run after a takeover can go back, also to a config that the new version has dropped", async () => {
    const app = { ...offline, labels: { "io.dockform.identifier": "t§" }, secrets: ["s"] };
    const { p, edit, exec, direct } = oneStack(
      { services: { app }, secrets: { s: { environment: "TOKEN" } } },
      { compose },
    );
    await p.run("docker", ["compose", "--project-directory=default/web§", "up", "-d"], { env: { TOKEN: "old" } });
    edit({ services: { app: unstartable } });
    expect(await failureOf(direct.up())).toContain("Rolled back, and these services run as before: app.");
    expect(await exec("app", "cat /run/secrets/s")).toBe("old");
    expect((await direct.preview()).join()).toContain("recreate app");
  });
});

test("a failed hook or job goes back too, the old job does not run again, also after the edit is reverted", async () => {
  const document = (version, app = {}, job = "echo ran >>/log/jobs") => ({
    services: {
      job: { ...offline, hostname: version, command: ["sh", "-c", job], volumes: ["log:/log"] },
      app: {
        ...offline,
        hostname: version,
        depends_on: { job: { condition: "service_completed_successfully" } },
        ...app,
      },
    },
    volumes: { log: {} },
  });
  const { p, edit, exec, direct } = oneStack(document("one"));
  await direct.up();
  for (const broken of [
    document("two", {}, "exit 4"),
    document("two", { post_start: [{ command: ["false"] }] }, "true"),
  ]) {
    edit(broken);
    expect(await failureOf(direct.up())).toContain("Rolled back, and these services run as before: app.");
    expect(await exec("app", "hostname")).toBe("one");
  }
  edit(document("one"));
  expect(await direct.preview()).toEqual([]);
  await p.docker("stop", "web§-app-1");
  expect(await p.effectsOf(() => direct.converge())).toEqual({ "web§-app-1": "restarted" });
  expect(await p.inVolume("web§_log", "cat jobs")).toBe("ran");
  edit(document("one", { hostname: "three" }));
  await direct.converge();
  expect(await p.inVolume("web§_log", "cat jobs")).toBe("ran\nran");
});

test("a failure quotes the log of this deploy alone, and a cold fileset gets its old files back, also after a kill", async ({
  skip,
}) => {
  const script = "cat /c/a; grep -q good /c/a && exec sleep 86400";
  const app = { ...offline, command: ["sh", "-c", script], volumes: ["web§_c:/c"] };
  const { p, file, exec, direct } = oneStack({ services: { app }, volumes: external("web§_c") });
  const link = await proxy(FIRST_HOST);
  const declare = (wait, c) =>
    p.manifest({ host: `tcp://127.0.0.1:${link.port}` }, { stacks: { "default/web§": { wait, filesets: { c } } } });
  declare(8, { restart_services: "attached" });
  file("volumes/c/a", "good\n");
  await direct.up();
  file("volumes/c/a", "bad\n");
  expect(await failureOf(direct.up())).toMatch(/The last log lines of what failed:\n {2}\| bad$/);

  declare(2, { apply_mode: "cold" });
  const expectRollback = async () => {
    expect(await failureOf(direct.up())).toContain("run as before: app.\n  The old files are back in web§_c.");
    expect(await exec("app", "cat /c/a")).toBe("good");
  };
  await expectRollback();

  if (NEEDS_PROC) skip(NEEDS_PROC);
  p.program('new Dockform("t", { backend: "builtin" });');
  await p.ensureStack();
  await killAllAfter(p, link, /\/stop.*PUT \S*archive/s);
  expect(await p.docker("ps", "-q", "--filter=name=web§-app")).toBe("");
  await expectRollback();
});

test("a container of another stack that had joined the failed one follows it back", async () => {
  const p = new Project({
    "default/vpn§/compose.yaml": { services: { tunnel: { ...idle, hostname: "one" } } },
    "default/web§/compose.yaml": { services: { app: { ...idle, network_mode: "container:vpn§-tunnel-1" } } },
  });
  p.manifest({}, { stacks: { "default/vpn§": { wait: false }, "default/web§": { wait: false } } });
  const direct = new Direct(p);
  await direct.up();
  p.write({ "default/vpn§/compose.yaml": { services: { tunnel: { ...idle, command: ["/absent"] } } } });
  expect(await failureOf(direct.up())).toContain("these services run as before: tunnel, web§-app-1.");
  const namespaceOf = (name) => p.docker("exec", name, "readlink", "/proc/self/ns/net");
  expect(await namespaceOf("web§-app-1")).toBe(await namespaceOf("vpn§-tunnel-1"));
  p.write({ "default/vpn§/compose.yaml": { services: { tunnel: { ...idle, hostname: "one" } } } });
  expect(await direct.preview()).toEqual([]);
});

test("a first deploy, and one without rollback, are left for inspection", async () => {
  const { p, edit, direct } = oneStack({ services: { app: unstartable, db: offline } });
  for (let attempt = 0; attempt < 2; attempt++) {
    expect(await failureOf(direct.up())).toContain(
      "There is nothing to go back to, so the stack is left as it is. These services are DOWN: app.",
    );
    expect(await p.names("container")).toEqual(["web§-app-1", "web§-db-1"]);
  }
  edit({ services: { app: offline, db: offline } });
  await direct.up();
  p.manifest({}, { stacks: { "default/web§": { wait: false, rollback: false } } });
  edit({ services: { app: unstartable, db: offline } });
  expect(await failureOf(direct.up())).toContain(
    '"rollback" is false, so the stack is left as it is. These services are DOWN: app.',
  );
  expect((await p.inspect("web§-app-1")).Config.Cmd).toEqual(["/absent"]);
});

test("a rollback names a service that was not up before either", async () => {
  const { p, edit, direct } = oneStack({ services: { app: offline, db: offline } });
  await direct.up();
  await p.docker("kill", "web§-app-1");
  edit({ services: { app: unstartable, db: { ...offline, labels: { version: "2" } } } });
  expect(await failureOf(direct.up())).toContain("run as before: db. These were not up before the deploy either: app.");
  expect((await p.inspect("web§-app-1")).State.Running).toBe(false);
});

test("when going back fails too, the message says which service is down", async () => {
  const app = (script) => ({ ...offline, command: ["sh", "-c", script], volumes: ["data:/data"] });
  const document = (script) => ({ services: { app: app(script) }, volumes: { data: {} } });
  const { edit, direct } = oneStack(document("[ ! -e /data/v2 ] && exec sleep 86400"), { entry: { wait: 2 } });
  await direct.up();
  edit(document("touch /data/v2; exit 3"));
  const [headline, volumes] = (await failureOf(direct.up())).split("\n");
  expect(headline).toMatch(/exited with code 3\..* Going back failed too, and these services are DOWN: app\.$/);
  expect(volumes).toBe("  Volumes are not rolled back, and the failed deploy could write to web§_data.");
});

test("when files that stacks share go back, each that has started on the new ones runs on the old ones", async () => {
  const stack = (script) => ({
    services: { app: { ...offline, command: ["sh", "-c", `${script} && exec sleep 86400`], volumes: ["conf§:/c"] } },
    volumes: external("conf§"),
  });
  const p = new Project({
    "conf/f": "one",
    "default/a§/compose.yaml": stack("cp /c/f /loaded"),
    "default/b§/compose.yaml": stack("grep one /c/f"),
    "default/c§/compose.yaml": stack("true"),
  });
  const after = (stack) => ({ wait: 1, depends_on: [stack] });
  p.manifest(
    { filesets: { conf: { source: "conf", target_volume: "conf§", restart_services: "attached" } } },
    { stacks: { "default/a§": { wait: 1 }, "default/b§": after("a§"), "default/c§": after("b§") } },
  );
  const direct = new Direct(p);
  await direct.up();
  p.write({ "conf/f": "two" });
  const effects = await p.effectsOf(() => expect(direct.up()).rejects.toThrow("The old files are back in conf§"));
  expect(effects).toEqual({ "a§-app-1": "restarted", "b§-app-1": "restarted" });
  expect(await p.docker("exec", "a§-app-1", "cat", "/loaded", "/c/f")).toBe("oneone");
  expect(direct.messages).toEqual(["the old files in conf§ are back for a§-app-1 too"]);
});
