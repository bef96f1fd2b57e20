/** Huge input, given to the command under a small heap. */
import { symlinkSync } from "node:fs";
import { execa } from "execa";
import { expect, test } from "vitest";
import { checkEncryptable } from "../../provider/secrets/encryptable";
import { COMPOSE, folder } from "../rig/folder";
import { CLI } from "../rig/project";

const MANIFEST = "identifier: t\ncontexts: { default: }\n";
const YAML_SECRETS = `${MANIFEST}stacks: { default/a: { secrets: { sops: [s.yaml] } } }`;
const huge = (start) => start + "x".repeat(9_000_000);
const lines = (amount, line) => Array.from({ length: amount }, (_, at) => `${line(at)}\n`).join("");
const manifest = (text) => ({ "dockform.yml": MANIFEST + text });
const inStack = (files) => Object.fromEntries(Object.entries(files).map(([name, text]) => [`default/a/${name}`, text]));
const service = (keys) => `services: { app: { ${keys} } }`;

const project = (files) => folder({ ...manifest(""), ...inStack({ "compose.yaml": COMPOSE }), ...files });
const validate = (cwd) =>
  execa(process.execPath, ["--max-old-space-size=256", CLI, "validate"], { cwd, all: true, reject: false });

test.for([
  ["many aliases", () => manifest(`x-a: &a v\nx-b: [${"*a,".repeat(600_000)}]`), "more than 200000 values"],
  ["empty keys", () => manifest("?\n".repeat(490_000)), "more than 200000 values"],
  ["unknown tags", () => manifest(`x-a: [${"!!x a,".repeat(190_000)}]`), "more than 200000 values"],
  ["stray brackets", () => manifest("]".repeat(990_000)), "not valid YAML"],
  ["empty lines", () => manifest("\n".repeat(2_000_000)), "more than 1000000 words, marks and lines"],
  ["a long text, aliased", () => manifest(`x-a: &a ${"x$".repeat(400_000)}\nx-b: [${"*a,".repeat(90_000)}]`), "8 MiB"],
  ["a long key above many", () => manifest(`x-a:\n ? ${"k".repeat(900_000)}\n : [${"a,".repeat(90_000)}]`), "8 MiB"],
  ["a variable, repeated", () => manifest(`x-a: ${"${PATH}".repeat(290_000)}`), "8 MiB"],
  ["a fault in each value", () => manifest(`deployments:\n${lines(90_000, (at) => ` d${at}: 1`)}`), "200 problems or"],
  ["a secrets file", () => inStack({ "secrets.env": huge("A=") }), "secrets.env is larger than the 4 MiB"],
  ["an env file", () => inStack({ "environment.env": huge("A=") }), "environment.env is larger than the 4 MiB"],
  ["many variables", () => inStack({ "secrets.env": lines(300_000, (at) => `K${at}=v`) }), "the limit of 10000"],
  ["one variable", () => inStack({ "secrets.env": `KEYS=${"x".repeat(2_090_000)}` }), "The largest is KEYS"],
  [
    "a secret, aliased",
    () => ({
      "dockform.yml": YAML_SECRETS,
      ...inStack({ "s.yaml": `A: &a ${"x".repeat(1_000_000)}\n${lines(9000, (at) => `K${at}: *a`)}` }),
    }),
    "s.yaml is larger than the 2 MiB",
  ],
  ["a Compose file", () => inStack({ "compose.yaml": huge(`${COMPOSE}#`) }), "compose.yaml is larger than the 4 MiB"],
  [
    "a service's env file",
    () => inStack({ "compose.yaml": service("image: a, env_file: [{ path: a.env }]"), "a.env": huge("A=") }),
    "a.env is larger than the 4 MiB",
  ],
  [
    "one that a variable names",
    () => inStack({ "compose.yaml": service('image: a, env_file: "${NAME:-a}.env"'), "a.env": huge("A=") }),
    "the stack is larger than the 8 MiB",
  ],
  [
    "a Dockerfile",
    () => inStack({ "compose.yaml": service("build: ."), Dockerfile: huge("#") }),
    "Dockerfile is larger than the 4 MiB",
  ],
  [
    "a .dockerignore",
    () => inStack({ "compose.yaml": service("build: ."), ".dockerignore": "a\n".repeat(2_000_000) }),
    ".dockerignore is larger than the 256 KiB",
  ],
])("refused: %s", async ([, files, message]) => {
  const { exitCode, all } = await validate(project(files()));
  expect([exitCode, all.slice(0, 300)]).toEqual([2, expect.stringContaining(message)]);
});

test("a file without an end is refused", async () => {
  const root = project({ "dockform.yml": YAML_SECRETS });
  symlinkSync("/dev/zero", `${root}/default/a/s.yaml`);
  expect((await validate(root)).exitCode).toBe(2);
});

test("input just within the limits is read", async () => {
  const secrets = lines(10_000, (at) => `K${at}=${at}`) + "skipped\n".repeat(400_000);
  const files = { ...manifest(`x-a: [${"a, ".repeat(199_000)}]`), ...inStack({ "secrets.env": secrets }) };
  const { exitCode, all } = await validate(project(files));
  expect([exitCode, all]).toEqual([0, expect.stringContaining("has 399980 more lines with a warning")]);
});

test("an edit is refused if its encrypted file would be too large to read again", () => {
  expect(() => checkEncryptable("# a note\n".repeat(40_000), "s.env")).toThrow("once it is encrypted, s.env is larger");
});
