import { globSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv";
import { execa } from "execa";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { REPO } from "../rig/examples.mts";
import { folder } from "../rig/folder";

const run = (program, args, cwd = REPO) =>
  execa(program, args, { cwd, preferLocal: true, localDir: REPO, all: true, reject: false });

test("the types, the JSON Schema and the Pulumi package's schema are those of the zod schema", async () => {
  expect(await run("node", ["scripts/generate.mts", "--check"])).toMatchObject({ exitCode: 0 });
});

test("the API report is that of the code, and holds no any", async () => {
  expect(await run("api-extractor", ["run"])).toMatchObject({ exitCode: 0 });
  expect(readFileSync(join(REPO, "docs/pulumi-dockform.api.md"), "utf8").replace(/\/\/.*/g, "")).not.toMatch(
    /[:<|] ?any\b/,
  );
});

test("the examples compile", async () => {
  expect((await run("tsc", ["-p", "examples"])).all).toBe("");
});

test("the JSON Schema takes every example and older manifests, and refuses mistakes", () => {
  const isValid = new Ajv({ allowUnionTypes: true }).compile(
    JSON.parse(readFileSync(join(REPO, "dockform.schema.json"), "utf8")),
  );
  const examples = globSync(join(REPO, "{examples,tests/fixtures}/*/dockform.yml")).map((path) =>
    readFileSync(path, "utf8"),
  );
  expect(examples.length).toBeGreaterThan(1);
  const older = "docker: { identifier: t }\napplications: { web: { root: web, env-file: [a] } }\nvolumes: { data: }";
  const secrets = "secrets: { commands: [[op, inject]] }";
  const team = `identifier: t\ncontexts: { a: { ${secrets} } }\nstacks: { s: { contexts: [a], at_once: 2, ${secrets} } }\nbackups: { b: { repository: /r, ${secrets} } }`;
  for (const text of [...examples, older, team]) expect([isValid(parse(text)), isValid.errors]).toEqual([true, null]);
  for (const context of [
    "{ volumse: {} }",
    "{ secrets: { commands: [op, inject] } }",
    "{ networks: { n: { internal: maybe } } }",
    "{ filesets: { f: { apply_mode: warm } } }",
  ]) {
    expect(isValid(parse(`identifier: t\ncontexts: { a: ${context} }`))).toBe(false);
  }
});

test("a misspelt key, a wrong value and an output that would shape the graph do not compile", async () => {
  const stack = (text) => `{ identifier: "t", contexts: {}, stacks: { "a/b": ${text} } }`;
  const service = (text) => stack(`{ compose: { services: { app: ${text} } } }`);
  const right = [
    '{ identifier: "t", contexts: { a: { host: text, networks: { n: { internal: flag, options: { a: text } } } } } }',
    stack(
      "{ environment: { inline: { A: text } }, filesets: { f: { content: { a: text }, ownership: { user: text } } } }",
    ),
    service('{ image: text, read_only: flag, ports: [text, { target: 80 }], environment: { A: text }, "x-note": 1 }'),
    service(
      '{ depends_on: { db: { condition: "service_healthy" } }, deploy: { resources: { limits: { memory: text } } } }',
    ),
    stack(
      "{ environment: { inline: { PORT: 80 } }, compose: { volumes: { v: null }, networks: { n: { driver: text } } } }",
    ),
    service("{ command: list, entrypoint: text, healthcheck: { test: list } } satisfies ComposeService"),
    stack("{ compose: { networks: { n: { external: true, name: text } satisfies ComposeNetwork } } }"),
    stack("{ compose: { volumes: { v: { external: true, name: text } satisfies ComposeVolume } } }"),
    stack("{ environment: { inline: [text] } satisfies EnvironmentSpec }"),
    stack('{ contexts: ["a", "b"], atOnce: 2, secrets: { commands: [["vault", text]] } }'),
    '{ identifier: "t", contexts: { a: { secrets: { sops: ["a"] }, environment: { inline: { A: text } } } } }',
    '{ identifier: "t", contexts: {}, backups: { b: { repository: text, secrets: { commands: [[text]] } } } }',
  ];
  const wrong = [
    "{ identifier: text, contexts: {} }",
    '{ identifier: "t", contexts: { a: { networks: { n: { intrnal: true } } } } }',
    '{ identifier: "t", contexts: { a: { networks: { n: { ip_range: "" } } } } }',
    stack('{ filesets: { f: { applyMode: "warm" } } }'),
    stack("{ filesets: { f: { targetVolume: text } } }"),
    stack("{ root: text }"),
    stack("{ contexts: [text] }"),
    stack('{ secrets: { commands: ["op inject"] } }'),
    stack("{ compose: { name: text } }"),
    stack("{ compose: { volumes: { v: { name: text } } } }"),
    stack("{ compose: { volumes: { v: { extrnal: true } } } }"),
    stack("{ compose: { servces: {} } }"),
    service('{ imgae: "a" }'),
    service("{ image: 1 }"),
    service("{ image: list }"),
    service('{ healthcheck: { intervall: "1s" } }'),
    service('{ depends_on: { db: { condition: "healthy" } } }'),
  ];
  const head =
    'import * as pulumi from "@pulumi/pulumi"; import { defineManifest, ComposeNetwork, ComposeService, ComposeVolume, EnvironmentSpec } from "pulumi-dockform"; const [text, flag, list] = [pulumi.output("a"), pulumi.output(true), pulumi.output(["a"])];';
  const root = folder({ "a.ts": [head, ...[...right, ...wrong].map((each) => `defineManifest(${each});`)].join("\n") });
  symlinkSync(join(REPO, "node_modules"), join(root, "node_modules"));
  const { all } = await run("tsc", ["--strict", "--noEmit", "--skipLibCheck", "--module", "nodenext", "a.ts"], root);
  const refused = [...all.matchAll(/^a\.ts\((\d+),/gm)].map(
    (match) => [head, ...right, ...wrong][Number(match[1]) - 1],
  );
  expect(refused).toEqual(wrong);
});
