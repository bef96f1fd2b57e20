/** One stack on three daemons. */
import { expect, onTestFinished, test, vi } from "vitest";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, NEEDS_RIG, OLD_HOST, offline, Project, SECOND_HOST } from "../rig/project";
import { proxy } from "../rig/servers";

const HOSTS = { web1: FIRST_HOST, web2: SECOND_HOST, web3: OLD_HOST };
const onEach = (work) => Promise.all(Object.values(HOSTS).map((host) => work(host)));

/** The release 2 fails where `BREAKS` is 2. */
const app = {
  ...offline,
  image: "shop§:${RELEASE}",
  environment: ["RELEASE", "BREAKS", "REGION"],
  command: ["sh", "-c", 'test "$$RELEASE" != "$$BREAKS" && exec sleep 999'],
  healthcheck: { test: "true", interval: "2s" },
  volumes: ["shop§_conf:/conf:ro"],
};
const compose = { services: { app }, volumes: external("shop§_conf") };

async function withImages(files = {}) {
  const p = new Project(files);
  await onEach((host) => p.run("sh", ["-ec", `for n in 1 2; do docker -H ${host} tag busybox shop§:$n; done`]));
  const releases = () =>
    onEach((host) => p.docker("-H", host, "exec", "shop§-app-1", "sh", "-c", "echo $RELEASE $(cat /conf/f) $REGION"));
  return { p, releases };
}

