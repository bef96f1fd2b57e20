/** A server that dies, or that Pulumi replaces. */
import { expect, test } from "vitest";
import { BACKEND, external, FIRST_HOST, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { NEEDS_SSHD, sshServer, until } from "../rig/servers";

/** The server stands for a cloud's: a new address replaces it, and its delete notes the address in deleted.txt. */
const PROGRAM = `const { env } = process;
const cloud = {
  create: async ({ address }) => ({ id: String(Date.now()), outs: { address, host: address } }),
  diff: async (_, old, { address }) => ({ changes: old.address !== address, replaces: ["address"] }),
  delete: async (_, { address }) => require("fs").appendFileSync("deleted.txt", address),
};
const host = env.WRITTEN ? pulumi.secret(env.SERVER) : new pulumi.dynamic.Resource(cloud, "server", { address: env.SERVER, host: undefined }).host;
const idle = ${JSON.stringify(offline)};
const app = { ...idle, volumes: ["data§:/data", "own:/own", "/anonymous"], ...(env.BROKEN && { command: ["false"] }), ...(env.SLOW && { healthcheck: { test: "false", start_period: "99s" } }) };
const stacks = {
  "h/db§": { wait: env.BROKEN || env.SLOW ? 99 : false, compose: { services: { app }, volumes: { "data§": { external: true }, own: {} } } },
  "h/web§": { wait: false, compose: { services: { app: idle } } },
};
const contexts = { h: { host, onNewHost: env.CHOICE, volumes: { "data§": {} }, networks: { "edge§": {} } } };
new Dockform("t", { backend, manifest: { identifier: "t§", contexts, stacks } }, { protect: Boolean(env.PROTECT) });`;

async function deployed(skip, { overSsh = false, env: first = {} } = {}) {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({ "deleted.txt": "" });
  p.env.CI = "";
  p.program(PROGRAM);
  const server = overSsh ? await (await sshServer(p, FIRST_HOST)).start() : undefined;
  await p.up({ env: { SERVER: server ? "ssh://box" : FIRST_HOST, ...first } });
  await p.docker("exec", "db§-app-1", "sh", "-c", "echo rows >/data/a; echo uploads >/own/a; echo notes >/anonymous/a");
  const onNew = (env = {}, code = 0) => ({ env: { SERVER: SECOND_HOST, ...env }, code });
  const running = async (host) =>
    Object.entries(await p.runs(host)).flatMap(([name, run]) => (run.running ? [name] : []));
  const newData = () =>
    p.docker("-H", SECOND_HOST, "exec", "db§-app-1", "sh", "-c", "cat /data/a /own/a 2>/dev/null; true");
  return { p, onNew, running, newData, server };
}
/** What each snapshot of the declared volume holds. */
async function savedRows(p: Project) {
  const script = 'for each in .dockform/snapshots/data§/*.zst; do tar -xOf "$each" ./a | xargs; done';
  return (await p.run("sh", ["-c", script])).split("\n");
}

const BOTH = ["db§-app-1", "web§-app-1"];

test("a replaced server stops the run and survives it, and a move takes all along, also after a failed one", async ({
  skip,
}) => {
  const { p, onNew, running, newData } = await deployed(skip);
  expect(await p.preview(onNew())).toMatch(/warning: h: .*A new server would lack these volumes: data§, db§_own/);
  expect(await p.up(onNew({}, null))).toMatch(/the old server holds data: .*data§.*\n.*"on_new_host"/);
  expect([await p.everything(SECOND_HOST), await running(FIRST_HOST)]).toEqual([[], BOTH]);

  expect(await p.up(onNew({ CHOICE: "move", BROKEN: "1" }, null))).toContain(
    "its services run on the old server again",
  );
  expect([await running(FIRST_HOST), p.read("deleted.txt"), p.snapshots().length]).toEqual([BOTH, "", 3]);
  expect(await p.up(onNew({}, null))).toContain("the old server holds data");
  await p.docker("exec", "db§-app-1", "sh", "-c", "echo more >>/data/a");

  expect(await p.up(onNew({ CHOICE: "move" }))).toContain(
    "this is NOT moved from the old server: the anonymous volume",
  );
  expect([await newData(), await running(SECOND_HOST)]).toEqual(["rows\nmore\nuploads", BOTH]);
  expect([await p.everything(), p.read("deleted.txt")]).toEqual([["db§_own", "dockform-record-t§"], FIRST_HOST]);
  expect(await p.settled(onNew({ CHOICE: "move" }))).not.toContain("warning: h");
  await p.destroy();
  expect(await p.everything(SECOND_HOST)).toEqual(["db§_own"]);
});

test("a destroy after a failed move saves what the old server has been given since", async ({ skip }) => {
  const { p, onNew } = await deployed(skip);
  await p.up(onNew({ CHOICE: "move", BROKEN: "1" }, null));
  await p.docker("exec", "db§-app-1", "sh", "-c", "echo more >>/data/a");
  expect(await p.destroy()).toMatch(/Context t\/h deleted.*server deleted original/s);
  expect(await savedRows(p)).toContain("rows more");
  expect([await p.everything(), await p.everything(SECOND_HOST)]).toEqual([["db§_own"], ["db§_own"]]);
});

test("a failed move whose old server then dies goes on with its copies, once that is forgotten", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const { p, onNew, newData, server } = await deployed(skip, { overSsh: true });
  await p.up(onNew({ CHOICE: "move", BROKEN: "1" }, null));
  server.stop();
  expect(await p.up(onNew({ CHOICE: "move" }, null))).toMatch(/old server does not answer.*DOCKFORM_FORGET=h/s);
  const output = await p.up(onNew({ CHOICE: "move", DOCKFORM_FORGET: "h" }));
  expect(output).toContain("its stacks may still run, with these volumes: data§, db§_own");
  expect(output).toContain("goes on with the copies that the unfinished move has made of data§, db§_own");
  expect([await newData(), p.read("deleted.txt")]).toEqual(["rows\nuploads", "ssh://box"]);
  await p.settled(onNew());
});

