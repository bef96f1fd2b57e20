import { chmodSync, existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { Direct } from "../rig/direct";
import { BACKEND, external, FIRST_HOST, NEEDS_RIG, OLD_HOST, offline, Project, SECOND_HOST } from "../rig/project";
import { certificates, dockerContexts, freePort, NEEDS_SSHD, ownDaemon, proxy, sshServer, until } from "../rig/servers";

const FAR = SECOND_HOST || FIRST_HOST;
const NOWHERE = "unix:///nowhere.sock";

/** A project with a volume, a network, a fileset and a stack on the context `far`. */
function project(services = 1) {
  const service = { ...offline, volumes: ["web§_conf:/conf"] };
  const p = new Project({
    "far/web§/compose.yaml": {
      services: Object.fromEntries(Array.from({ length: services }, (_, at) => [`s${at}`, service])),
      volumes: external("web§_conf"),
    },
    "far/web§/volumes/conf/a": "synced",
  });
  p.program();
  const declare = (far = {}, more = {}, rest = {}) =>
    p.write({
      "dockform.yml": {
        identifier: "t§",
        contexts: { far: { networks: { "edge§": {} }, ...far }, ...more },
        stacks: { "far/web§": { wait: false } },
        ...rest,
      },
    });
  const isDeployed = async () =>
    expect(await p.docker("-H", FAR, "exec", "web§-s0-1", "cat", "/conf/a")).toBe("synced");
  return { p, declare, isDeployed };
}

test.for(["with", "without"])("tcp:// %s TLS", async (tls) => {
  const { p, declare, isDeployed } = project();
  const { port } = await proxy(FAR, tls === "with" ? certificates(p.path("tls")) : undefined);
  declare({ host: `tcp://127.0.0.1:${port}` });
  if (tls === "with") {
    vi.stubEnv("DOCKER_TLS_VERIFY", "1");
    vi.stubEnv("DOCKER_CERT_PATH", p.path("tls"));
  }
  // The variables must pass through the engine, and the docker plugin connects by itself.
  await (BACKEND === "docker" || tls === "with" ? p.up() : new Direct(p).up()).finally(vi.unstubAllEnvs);
  await isDeployed();
});

test("a server whose certificate is another authority's is refused", async () => {
  const { p, declare } = project();
  const { port } = await proxy(FAR, certificates(p.path("theirs")));
  certificates(p.path("ours"));
  declare({ host: `tcp://127.0.0.1:${port}` });
  vi.stubEnv("DOCKER_TLS_VERIFY", "1");
  vi.stubEnv("DOCKER_CERT_PATH", p.path("ours"));
  await expect(new Direct(p).preview()).rejects.toThrow(/context far: cannot reach.*certificate/);
  vi.unstubAllEnvs();
});

test("a relative bind mount is the checkout itself on a local daemon", async () => {
  const { p, declare } = project();
  p.write({
    "far/web§/compose.yaml": {
      services: { s0: { ...offline, volumes: [{ type: "bind", source: "./volumes/conf", target: "/conf" }] } },
    },
  });
  declare({ host: FIRST_HOST });
  await new Direct(p).converge();
  expect(await p.docker("exec", "web§-s0-1", "cat", "/conf/a")).toBe("synced");
});

describe("ssh://", () => {
  const it = (name, body) => test(name, ({ skip }) => (NEEDS_SSHD ? skip(NEEDS_SSHD) : body()));

  it("30 services deploy on one connection, from the user's own configuration, and it closes", async () => {
    const { p, declare, isDeployed } = project(30);
    const server = await (await sshServer(p, FAR)).start();
    declare({ host: "ssh://box" });
    await p.up({ env: { BACKEND: "builtin" } });
    await isDeployed();
    expect(Object.values(await p.runs(FAR)).filter(({ running }) => running)).toHaveLength(30);
    expect(server.logins()).toBe(1);
    await until(() => server.sessions().length === 0);
  });

  it("where forwarding is forbidden, it falls back on the remote docker command", async () => {
    const { p, declare, isDeployed } = project(12);
    await (await sshServer(p, FAR, "DisableForwarding yes")).start();
    declare({ host: "ssh://box" });
    await p.up();
    await isDeployed();
    await p.settled();
    await p.destroy();
    expect(await p.everything(FAR)).toEqual([]);
  });

  it("a login that takes longer than a direct connection may is awaited", async () => {
    const { p, declare } = project();
    await (await sshServer(p, FAR)).start();
    p.write({
      "slow/ssh": `#!/bin/sh\ncase "$*" in *ControlMaster=yes*) sleep 8 ;; esac\nPATH=\${PATH#*:} exec ssh "$@"`,
    });
    chmodSync(p.path("slow/ssh"), 0o755);
    vi.stubEnv("PATH", `${p.path("slow")}:${p.env.PATH}`);
    declare({ host: "ssh://box" });
    expect(await new Direct(p).preview()).toContain("far/web§ create s0");
  });

  it("a host key that is unknown or has changed is refused", async () => {
    const { p, declare } = project();
    const other = await sshServer(p, FAR);
    const server = await (await sshServer(p, FAR)).start();
    vi.stubEnv("PATH", p.env.PATH);
    declare({ host: "ssh://box" });
    writeFileSync(server.knownHosts, "");
    await expect(new Direct(p).up()).rejects.toThrow("the server's key is not known");
    writeFileSync(server.knownHosts, `[127.0.0.1]:${server.port} ${other.hostKey}`);
    await expect(new Direct(p).up()).rejects.toThrow("the server's key is not the one that is known for it");
    declare({ host: server.url, ssh: { private_key: server.privateKey, host_key: other.hostKey } });
    await expect(new Direct(p).up()).rejects.toThrow("Host key verification failed");
    expect(server.logins()).toBe(0);
  });

  it("secret keys reach a server that is still booting, and stay on no disk", async () => {
    const { p, isDeployed } = project();
    const server = await sshServer(p, FAR);
    p.env.KEY = server.privateKey;
    const far = `{ host: "${server.url}", connectTimeout: "2m", ssh: { privateKey: pulumi.secret(process.env.KEY), hostKey: pulumi.secret(${JSON.stringify(server.hostKey)}) } }`;
    p.program(
      `new Dockform("t", { backend, manifest: { identifier: "t§", contexts: { far: ${far} }, stacks: { "far/web§": { wait: false } } } });`,
    );
    expect(await p.preview({ code: null, env: { BACKEND: "docker" } })).toContain(
      'Use the built-in back end: backend: "builtin"',
    );
    const [output] = await Promise.all([
      p.up({ env: { BACKEND: "builtin" } }),
      until(() => server.attempts() > 1).then(() => server.start()),
    ]);
    await isDeployed();
    expect(output + (await p.pulumi("stack export"))).not.toContain(server.privateKey.split("\n")[2]);
    await p.destroy();
    expect(await p.everything(FAR)).toEqual([]);
    expect(server.keyFiles().length).toBeGreaterThan(0);
    expect(server.keyFiles().filter(existsSync)).toEqual([]);
  });
});

test("a named context with TLS data, which no inherited variable redirects, deploys beside a host that is down only if the deployment leaves that out", async () => {
  const { p, declare, isDeployed } = project();
  const tls = await proxy(FAR, certificates(p.path("tls")));
  await dockerContexts(p, {
    far: `tcp://127.0.0.1:${tls.port},ca=tls/ca.pem,cert=tls/cert.pem,key=tls/key.pem`,
    decoy: NOWHERE,
  });
  const env = { DOCKER_HOST: NOWHERE, DOCKER_CONTEXT: "decoy" };
  const deploy = (name) => p.pulumi(`up --yes --skip-preview --config dockform:deployment=${name}`, { env });
  const near = await proxy(FIRST_HOST);
  const deployments = { far: { contexts: ["far"] }, near: { contexts: ["near"] } };
  const withNear = (port) =>
    declare({}, { near: { host: `tcp://127.0.0.1:${port}`, volumes: { "data§": {} } } }, { deployments });
  withNear(await freePort());
  expect(await p.up({ env, code: null })).toContain("context near: cannot reach Docker");
  expect(await p.everything(FAR)).toEqual([]);

  withNear(near.port);
  expect(await p.pulumi("preview --config dockform:deployment=fra", { env, code: null })).toContain(
    'no deployment "fra". Did you mean "far"?',
  );
  await deploy("far");
  await isDeployed();
  expect(near.sent).toBe(0);
  expect(await p.effectsOf(() => deploy("near"), FAR)).toEqual({});
  expect(await p.names("volume")).toContain("data§");
  await p.destroy({ env });
  expect([...(await p.everything(FAR)), ...(await p.everything())]).toEqual([]);
});

test("hosts deploy in parallel", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  // Each is healthy only once the other has started.
  const waiting = (own, other) => ({
    services: {
      app: {
        ...offline,
        volumes: ["../../meet:/meet"],
        healthcheck: { test: `touch /meet/${own}; test -e /meet/${other}`, interval: "1s", retries: 60 },
      },
    },
  });
  const p = new Project({
    "a/web§/compose.yaml": waiting("a", "b"),
    "b/web§/compose.yaml": waiting("b", "a"),
    "dockform.yml": { identifier: "t§", contexts: { a: { host: FIRST_HOST }, b: { host: OLD_HOST } } },
  });
  p.program();
  await p.up();
  expect(readdirSync(p.path("meet"))).toEqual(["a", "b"]);
});

