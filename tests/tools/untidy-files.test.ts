import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execaSync } from "execa";
import { describe, expect, test } from "vitest";
import { literal } from "../../provider/compose/document";
import { render } from "../../provider/compose/render";
import { parseDotenv } from "../../provider/secrets/dotenv";
import { readSecrets } from "../../provider/secrets/sops";
import { modelFromFile } from "../../sdk/manifest/load";
import { folder, load, SAVED_AS } from "../rig/folder";
import { NEEDS_AGE } from "../rig/keys";

const MANIFEST = `identifier: t
sops: { age: { key_file: age.key } }
contexts:
  prod:
    networks:
      edge:
        internal: "true"
        options: { enable_icc: "false", mtu: "1.10" }
    filesets:
      f:
        target_volume: "2024"
        content: { "grüße.txt": 日本語 }
        ownership: { user: "1000", file_mode: "0644" }
`;
const VALUES = "A=plain\nexport B=\"two words\"\n# a comment\nC='grüße $1'\n";
const EXPECTED = { A: "plain", B: "two words", C: "grüße $1" };

/** What a service would get from these files of its stack. */
async function valuesOf(files) {
  const stack = { "compose.yaml": "services: { app: { image: busybox, environment: [A, B, C] } }", ...files };
  const inStack = Object.entries(stack).map(([name, text]) => [`my проект/prod/web/${name}`, text]);
  const root = folder({ "my проект/dockform.yml": MANIFEST, "my проект/age.key": "", ...Object.fromEntries(inStack) });
  const { document } = await render(
    modelFromFile(join(root, "my проект/dockform.yml")).contexts[0].stacks[0].source,
    process.env,
  );
  return Object.fromEntries(
    Object.entries(document.services.app.environment).map(([key, value]) => [key, value && literal(value)]),
  );
}

function sealed(text) {
  const cwd = folder({ "s.env": text });
  const recipient = /age1\w+/.exec(execaSync("age-keygen", ["-o", "key"], { cwd }).stderr)[0];
  const { stdout } = execaSync("sops", ["--encrypt", `--age=${recipient}`, "s.env"], { cwd });
  return { text: `${stdout}\n`, key: { "../../age.key": readFileSync(join(cwd, "key")) } };
}

describe.for(Object.entries(SAVED_AS))("saved with %s", ([, save]) => {
  test("a manifest", () => expect(load(save(MANIFEST))).toEqual(load(MANIFEST)));

  test.for(["environment.env", ".env", "secrets.env"])("%s", async (name) => {
    expect(await valuesOf({ [name]: save(VALUES) })).toEqual(EXPECTED);
  });

  test("an encrypted file", async ({ skip }) => {
    if (NEEDS_AGE) skip(NEEDS_AGE);
    const { text, key } = sealed(VALUES);
    expect(await valuesOf({ "secrets.env": save(text), ...key })).toEqual(EXPECTED);
  });
});

test("a file that had a byte-order mark and CRLF when it was encrypted", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const { text, key } = sealed(`\uFEFF${VALUES.replaceAll("\n", "\r\n")}`);
  expect(await valuesOf({ "secrets.env": text, ...key })).toEqual(EXPECTED);
});

test("numbers and booleans need no quotes", () => {
  expect(load(MANIFEST.replace(/"([\w.]+)"/g, "$1"))).toEqual(load(MANIFEST));
});

test("anchors and merge keys", () => {
  const merged =
    "x-base: &base { internal: true, ipv6: true }\nidentifier: t\ncontexts: { a: { networks: { n: { <<: *base, ipv6: false } } } }";
  expect(load(merged)).toEqual(
    load("identifier: t\ncontexts: { a: { networks: { n: { internal: true, ipv6: false } } } }"),
  );
});

describe.for(["environment.env", ".env", "secrets.env"])("%s", (name) => {
  test("a value may span lines", async () => {
    expect(await valuesOf({ [name]: 'A="one\nB=two"\nC=three\n' })).toEqual({ A: "one\nB=two", B: null, C: "three" });
  });

  test.for([
    ["A=1\nB=hunter2\nB=hunter2\n", ":3: B is set twice, here and on line 2"],
    ['A=1\nB="hunter2\nC=3\n', ":2: the value of B opens a quote"],
    [Buffer.from("A=1\nB=hunter2ü\n", "latin1"), ":2: the text is not UTF-8"],
  ])("what is ambiguous is named by file and line, and never by value (%#)", async ([text, message]) => {
    const error = await valuesOf({ [name]: text }).catch((each) => each);
    expect(error.message).toContain(name + message);
    expect(error.message).not.toContain("hunter2");
  });
});

test("an open variable in an env file is named by its line", async () => {
  await expect(valuesOf({ "environment.env": "A=1\nB=hunter2${x\n" })).rejects.toThrow(
    /^(?!.*hunter2).*environment.env:2: /s,
  );
});

test("a folder named .env is no env file", async () => {
  expect(await valuesOf({ ".env/bin/python": "" })).toEqual({ A: null, B: null, C: null });
});

test("a line that a secrets file skips gets a warning", async () => {
  const { warnings } = await readSecrets(join(folder({ "s.env": "A=begin\nrest\n# note\n" }), "s.env"), {});
  expect(warnings).toEqual([expect.stringContaining("s.env:2 is not KEY=value")]);
});

test("a long number in an inline document keeps its digits", () => {
  const manifest = "identifier: t\ncontexts: { a: }\nstacks: { a/b: { compose: { x-n: 1234567890123456789 } } }";
  expect(load(manifest).contexts[0].stacks[0].source.compose).toEqual({ "x-n": "1234567890123456789" });
});

test("the lines of a secrets file have no escapes, variables or comments after a value", () => {
  const lines = ["no equals sign", " A = a=b # c ", "B=\"'q'\"", "C=\\n$D", "D="];
  expect(Object.fromEntries(parseDotenv(lines.join("\n"), "s.env").values)).toEqual({
    A: "a=b # c",
    B: "'q'",
    C: "\\n$D",
    D: "",
  });
});

test("a value that could be encrypted gets a warning exactly if Compose reads it another way", () => {
  const samples = ["pa$$word", "${OTHER}", "pa$word", '"a$$b"', '"a\\nb"', "a\\nb", "'a$$b'", "5$", "$1", '"plain"'];
  const text = samples.map((value, index) => `KEY${index}=${value}\n`).join("");
  const cwd = folder({ "a.env": text, "compose.yaml": "services: { a: { image: busybox, env_file: a.env } }" });
  const { stdout } = execaSync("docker", ["compose", "config", "--format=json"], { cwd });
  const ofCompose = JSON.parse(stdout).services.a.environment;
  const { values, unlikeCompose } = parseDotenv(text, "a.env");
  const differing = [...values].filter(([key, value]) => literal(ofCompose[key]) !== value).map(([key]) => key);
  expect(differing).toHaveLength(5);
  expect(unlikeCompose.map((warning) => /KEY\d/.exec(warning)[0])).toEqual(differing);
});
