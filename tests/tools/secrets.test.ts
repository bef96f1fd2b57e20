import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { parseSecrets } from "../../provider/secrets/formats";
import { keysOf } from "../../provider/secrets/keys";
import { readSecrets } from "../../provider/secrets/sops";
import { COMPOSE, folder, SAVED_AS } from "../rig/folder";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { CLI, Project } from "../rig/project";
import { listen } from "../rig/servers";
import { inTerminal, NEEDS_TMUX } from "../rig/terminal";

const PEM = "-----BEGIN KEY-----\nabc\n\n  def\n-----END KEY-----\n";
const valuesIn = (text, path) => Object.fromEntries(parseSecrets(text, path).values);

describe("a YAML or JSON file", () => {
  test("gives each value as it is written", () => {
    const yaml = `A: 007\nB: 1.10\nC: &c 'x # $y \\n'\nD: *c\nE:\nF: "null"\nG: no\nPEM: |\n${PEM.replace(/^(?=.)/gm, "  ")}`;
    expect(valuesIn(yaml, "s.yaml")).toEqual({
      A: "007",
      B: "1.10",
      C: "x # $y \\n",
      D: "x # $y \\n",
      E: "",
      F: "null",
      G: "no",
      PEM,
    });
    expect(valuesIn(`{\n\t"A": 12345678901234567890, "B": "\\ud83d\\ude00\\r\\/"\n}`, "s.json")).toEqual({
      A: "12345678901234567890",
      B: "😀\r/",
    });
  });

  test.for([
    ["A:\n  b: hunter2", "s.yaml:1: A is a list or a map"],
    ["A: 1\nA: hunter2", "s.yaml:2: this name is set twice"],
    ["A: 1\nB: 'hunter2", "s.yaml:2: this is not valid YAML"],
    ["A=hunter2", "s.yaml:1: a secrets file must be a map"],
    ["A=hunter2: x", "s.yaml:1: the name of a variable cannot"],
  ])("%j is refused without its value", ([text, message]) => {
    expect(() => valuesIn(text, "s.yaml")).toThrow(message);
    expect(() => valuesIn(text, "s.yaml")).not.toThrow("hunter2");
  });

  test.for(Object.entries(SAVED_AS))("is read with %s", async ([, save]) => {
    const { values } = await readSecrets(join(folder({ "s.yml": save("A: grüß\nB: 'x y'\n") }), "s.yml"), {});
    expect(Object.fromEntries(values)).toEqual({ A: "grüß", B: "x y" });
  });
});

test.for([
  [`"default-src 'self'"`, "default-src 'self'", "default-src 'self"],
  ['pa55"', 'pa55"', "pa55"],
  [`"'both'"`, "'both'", "both"],
  ['""twice""', '"twice"', "twice"],
  [`'a' or "b"`, `'a' or "b"`, `a' or "b`],
  [`"two\nlines'" # note`, "two\nlines'", "two\nlines"],
  [`'"kept"'`, '"kept"', undefined],
  ['"plain"', "plain", undefined],
  ['""', "", undefined],
  ["it's", "it's", undefined],
])("the .env value %j loses one matching pair of quotes at most", ([written, value, former]) => {
  const { values, formerValues } = parseSecrets(`A=${written}\n`, "s.env");
  expect([values.get("A"), formerValues.get("A")]).toEqual([value, former]);
});

test("a .env value that others would read another way keeps its meaning, with a warning", () => {
  const { values, warnings } = parseSecrets(
    `A=-----BEGIN K-----\\nhunter2\nB=hunter2 # note\nC="x" # note\nD="x # y"\nE=x#y\n`,
    "s.env",
  );
  expect([values.get("A"), values.get("B")]).toEqual(["-----BEGIN K-----\\nhunter2", "hunter2 # note"]);
  expect(warnings.map((warning) => /^.*?(PEM|comment)/.exec(warning)[0])).toEqual([
    "s.env:1: the value of A looks like a PEM",
    "s.env:2: the value of B ends in what looks like a comment",
    "s.env:3: the value of C ends in what looks like a comment",
  ]);
  expect(warnings.join()).not.toContain("hunter2");
});