test("a program's release goes host by host, and stops at the one where it fails", async ({ skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const { p, releases } = await withImages();
  p.program(`const { RELEASE, BREAKS, ON = "web3 web1 web2" } = process.env;
const contexts = Object.fromEntries(Object.entries(${JSON.stringify(HOSTS)}).map(([name, host]) => [name, { host, environment: { inline: { REGION: pulumi.output(name) } } }]));
const filesets = { conf: { targetVolume: "shop§_conf", content: { f: "files" + RELEASE } } };
const shop = { contexts: ON.split(" "), compose: ${JSON.stringify(compose)}, filesets, environment: { inline: { RELEASE, BREAKS: "" } } };
const stacks = { "shop§": shop, [ON.includes("web1") ? "web1/shop§" : "web3/shop§"]: { environment: { inline: { BREAKS } } } };
exports.image = new Dockform("t", { backend, manifest: { identifier: "t§", contexts, stacks } }).stack("web2/shop§").services.app.image;`);
  await p.up({ env: { RELEASE: "1", BREAKS: "2" } });
  const [web1, web2, web3] = await onEach(async (host) => (await p.inspect("shop§-app-1", host)).Created);
  expect([web3 < web1, web1 < web2, await p.outputs()]).toEqual([true, true, { image: "shop§:1" }]);

  let said = "";
  const fail = async () => (said = await p.up({ env: { RELEASE: "2", BREAKS: "2" }, code: null }));
  expect(await p.effectsOf(fail, SECOND_HOST)).toEqual({});
  expect(await releases()).toEqual(["1 files1 web1", "1 files1 web2", "2 files2 web3"]);
  expect(said.replace(/\n\s+/g, "\n")).toContain(`The release of shop§ has stopped:
web3/shop§ runs the new release (shop§:2)
web1/shop§ failed, and is back on the previous release (shop§:1)
web2/shop§ was not reached, and keeps the previous release (shop§:1)`);

  expect(await p.effectsOf(() => p.up({ env: { RELEASE: "2", BREAKS: "" } }), OLD_HOST)).toEqual({});
  expect(await releases()).toEqual(["2 files2 web1", "2 files2 web2", "2 files2 web3"]);

  // A host that leaves the list serves on while the release fails, and the skipped one depended on it.
  const env = { RELEASE: "1", BREAKS: "1", ON: "web3 web2" };
  const going = () => p.pulumi("up --yes --skip-preview --continue-on-error", { env, code: null });
  expect(await p.effectsOf(async () => (said = await going()))).toEqual({});
  expect(said).toContain("web1/shop§: it is not removed, because the deploy has failed");
  expect(await p.effectsOf(() => p.up({ env: { ...env, BREAKS: "" } }))).toEqual({ "shop§-app-1": "removed" });
});

test("the command finishes a group in which one host fails, and starts no later one", async ({ skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const { p, releases } = await withImages({
    "shop§/compose.yaml": compose,
    "shop§/volumes/conf/f": "old",
    "web1/environment.env": "BREAKS=2",
    "web3/secrets.env": "REGION=far",
  });
  const contexts = Object.fromEntries(Object.entries(HOSTS).map(([name, host]) => [name, { host }]));
  const stacks = { "shop§": { contexts: Object.keys(HOSTS), at_once: 2 } };
  p.write({ "dockform.yml": { identifier: "t§", contexts, stacks }, "shop§/environment.env": "RELEASE=1" });
  await new Direct(p).up();

  p.write({ "shop§/environment.env": "RELEASE=2", "shop§/volumes/conf/f": "new" });
  const said = await p.dockform("apply --skip-confirmation", { code: 70 });
  expect(await releases()).toEqual(["1 old", "2 new", "1 old far"]);
  expect(said).toMatch(
    /has stopped:\n +web1.* failed, and is back .*\n +web2.* runs the new .*\n +web3.* was not reached/,
  );
});

/** Two daemons that are reached as servers are. */
async function withServers(files) {
  const p = new Project(files);
  const hosts = [SECOND_HOST, OLD_HOST];
  const [one, two] = (await Promise.all(hosts.map((host) => proxy(host)))).map(({ port }) => ({
    host: `tcp://127.0.0.1:${port}`,
  }));
  onTestFinished(async () => void (await Promise.all(hosts.map((host) => p.onHost("rm -rf t§ .dockform-t§", host)))));
  const declare = (stacks) => p.write({ "dockform.yml": { identifier: "t§", contexts: { one, two }, stacks } });
  return { p, hosts, declare, direct: new Direct(p) };
}

test("copied stacks become one without a restart, and find their data also after a destroy", async ({ skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const copy = (root, up) => ({
    [`${root}/compose.yaml`]: {
      services: {
        app: { ...offline, environment: ["A", "B"], volumes: ["./app.conf:/f:ro", "./db:/db", `${up}/media:/media`] },
      },
    },
    [`${root}/app.conf`]: "old",
  });
  // One was discovered, and the other named the folder that all now share.
  const { p, hosts, declare, direct } = await withServers({
    ...copy("one/shop§", "../.."),
    ...copy("shop§", ".."),
    "one/secrets.env": "A=hunter1",
    "one/shop§/environment.env": "B=2",
  });
  declare({ "one/shop§": { wait: false }, "two/shop§": { root: "shop§", wait: false } });
  await direct.up();
  const exec = (script) =>
    Promise.all(hosts.map((host) => p.docker("-H", host, "exec", "shop§-app-1", "sh", "-c", script)));
  await exec("echo rows >/db/f; echo photo >/media/f");
  const before = await Promise.all(hosts.map((host) => p.runs(host)));

  p.write({ "one/shop§/compose.yaml": null, "one/shop§/app.conf": null });
  declare({ "shop§": { contexts: ["one", "two"], wait: false } });
  expect(await direct.converge()).toEqual([]);
  expect(await Promise.all(hosts.map((host) => p.runs(host)))).toEqual(before);

  p.write({ "shop§/app.conf": "new", "shop§/environment.env": "B=3", "one/shop§": null });
  await direct.converge();
  expect(await exec("echo $(cat /f /db/f /media/f) $A $B")).toEqual(["newrows photo hunter1 3", "newrows photo 3"]);

  await direct.destroy();
  await direct.converge();
  expect(await exec("cat /db/f")).toEqual(["rows", "rows"]);
});

test("a copy's data beside its folder is not left behind", async ({ skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const file = { services: { app: { ...offline, volumes: ["../media:/media", "./conf:/conf:ro"] } } };
  const { p, declare, direct } = await withServers({ "one/shop§/compose.yaml": file, "one/shop§/conf/f": "ours" });
  declare({ "one/shop§": { wait: false } });
  await direct.up();
  await p.docker("-H", SECOND_HOST, "exec", "shop§-app-1", "sh", "-c", "echo photo >/media/f");

  await p.run("mv", ["one/shop§", "shop§"]);
  const shop = { contexts: ["one"], wait: false };
  declare({ "shop§": shop });
  const host_dir = "/var/lib/dockform/t§/one/shop§";
  await expect(direct.preview()).rejects.toThrow(
    `under the stack one/shop§ (hostDir in a typed manifest): host_dir: ${host_dir}`,
  );
  declare({ "shop§": shop, "one/shop§": { host_dir } });
  expect(await p.effectsOf(() => direct.up(), SECOND_HOST)).toEqual({});

  await p.onHost("echo edited >t§/one/shop§/conf/f", SECOND_HOST);
  declare({ "shop§": { ...shop, mounts: { "./conf": "upload" } }, "one/shop§": { host_dir } });
  expect(await p.dockform("plan --format markdown")).toMatch(
    /Removes data \(1\)\s+```diff\n~ one.* put back .\/conf\/f/,
  );
});

test("an image is built once for all the hosts, unless they give it other arguments", async ({ skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const build = { context: ".", no_cache: true, args: ["FLAVOUR"] };
  const { p, hosts, declare, direct } = await withServers({
    "shop§/compose.yaml": { services: { app: { ...offline, image: undefined, build } } },
    "shop§/Dockerfile": "FROM busybox\nARG FLAVOUR\nRUN echo $FLAVOUR $(cat /proc/sys/kernel/random/uuid) >/built",
  });
  vi.stubEnv("DOCKER_HOST", FIRST_HOST);
  const built = () => Promise.all(hosts.map((host) => p.docker("-H", host, "exec", "shop§-app-1", "cat", "/built")));
  declare({ "shop§": { contexts: ["one", "two"], build_on: "local", wait: false } });
  await direct.converge();
  const [first, second] = await built();
  expect(second).toBe(first);

  p.write({ "one/environment.env": "FLAVOUR=mild", "two/environment.env": "FLAVOUR=hot" });
  await direct.up();
  expect(await built()).toEqual([expect.stringMatching(/^mild /), expect.stringMatching(/^hot /)]);
});