test("a context that moves is deployed afresh and leaves the old daemon alone; one that is dropped is removed", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const { p, declare, isDeployed } = project();
  declare({ host: FIRST_HOST });
  await p.up();
  const old = await p.everything();
  declare({ host: FAR });
  expect(await p.up()).toContain("The old one is left as it is, with these volumes: web§_conf");
  await isDeployed();
  await p.settled();
  p.write({
    "dockform.yml": {
      identifier: "t§",
      contexts: { other: { host: FIRST_HOST } },
      discovery: false,
      stacks: {
        "other/web§": {
          root: "far/web§",
          wait: false,
          filesets: { conf: { source: "far/web§/volumes/conf", target_volume: "web§_conf" } },
        },
      },
    },
  });
  expect(await p.everything()).toEqual(old);
  expect(await p.preview()).toContain("dockform:Stack t/far/web§ delete");
  await p.up();
  expect(await p.everything(FAR)).toEqual([]);
});

test("the rig's remote host sees neither a project nor this checkout", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({ file: "" }, SECOND_HOST);
  expect([await p.inVolume(p.dir, "ls"), await p.inVolume(process.cwd(), "ls")]).toEqual(["", ""]);
  expect(await p.inVolume(p.dir, "ls", FIRST_HOST)).toBe("file");
});

