/** Each fixture is a project with its Pulumi state and its whole hosts, as release 0.3.0 left them. */
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { FIRST_HOST, NEEDS_RIG, SECOND_HOST } from "../rig/project";
import { sshServer } from "../rig/servers";
import { daemonId, loadFixture } from "../rig/stored-hosts";

async function overSsh(skip, name, hosts = { server: SECOND_HOST }) {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await loadFixture(name, hosts);
  await (await sshServer(p, SECOND_HOST)).start();
  await p.run("sh", ["-c", "git init -q; git add -A"]);
  return p;
}

const importState = (p) => p.pulumi("stack import --file state.json");
const inApp = (p, script, host = p.host) => p.docker("-H", host, "exec", "web§-app-1", "sh", "-c", script);

test("a server with a mirror and backups needs no change, keeps its owner, restores and is destroyed", async ({
  skip,
}) => {
  const p = await overSsh(skip, "format-3");
  await importState(p);
  expect(await p.settled()).toContain("the repository's backups of copy§ are of other data than this host has");
  await p.run("sh", ["-c", "pulumi stack init other --no-select"]);
  expect(await p.preview({ env: { PULUMI_STACK: "other" }, code: null })).toContain("organization/t/test");

  expect(await p.dockform("backup list nightly")).toMatch(/ yes +copy§,rows§.*\n.* yes +copy§\(NEW\),rows§/);
  await inApp(p, "echo lost | tee /rows/table >/data/upload");
  await p.dockform("backup restore nightly default/web§:./data --force --no-safety-snapshot --stop-containers");
  await p.dockform("volume restore rows§ latest --force --no-safety-snapshot --stop-containers");
  expect(await inApp(p, "cat /rows/table /data/upload")).toBe("rows\nphoto");

  p.write({ "default/web§/site/index.html": "two\n" });
  expect(await p.dockform("plan")).toMatch(/web§ +update .\/site\/index.html\n/);
  await p.destroy();
  expect([await p.everything(), await p.onHost("cat t§/default/web§/data/upload")]).toEqual([[], "photo"]);
});

test("a killed restore is finished, and a killed deploy goes back to the old files and the old container", async ({
  skip,
}) => {
  const p = await overSsh(skip, "format-3-killed");
  const [, finish] = /a restore into volume copy§ was cut short.* run: dockform (.*)/.exec(
    await p.dockform("status", { code: null }),
  );
  const half = p.snapshots("snapshots/copy-format3")[0];
  expect(await p.dockform(`volume restore copy§ ${half} --force`, { code: null, input: "" })).toContain(
    "half-restored",
  );
  await p.dockform(finish);
  expect(await p.inVolume("copy§", "cat table")).toBe("rows");

  expect(await p.dockform("apply --skip-confirmation", { code: null })).toContain("Rolled back");
  expect(await inApp(p, "cat /conf/a /site/index.html /app.conf /data/upload /sys/class/net/eth0/address")).toBe(
    "one\none\none\nphoto\n02:00:00:00:00:07",
  );
});

test("a killed change of server is finished with the data", async ({ skip }) => {
  const p = await overSsh(skip, "format-3-moving", { old: SECOND_HOST, new: FIRST_HOST });
  await importState(p);
  // The old daemon's ID is in a secret too, where loading the fixture could not replace it.
  await p.pulumi("stack export --show-secrets --file state.json");
  const { daemon } = JSON.parse(p.read("hosts/old/host.json"));
  p.write({ "state.json": p.read("state.json").replaceAll(daemon, await daemonId(SECOND_HOST)) });
  await importState(p);

  const env = { SERVER: FIRST_HOST };
  // Loading the fixture has written to both copies.
  expect(await p.up({ env, code: null })).toMatch(/both copies have been used since.*web§-app-1 stays stopped/s);
  await p.run("sh", ["-ec", "docker rm -f web§-app-1; docker volume rm rows§"], { env: { DOCKER_HOST: FIRST_HOST } });
  await p.up({ env });
  expect([await inApp(p, "cat /rows/table", FIRST_HOST), await p.everything(SECOND_HOST)]).toEqual([
    "rows",
    ["dockform-record-t§"],
  ]);
});

test("a YAML program with secret outputs and local mounts needs no change, sees an edit and is destroyed", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await loadFixture("format-3-package", { local: FIRST_HOST });
  p.write({ "Pulumi.yaml": p.read("Pulumi.yaml").replace("/package", REPO), node_modules: null });
  p.withoutModules();
  await p.pulumi("config set --secret password hidden§");
  await importState(p);
  await p.pulumi("up --yes --skip-preview --expect-no-changes");
  expect(JSON.stringify((await p.outputs()).services)).toContain("hidden§");
  p.write({ "app.conf": null, "app.conf/a": "two\n" });
  expect(await p.preview()).toContain("recreate app");
  await p.destroy();
  expect(await p.everything()).toEqual([]);
});
