/** Ends rollbacks and start-first updates at seeded moments. `npm run soak` runs it beside the other soak. */
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { external, FIRST_HOST, idle, Project } from "../rig/project";
import { proxy } from "../rig/servers";
import { NEEDS_PROC } from "../rig/soak";

/** About how many calls each kind of run makes to the daemon. */
const CALLS = { rollback: 200, rollout: 170, "rollback of a cold sync": 220 };
const ENDINGS = ["SIGKILL", "a power cut", "SIGINT"];
const rounds = moments(2, 27).map((moment, round) => {
  const [kind, calls] = Object.entries(CALLS)[round % 3];
  const ending = ENDINGS[(round + Math.floor(round / 3)) % 3];
  return { round, kind, ending, call: 15 + Math.floor(calls * moment) };
});

test.for(rounds)("round $round: $ending at call $call of a $kind", async ({ round, kind, ending, call }, { skip }) => {
  if (NEEDS_PROC) skip(NEEDS_PROC);
  const link = await proxy(FIRST_HOST);
  const p = new Project();
  const fails = kind !== "rollout";
  const declare = (version: string, isBroken = false) => {
    const common = { ...idle, environment: { VERSION: version }, healthcheck: { test: "true", interval: "1s" } };
    const order = kind === "rollout" ? "start-first" : "stop-first";
    p.write({
      "default/web§/compose.yaml": {
        services: {
          app: { ...common, volumes: ["/own"], configs: ["c"], deploy: { replicas: 2, update_config: { order } } },
          db: { ...common, volumes: ["data§:/data", "web§_conf:/conf:ro"] },
          ...(isBroken && {
            job: {
              ...idle,
              command: ["sh", "-c", "echo damaged >/data/rows; exit 1"],
              volumes: ["data§:/data"],
              depends_on: ["app", "db"],
            },
          }),
        },
        configs: { c: { content: version } },
        volumes: external("data§", "web§_conf"),
      },
      "default/web§/volumes/conf/a": version,
    });
    const rollback = fails ? "with-data" : true;
    const filesets = { conf: { apply_mode: kind.includes("cold") ? "cold" : "hot" } };
    p.manifest(
      { host: `tcp://127.0.0.1:${link.port}`, volumes: { "data§": {} } },
      { stacks: { "default/web§": { rollback, filesets, wait: 60 } } },
    );
  };
  const expectVersion = async (version: string) => {
    expect(await p.names("container")).toEqual(["web§-app-1", "web§-app-2", "web§-db-1"]);
    expect(await p.docker("exec", "web§-app-1", "sh", "-c", "echo $VERSION $(cat /c) $(cat /own/file)")).toBe(
      `${version} ${version} own`,
    );
    expect(await p.docker("exec", "web§-app-2", "cat", "/c")).toBe(version);
    expect(await p.docker("exec", "web§-db-1", "sh", "-c", "echo $VERSION $(cat /conf/a) $(cat /data/rows)")).toBe(
      `${version} ${version} rows`,
    );
  };
  const direct = new Direct(p, true);
  declare("one");
  await direct.up();
  await p.docker("exec", "web§-app-1", "sh", "-c", "echo own >/own/file");
  await p.docker("exec", "web§-db-1", "sh", "-c", "echo rows >/data/rows");
  p.program('new Dockform("t", { backend: "builtin" });');
  await p.ensureStack();

  declare("two", fails);
  await endAtCall(p, link, { operation: "up", ending, call });
  if (fails) {
    await expect(direct.up()).rejects.toThrow(
      /job.* exited with code 1.* Rolled back, and these services run as before: app, db\./,
    );
    await expectVersion("one");
  }
  // Some rounds go on to the new version, and some return to the old.
  const version = round % 8 < 4 ? "two" : "one";
  declare(version);
  await direct.converge();
  await expectVersion(version);
  expect(await p.names("volume")).toEqual(["data§", "dockform-record-t§", "web§_conf"]);
});
