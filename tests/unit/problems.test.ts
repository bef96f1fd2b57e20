import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { DockformError } from "../../provider/system/errors";
import { modelFromObject } from "../../sdk/manifest/load";
import { COMPOSE, folder, load } from "../rig/folder";

const context = (body) => `identifier: t\ncontexts:\n  prod: ${body}\n`;
const stack = (body) => `${context("{}")}stacks:\n  prod/web: ${body}\n`;
const fileset = (fields) => context(`{ filesets: { f: { source: prod, target_volume: vol, ${fields} } } }`);
const FILES = { "prod/web/compose.yaml": COMPOSE, "prod/api/compose.yaml": COMPOSE, "prod/web/s.txt": "" };

test("one report has every problem, with its line, its key and its fix", () => {
  const manifest = `identifier: my_shop
contexts:
  prod:
    networks:
      edge:
        intrnal: true
        ipv6: maybe
stacks:
  prod/wbe: {}
`;
  expect(() => load(manifest, FILES)).toThrow(`dockform.yml has 4 problems:
  1:1  identifier: takes letters, digits and "-" only
  6:9  contexts.prod.networks.edge.intrnal: unknown key. Did you mean "internal"?
  7:9  contexts.prod.networks.edge.ipv6: must be true or false
  9:3  stacks.prod/wbe: no such stack in prod/ (found: api, web). Add "root" to define one.`);
});

test.for([
  ["", "identifier: is required"],
  ["- a", "must be a map"],
  [stack("{ rollback: always }"), 'rollback: must be true, false or "with-data"'],
  [fileset("reload: nginx -s reload"), 'reload: must be a signal such as "SIGHUP", or a command as a list'],
  [fileset("reload: []"), 'reload: must be a signal such as "SIGHUP", or a command as a list'],
  [fileset("reload: SIGHUP, apply_mode: cold"), "reload: cannot go with a cold sync"],
  ["identifier: t\n\tcontexts: {}", "2:1  not valid YAML"],
  [`${context("{}")}---\nidentifier: u`, "one YAML document"],
  [`${context("{}")}identifier: u`, "4:1  identifier: duplicate key, first given on line 1"],
  [context("*nothing"), "no anchor &nothing"],
  ["identifier: t\ncontexts: {}", "needs at least one context"],
  ["identifier: t\ncontexts: { a.b: }", "contexts.a.b: the name takes"],
  [`${context("{}")}volumes: {}`, "volumes: unknown key"],
  [context("{ networks: { Edge: } }"), "networks.Edge: the name takes lower-case"],
  [context("{ networks: { e: { gateway: 10.0.0.1 } } }"), 'gateway: needs "subnet"'],
  [context("{ networks: { e: { subnet: 10.0.0.0/33 } } }"), "must be a subnet"],
  [context("{ volumes: { ../up: } }"), "is no volume name"],
  [context("{ volumes: { dockform-record-t: } }"), "reserved"],
  [context('{ host: " " }'), "not a Docker address"],
  [context('{ host: "root@server:22" }'), "needs ssh:// in front"],
  [context("{ host: 'ssh://-oProxyCommand=x' }"), "host: "],
  [context("{ host: 'ssh://-l@box' }"), 'cannot start with "-"'],
  [context("{ host: 'ssh://box/a;b' }"), "take letters, digits"],
  [context("{ host: 'ssh://me:pw@box' }"), "cannot hold a password"],
  [context("{ connect_timeout: soon }"), 'a duration such as "90s"'],
  [fileset("apply_mode: warm"), "must be one of: hot, cold"],
  [fileset("restart_services: app"), 'must be a list of services, or "attached"'],
  [fileset("target_path: srv"), 'must start with "/"'],
  [fileset("ownership: { file_mode: 0999 }"), "octal digits"],
  [fileset("ownership: { user: 'a;b' }"), "must be a number such as"],
  [fileset("content: { ../a: x }"), "must be a relative path inside the volume"],
  [context("{ filesets: { f: { source: gone, target_volume: vol } } }"), "gone is not a folder"],
  [
    context("{ filesets: { f: &f { source: prod, target_volume: vol }, g: *f } }"),
    "they would delete each other's files",
  ],
  [stack("{ secrets: { sops: [s.txt] } }"), "must end in .env"],
  [stack("{ environment: { inline: [A] } }"), "must have the form KEY=value"],
  [stack("{ project: { name: --help } }"), "starts with a letter or digit"],
  [stack("{ depends_on: [apj] }"), 'Did you mean "prod/api"?'],
  [stack("{ envFile: [] }"), 'Did you mean "env-file"?'],
  [`${context("{}")}stacks: { web: {} }`, "must have the form context/stack"],
  [`${context("{}")}deployments: { d: { contexts: [prd] } }`, 'no such context "prd"'],
  [`${context("{}")}sops: { age: { recipients: [key] } }`, 'starts with "age1"'],
])("%j: %s", ([manifest, message]) => expect(() => load(manifest, FILES)).toThrow(message));

describe("limits", () => {
  const bomb = Array.from({ length: 12 }, (_, at) => `x-${at + 1}: &a${at + 1} [${Array(9).fill(`*a${at}`)}]`);
  test.for([
    ["size", `# ${"x".repeat(2 ** 21)}`, "larger than the 2 MiB"],
    ["nesting", `x-a: ${"[".repeat(70)}${"]".repeat(70)}`, "deeper than 64 levels"],
    ["nesting that would overflow the parser", `x-a: ${"[".repeat(500_000)}`, "deeper than 64 levels"],
    ["nesting of maps", `x-a: ${"{a: ".repeat(100_000)}`, "deeper than 64 levels"],
    ["nesting of lists", `x-a:\n ${"- ".repeat(200_000)}`, "deeper than 64 levels"],
    ["aliases", `x-0: &a0 x\n${bomb.join("\n")}`, "more than 200000 values"],
    ["an alias in itself", "x-a: &a [*a]", "deeper than 64 levels"],
  ])("%s", ([, text, message]) => expect(() => load(context("{}") + text)).toThrow(message));

  test("a long rule or a run of blanks is no nesting", () => {
    expect(load(`${context("{}")}# ${"- ".repeat(2000)}\n${" ".repeat(500_000)}\n`).identifier).toBe("t");
  });
});

test("any object is a manifest, or gets a report", () => {
  const words =
    "identifier contexts stacks default default/web volumes networks filesets ownership compose root environment inline sops age discovery deployments dependsOn content source __proto__ constructor".split(
      " ",
    );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 5 },
      fc.constantFrom(null, true, 1, "", "a", "."),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(fc.constantFrom(...words), tie("value"), { maxKeys: 6 }),
    ),
  }));
  const root = folder();
  const manifest = fc.record(
    {
      identifier: value,
      contexts: fc.record({ default: value }),
      stacks: fc.record({ "default/web": value }),
      sops: value,
      deployments: value,
      discovery: value,
    },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(fc.oneof(manifest, value), (object) => {
      try {
        expect(modelFromObject(object, root).contexts.length).toBeGreaterThan(0);
      } catch (error) {
        expect(error).toBeInstanceOf(DockformError);
      }
    }),
    { seed: 1, numRuns: 1500 },
  );
});