describe.for([
  ["secrets.env", "A=1\n", "A=2"],
  ["keys.yaml", "A: 1\n", "A: 2"],
])("the keys of %s", ([name, before, after]) => {
  const file = `default/web/${name}`;
  const edit = (p, env = {}) => p.dockform(`secrets edit ${file}`, { env: { EDITOR: `echo '${after}' >`, ...env } });
  const idsOf = (p) => keysOf(p.read(file), file).groups.map((group) => group.map(({ id }) => id).sort());

  async function project(skip) {
    if (NEEDS_AGE) skip(NEEDS_AGE);
    const p = new Project({ "default/web/compose.yaml": COMPOSE });
    const [own, mate] = [await ageKey(p), await ageKey(p, "mate.key")];
    const declare = (age = {}) =>
      p.manifest({}, { discovery: { secrets_file: name }, sops: { age: { key_file: "age.key", ...age } } });
    declare();
    return { p, own, mate, declare };
  }

  /** Answers as Vault's transit engine does, until it is told to refuse. */
  async function keyService(p) {
    const service = { refuses: false, url: "" };
    const server = createServer(async (request, response) => {
      const { plaintext, ciphertext } = await json(request);
      const answer = service.refuses
        ? { errors: ["permission denied"] }
        : { data: { ciphertext: plaintext, plaintext: ciphertext } };
      response.writeHead(service.refuses ? 403 : 200).end(JSON.stringify(answer));
    });
    service.url = `http://127.0.0.1:${await listen(server)}/v1/transit/keys/ci`;
    p.env.VAULT_TOKEN = "test";
    return service;
  }

  test("a key service's key survives create, edit and rekey, and its failure is told as its own", async ({ skip }) => {
    const { p, own, mate, declare } = await project(skip);
    const service = await keyService(p);
    p.write({ ".sops.yaml": { creation_rules: [{ age: own, hc_vault_transit_uri: service.url }] } });
    await p.dockform(`secrets create ${file}`);
    declare({ recipients: [own, mate] });
    service.refuses = true;
    expect(await edit(p)).toContain("keeps its keys");
    expect(idsOf(p)).toEqual([[own, service.url].sort()]);
    expect(await p.dockform("secrets rekey", { code: 70 })).toContain("permission denied");
    service.refuses = false;
    await p.dockform("secrets rekey");
    expect(idsOf(p)).toEqual([[own, mate, service.url].sort()]);

    await ageKey(p, "stranger.key");
    declare({ key_file: "stranger.key" });
    expect(await p.dockform(`secrets decrypt ${file}`)).toBe(after);
    service.refuses = true;
    expect(await p.dockform(`secrets decrypt ${file}`, { code: 70 })).toMatch(
      /: the Vault key \S+ failed: .*permission denied/,
    );
  });

  test("two required key groups stay two, unless the user agrees", async ({ skip }) => {
    const { p, own, mate } = await project(skip);
    p.write({ ".sops.yaml": { creation_rules: [{ key_groups: [{ age: [own] }, { age: [mate] }] }] } });
    await p.dockform(`secrets create ${file}`);
    expect(await p.dockform(`secrets decrypt ${file}`, { code: 70 })).toContain(
      `2 of its 2 key groups, and this machine lacks the age key ${mate}.`,
    );
    p.env.SOPS_AGE_KEY = p.read("mate.key");
    await edit(p);
    p.write({ ".sops.yaml": null });
    await p.dockform("secrets rekey");
    p.write({ ".sops.yaml": { creation_rules: [{ age: `${own},${mate}` }] } });
    expect(await p.dockform("secrets rekey", { code: 2 })).toContain(
      "it needs 2 keys to open now, and would need only 1",
    );
    expect([idsOf(p), await p.dockform(`secrets decrypt ${file}`)]).toEqual([[[own], [mate]], after]);
    await p.dockform("secrets rekey --skip-confirmation");
    expect(idsOf(p)).toEqual([[own, mate].sort()]);
  });

  test("no rule exposes a value or locks the user out unasked, and no name breaks the file", async ({ skip }) => {
    const { p, own, mate } = await project(skip);
    await encrypted(p, file, before, own);
    const original = p.read(file);
    for (const [rule, loss] of [
      [{ age: own, encrypted_regex: "^data$" }, "would leave A UNENCRYPTED"],
      [{ key_groups: [{ age: [own] }, { age: [mate] }] }, "YOUR keys on this machine would no longer open it"],
    ]) {
      p.write({ ".sops.yaml": { creation_rules: [rule] } });
      expect(await p.dockform("secrets rekey", { code: 2 })).toContain(loss);
    }
    const write = (name) => ({ EDITOR: `echo '${after.replace("A", name)}' >` });
    await p.dockform(`secrets edit ${file}`, { code: 2, env: write(name.endsWith("env") ? "sops_a" : "sops") });
    expect(p.read(file)).toBe(original);
    expect(await edit(p, write("A_unencrypted"))).toContain("holds A_unencrypted UNENCRYPTED");
  });

  test("rekey names a key that it would remove, and asks", async ({ skip }) => {
    if (NEEDS_TMUX) skip(NEEDS_TMUX);
    const { p, own, mate, declare } = await project(skip);
    await encrypted(p, file, before, `${own},${mate}`);
    await p.dockform("secrets rekey");
    declare({ recipients: [own] });
    const terminal = await inTerminal(p, `node ${CLI} secrets rekey`);
    expect(await terminal.shows('Type "yes"')).toContain(`the age key ${mate} would no longer open it`);
    await terminal.press("yes", "Enter");
    await terminal.shows("exit=0");
    expect(idsOf(p)).toEqual([[own]]);
  });
});

test("edit refuses a YAML value that sops would change", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const p = new Project({ "s.yaml": "PIN: 0123\n" });
  await ageKey(p);
  p.manifest({}, { sops: { age: { key_file: "age.key" } } });
  expect(await p.dockform("secrets edit s.yaml", { code: 2, env: { EDITOR: "true" } })).toContain(
    "put quotes around the value of PIN",
  );
});