test("after a killed move, going back does not drop what the new server has been given", async ({ skip }) => {
  const { p, onNew } = await deployed(skip);
  const run = p.start("pulumi", ["up", "--yes", "--skip-preview"], onNew({ CHOICE: "move", SLOW: "1" }), true);
  await until(async () => (await p.runs(SECOND_HOST))["db§-app-1"]?.running);
  // Each plugin has a process group of its own, and our provider would undo the move.
  const plugins = (await p.run("pgrep", ["-P", String(run.pid)])).split("\n").map(Number);
  for (const group of [...plugins, run.pid]) process.kill(-group, "SIGKILL");
  await run;
  await p.pulumi("cancel --yes");
  await p.docker("-H", SECOND_HOST, "exec", "db§-app-1", "sh", "-c", "echo more >>/data/a");

  const back = (CHOICE, code) => p.up({ env: { SERVER: FIRST_HOST, CHOICE }, code });
  expect(await back("move", null)).toContain(
    "its new host has volumes or folders of these names already: data§, db§_own",
  );
  await back("fresh", 0);
  expect(await savedRows(p)).toContain("rows more");
});

test("a host that is written out can start afresh after final snapshots, but not while it is protected", async ({
  skip,
}) => {
  const { p, onNew, running, newData } = await deployed(skip, { env: { WRITTEN: "1" } });
  expect(await p.preview(onNew({ WRITTEN: "1" }))).toContain("The old one is left as it is");
  const fresh = { WRITTEN: "1", CHOICE: "fresh" };
  expect(await p.up(onNew({ ...fresh, PROTECT: "1" }, null))).toContain('is protected or retained. Use "move"');
  await p.up(onNew(fresh));
  expect([await newData(), await running(FIRST_HOST), p.snapshots().length]).toEqual(["", BOTH, 3]);
  expect(await p.pulumi("stack export")).not.toContain(FIRST_HOST);
});

test("a dead server blocks refresh and destroy, until it is forgotten", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const p = new Project();
  const server = await (await sshServer(p, FIRST_HOST)).start();
  const compose = { services: { app: { ...offline, volumes: ["data§:/v"] } }, volumes: external("data§") };
  p.manifest({ host: "ssh://box", volumes: { "data§": {} } }, { stacks: { "default/web§": { wait: false, compose } } });
  p.program();
  await p.up();
  await p.pulumi("stack export --file state.json");
  server.stop();
  expect(await p.destroy({ code: null })).toContain("run this again with DOCKFORM_FORGET=default");

  const forgetting = { env: { DOCKFORM_FORGET: "other,default" } };
  // The plugin cannot refresh its own resources on a dead host.
  await p.pulumi(
    `refresh --yes --skip-preview${BACKEND === "docker" ? " --exclude **docker:index/**" : ""}`,
    forgetting,
  );
  expect(await p.pulumi("stack export")).not.toMatch(/dockform:(Stack|Volume|Context)/);
  await p.pulumi("stack import --file state.json");
  const output = await p.destroy(forgetting);
  for (const thing of ["project web§", "volume data§"]) expect(output).toContain(`${thing} may be left there`);
  expect(await p.everything()).toEqual(["web§-app-1", "data§", "dockform-record-t§"]);

  await server.start();
  await p.pulumi("stack import --file state.json");
  await p.destroy(forgetting);
  expect(await p.everything()).toEqual([]);
});