test("destroy refuses a context that now leads to another daemon", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project();
  p.manifest({ volumes: { "data§": {} } });
  const direct = new Direct(p);
  await direct.up();
  await p.docker("-H", SECOND_HOST, "volume", "create", "--label=io.dockform.identifier=t§", "data§");
  vi.stubEnv("DOCKER_HOST", SECOND_HOST);
  await expect(direct.destroy()).rejects.toThrow("now leads to another Docker daemon");
  expect(await p.names("volume", SECOND_HOST)).toEqual(["data§"]);
});

test("a daemon with a new ID is the same host, but only at its old address and with its record", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const daemon = await ownDaemon();
  const p = new Project({}, daemon.host);
  const renewId = async () => {
    rmSync(daemon.host.replace("unix://", "").replace(/\.sock$/, "/data/engine-id"));
    await daemon.restart();
  };
  p.manifest({ volumes: { "data§": {} } });
  p.program();
  await p.up();
  // As a record of 0.2.0, which an `up` with no changes must complete.
  await p.inVolume("dockform-record-t§", "rm -r daemons");
  await p.up();
  await renewId();

  const elsewhere = { DOCKER_HOST: `tcp://127.0.0.1:${(await proxy(daemon.host)).port}` };
  expect(await p.preview({ env: elsewhere })).toContain("it now leads to another daemon");
  const output = await p.pulumi("up --yes --skip-preview --refresh");
  expect(output).toContain("default note its daemon's new ID");
  expect(output).not.toContain("another");
  const direct = new Direct(p);
  await direct.up();
  await renewId();

  await p.inVolume("dockform-record-t§", "mv daemons .away");
  await expect(direct.destroy()).rejects.toThrow("now leads to another Docker daemon");
  await p.inVolume("dockform-record-t§", "mv .away daemons");
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});

test("the calls of a plan with no changes do not grow with the number of stacks", async () => {
  const p = new Project();
  const link = await proxy(FIRST_HOST);
  const callsWith = async (names: string[]) => {
    for (const name of names)
      p.write({
        [`default/${name}§/compose.yaml`]: { services: { app: offline } },
        [`default/${name}§/volumes/conf/a`]: name,
      });
    p.manifest(
      { host: `tcp://127.0.0.1:${link.port}` },
      { stacks: Object.fromEntries(names.map((name) => [`default/${name}§`, { wait: false }])) },
    );
    const direct = new Direct(p);
    await direct.up();
    link.requests.length = 0;
    expect(await direct.preview()).toEqual([]);
    // A plan inspects each container that shares another's network, and other tests have those on this daemon.
    const ours = [p.suffix, ...Object.values(await p.runs()).map(({ id }) => id)];
    const isAboutOthers = (line) =>
      /^GET \/containers\/[^/]+\/json/.test(line) && !ours.some((each) => line.includes(each));
    // Removing a helper may take one more call, and a slow run pings.
    return link.requests.filter((line) => !/_ping|\/wait|^DELETE/.test(line) && !isAboutOthers(line)).length;
  };
  expect(await callsWith(["a"])).toBe(await callsWith(["a", "b", "c", "d", "e"]));
});
