import { existsSync, mkdirSync } from "node:fs";
import { expect, test } from "vitest";
import { fetchPage } from "../rig/examples.mts";
import { ageKey, NEEDS_AGE } from "../rig/keys";
import { BACKEND, idle, NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { dockerContexts } from "../rig/servers";

const NO_DAEMON = { DOCKER_HOST: "unix:///nowhere.sock" };

test("init makes a project that applies, and init --pulumi takes it over without a restart", async () => {
  const p = new Project();
  mkdirSync(p.path("shop§"));
  await p.dockform("init shop§");
  expect(await p.dockform("init shop§", { code: 2 })).toContain("already exists");
  await p.run("sh", ["-c", "mv shop§/* ."]);
  p.write({ "default/shop§-hello/environment.env": "PORT=", "package.json": { main: "other.js" } });
  expect(await p.dockform("validate", { env: NO_DAEMON })).toBe("The project is valid: 1 context, 1 stack, 1 fileset.");
  await p.dockform("apply --skip-confirmation");
  expect(fetchPage(`http://${await p.docker("port", "shop§-hello-web-1", "80")}`)).toContain("Hello from Dockform");
  expect(await p.dockform("init --pulumi")).toMatch(
    /npm install .* pulumi-dockform@file:vendor\/pulumi-dockform-[\d.]+tgz/,
  );
  expect(p.read("index.ts")).not.toContain("backend");
  p.write({ "index.ts": p.read("index.ts").replace("{ manifest", `{ backend: "${BACKEND}", manifest`) });
  // The packaging test has Pulumi check the types of this program.
  expect(await p.effectsOf(() => p.up({ env: { PULUMI_NODEJS_TRANSPILE_ONLY: "true" } }))).toEqual({});
});

test("where only another Docker context has a socket, errors give its host line, and init writes it", async ({
  skip,
}) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  if (existsSync("/var/run/docker.sock")) skip("this machine has a socket in the usual place");
  const p = new Project({ "compose.yaml": { services: { app: offline } } });
  await dockerContexts(p, { colima: SECOND_HOST });
  p.env.DOCKER_HOST = undefined;
  await p.docker("context", "use", "colima");
  p.manifest({ volumes: { "data§": {} } });
  p.program();
  const advice = new RegExp(
    `active Docker context is "colima". To deploy there, .* this line:\\s+host: ${SECOND_HOST}$`,
    "m",
  );
  expect(await p.preview({ code: null })).toMatch(advice);
  expect(await p.dockform("plan", { code: 69 })).toMatch(advice);
  expect(await p.dockform("doctor", { code: 1 })).toMatch(advice);

  for (const [folder, flags] of [
    ["new§", ""],
    ["adopted§", " --from compose.yaml"],
  ]) {
    mkdirSync(p.path(folder));
    expect(await p.dockform(`init ${folder}${flags}`)).toContain('your active Docker context, "colima"');
    expect(p.read(`${folder}/dockform.yml`)).toContain(`  default:\n    host: ${SECOND_HOST}\n`);
  }
  expect(await p.dockform("plan --manifest new§")).toContain("create web");
});

test("init keeps keys out of git, and doctor warns of those that git tracks all the same", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const p = new Project({ ".gitignore": "mine", "node_modules/a": "", ".dockform/a": "" });
  await p.dockform("init");
  await ageKey(p);
  expect(
    await p.run("sh", ["-c", "git init -q; git add -A; git ls-files | grep -v ^default/; head -1 .gitignore"]),
  ).toBe(".dockerignore\n.gitignore\ndockform.yml\nmine");
  expect(p.read(".dockerignore")).toBe(".dockform\n.pulumi\nage.key\n");
  expect(await p.dockform("doctor")).toMatch(/^ok +git +it tracks no/m);
  p.write({ "default/secrets.env": "A=1" });
  await p.run("git", ["add", "--force", "age.key", "default"]);
  expect(await p.dockform("doctor")).toMatch(
    /^warn +git +it tracks the private key age.key, the unencrypted secrets in default\/secrets.env/m,
  );
});

test("init --from adopts a project as Compose was called, and keeps its name and all its volumes", async () => {
  const p = new Project({
    "app/base.yml": {
      services: {
        db: { ...idle, volumes: ["rows:/rows", "/anonymous"] },
        extra: { ...offline, profiles: ["all", "on"] },
        off: { ...offline, profiles: ["all"] },
      },
      volumes: { rows: {} },
    },
    "app/prod.yml": { services: { db: { environment: ["LEVEL"] } } },
    "app/prod.env": "LEVEL=prod",
  });
  await p.docker(
    ..."compose -p old§ -f app/base.yml -f app/prod.yml --env-file app/prod.env --profile on up -d".split(" "),
  );
  await p.docker("exec", "old§-db-1", "sh", "-c", "echo 1 >/rows/a; echo 2 >/anonymous/a");
  const adopt = async () =>
    expect(await p.dockform("init --from app/base.yml")).toMatch(
      /recreate db: it lacks the identifier label.*recreate extra.*keeps its volumes/s,
    );
  expect(await p.effectsOf(adopt)).toEqual({});
  p.write({
    "dockform.yml": `${p.read("dockform.yml").replace("identifier: project", "identifier: t§")}    wait: false\n`,
  });
  expect(await p.effectsOf(() => p.dockform("apply --skip-confirmation"))).toEqual({
    "old§-db-1": "recreated",
    "old§-extra-1": "recreated",
  });
  expect(await p.docker("exec", "old§-db-1", "sh", "-c", "echo $LEVEL $(cat /rows/a /anonymous/a)")).toBe("prod 1 2");
});

test("init avoids another manifest's identifier, and says what the shell had given a project", async () => {
  const app = { ...offline, environment: { STAGE: "${STAGE:-dev}", SAME: "a$$b" }, volumes: ["rows:/rows"] };
  const p = new Project({
    "shop§/compose.yaml": { name: "old§", services: { app }, volumes: { rows: { name: "${STAGE:-dev}§" } } },
  });
  await p.run("docker", ["compose", "-f", "shop§/compose.yaml", "up", "-d"], { env: { STAGE: "prod" } });
  await p.docker("volume", "create", "--label=io.dockform.identifier=shop§", "theirs§");
  const said = await p.dockform("init shop§ --from shop§/compose.yaml");
  expect(said).toContain("recreate app: it lacks the identifier label, environment STAGE changed\n");
  expect(said).toContain("app will have dev§ at /rows. Its data so far is in prod§, and is not copied.");
  expect(said).not.toContain("theirs§");
  await p.run("rm", ["shop§/dockform.yml"]);
  await p.dockform("init shop§");
  expect(p.read("shop§/dockform.yml")).toContain('identifier: "shop§-2"');
});
