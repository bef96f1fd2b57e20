/** Secrets from a command, with real programs and the real Compose. No daemon is needed. */
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { CommandRuns } from "../../provider/secrets/commands";
import { readAllSecrets } from "../../provider/secrets/sources";
import { prepare } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { modelFromObject } from "../../sdk/manifest/load";
import { COMPOSE, folder, load, SAVED_AS } from "../rig/folder";

async function valuesOf(words, root = folder()) {
  const secrets = await new CommandRuns().withOutputs([{ words, folder: root }]);
  return Object.fromEntries((await readAllSecrets({ secrets }))[0].values);
}
const failureOf = (words, root?) =>
  valuesOf(words, root).then(JSON.stringify, ({ kind, message }) => (kind === "tool" ? message : kind));
const sh = (script) => ["sh", "-c", script];

function prepared(manifest, root) {
  const model = modelFromObject({ identifier: "t", ...manifest }, root);
  return prepare(model, { selection: new Selection(model, {}), isPending: () => false, commands: new CommandRuns() });
}

test("its arguments stay text, and it has the caller's variables and no input", async () => {
  vi.stubEnv("VAULT_TOKEN", "from the caller");
  const text = `$(touch x) ; * "a" ~ \${HOME} \\n`;
  expect(await valuesOf(["printf", "A=%s", text])).toEqual({ A: text });
  expect(await valuesOf(sh('cat; echo "export B=\\"$VAULT_TOKEN\\""'))).toEqual({ B: "from the caller" });
});

test("a JSON object's values arrive exactly", async () => {
  const json =
    ' {"PEM": "a\\n\\nb\\n", "N": 12345678901234567890, "T": true, "NONE": null, "U": "gr\\u00fc\\u00df 😀"}';
  expect(await valuesOf(["printf", "%s", json])).toEqual({
    PEM: "a\n\nb\n",
    N: "12345678901234567890",
    T: "true",
    NONE: "",
    U: "grüß 😀",
  });
});

test.for(Object.entries(SAVED_AS))("an output is read with %s", async ([, save]) => {
  const root = folder({ env: save("A=grüß\nB='x y'\n"), json: save('{"A": "grüß",\n"B": "x y"}\n') });
  for (const file of ["env", "json"]) expect(await valuesOf(["cat", file], root)).toEqual({ A: "grüß", B: "x y" });
});

test.for([
  [
    "fails",
    sh("echo vault is sealed >&2; exit 2"),
    /^the secrets command "sh" failed with exit code 2. It said:\n +vault is sealed$/,
  ],
  ["fails halfway", sh("set -x; echo A=hunter2; exit 1"), /failed with exit code 1.*echo A=\*{8}\n/s],
  ["fails within its JSON", sh(`printf '{"A": "hunter3", '; echo got hunter3 >&2; exit 1`), /got \*{8}$/],
  ["is killed", sh("echo A=hunter4; kill -9 $$"), /failed. It said:\n +ended by SIGKILL/],
  ["prints nothing", sh("echo not signed in >&2"), /printed nothing.*not signed in/s],
  ["prints an empty object", ["echo", "{}"], /printed no variable/],
  ["prints a bare value", sh("echo hunter5; echo hunter5 >&2"), /printed no variable. It must print KEY=value lines/],
  ["prints cut JSON", ["echo", '{"A": "hunter6'], /^the output of the secrets command "echo" is not valid JSON/],
  ["prints nested JSON", ["echo", '{"data": {"A": "hunter7"}}'], /data is a list or a map/],
  ["prints JSON in quotes", ["echo", '"{\\"A\\":\\"hunter8==\\"}"'], /follows no variable's name/],
  ["prints the rest of a value in base64", ["printf", "A=hunter\\nQUFBQVNFS1JFVA1y0g=="], /follows no variable's name/],
  [
    "prints a value of several lines without quotes",
    ["printf", "%s\n", "# keys", "PEM=-----BEGIN hunter", "hunter10", "-----END"],
    /"printf":3 is not KEY=value. Put quotes/,
  ],
  ["tells its error on its output", sh("echo hunter is locked; exit 1"), /code 1. Its output is not shown/],
  ["prints a name twice", ["printf", "A=hunter9\\nA=2"], /"printf":2: A is set twice/],
  ["prints bytes", ["printf", "A=hunter\\377"], /not UTF-8/],
  ["prints without end", ["yes", "A=hunter"], /larger than the 4 MiB limit/],
  ["is missing", ["no-such-vault", "--token=hunter"], /"no-such-vault" cannot be started: .* is not on PATH/],
  ["is one text", ["vault get secret/hunter"], /"vault" cannot be started. There is no shell/],
  ["is not executable", ["./get"], /its file is not executable/],
])("a command that %s is an error without a secret", async ([, words, message]) => {
  const failure = await failureOf(words, folder({ get: "#!/bin/sh" }));
  expect(failure).toMatch(message);
  expect(failure).not.toContain("hunter");
});

/** Ends the process whose ID the script has written to the file `pid`. */
const endLater = (root) => onTestFinished(() => void process.kill(Number(readFileSync(join(root, "pid"), "utf8"))));

test("a command that hangs is ended, though it ignores the signal and an agent keeps the output open", async () => {
  vi.stubEnv("DOCKFORM_SECRETS_TIMEOUT", "1");
  const root = folder();
  endLater(root);
  const script = "(sleep 600 & echo $! >pid); trap '' TERM; echo A=1; echo Enter your code >&2; exec sleep 600";
  expect(await failureOf(sh(script), root)).toMatch(/did not end within 1 s.*It said:\n +Enter your code$/s);
});

test("the vault's program that a script waits for is ended with it, and the script goes no further", async () => {
  vi.stubEnv("DOCKFORM_SECRETS_TIMEOUT", "2");
  const root = folder({ vault: "trap 'touch ended; exit' TERM; sleep 600 & wait" });
  expect(await failureOf(sh('pw=$(sh vault); touch further; echo "A=$pw"'), root)).toMatch("did not end within 2 s");
  await vi.waitFor(() => expect(existsSync(join(root, "ended"))).toBe(true), 10_000);
  expect(existsSync(join(root, "further"))).toBe(false);
});

test("an agent that a command leaves running is not waited for", async () => {
  const root = folder();
  endLater(root);
  expect(await valuesOf(sh("sleep 600 & echo $! >pid; echo A=1"), root)).toEqual({ A: "1" });
});

test("once a program has hung, its other commands are not started", async () => {
  vi.stubEnv("DOCKFORM_SECRETS_TIMEOUT", "200ms");
  const root = folder();
  const commands = [sh("exec sleep 600"), sh("touch ran")].map((words) => ({ words, folder: root }));
  await expect(new CommandRuns().withOutputs(commands)).rejects.toThrow("did not end");
  expect(existsSync(join(root, "ran"))).toBe(false);
});

test("a command runs once for each folder, and later values beat earlier ones", async () => {
  const compose = "services: { app: { image: busybox, environment: [A, B, C, D, E] } }";
  const root = folder({
    get: '#!/bin/sh\necho "$1 in ${PWD##*/}" >>"$(dirname "$0")/log"\nfor name in $2; do echo "$name=$1 ${PWD##*/}"; done',
    "x/compose.yaml": compose,
    "x/s.env": "B=file\nC=file",
    "x/.env": "E=dot",
    "y/compose.yaml": compose,
    "all.env": "A=no\nE=all",
  });
  chmodSync(join(root, "get"), 0o700);
  const shared = { commands: [["./get", "shared", "A B RESTIC_PASSWORD"]] };
  const secrets = { commands: [["../get", "own", "C"]] };
  const x = { root: "x", secrets: { ...secrets, sops: ["s.env"] } };
  const context = { secrets: shared, environment: { files: ["all.env"], inline: { D: "context" } } };
  const { documents, backups } = await prepared(
    {
      contexts: { a: context, b: context },
      stacks: { "a/x": x, "b/x": x, "a/y": { root: "y", secrets, environment: { inline: { D: "stack" } } } },
      backups: { nightly: { repository: "/r", stacks: ["a/x"], secrets: shared } },
    },
    root,
  );
  const A = `shared ${root.split("/").at(-1)}`;
  expect(documents.get("b/x").services.app.environment).toEqual({ A, B: "file", C: "own x", D: "context", E: "dot" });
  expect(documents.get("a/y").services.app.environment).toEqual({ A, B: A, C: "own y", D: "stack", E: "all" });
  expect(backups.get("nightly").spec.keys.RESTIC_PASSWORD).toBe(A);
  const runs = readFileSync(join(root, "log"), "utf8").trim().split("\n").sort();
  expect(runs).toEqual(["own in x", "own in y", A.replace(" ", " in ")]);
});

test("a host's own variable that loses to a shared secret or inline value gets a warning", async () => {
  const root = folder({ "shop/compose.yaml": COMPOSE, "a/shop/environment.env": "export B=1\nC=1\nD=1\nE=1" });
  const shop = {
    contexts: ["a", "b"],
    secrets: { commands: [["printf", "A=hunter\\nB=hunter"]] },
    environment: { inline: { C: "all", D: "all" } },
  };
  const stacks = { shop, "a/shop": { environment: { inline: { A: "own", D: "own" } } } };
  expect((await prepared({ contexts: { a: {}, b: {} }, stacks }, root)).warnings).toEqual([
    expect.stringMatching(/^a\/shop: this host's own A has no effect, because a secret/),
    expect.stringMatching(/^a\/shop: this host's own B has no effect, because a secret/),
    expect.stringMatching(/^a\/shop: this host's own C has no effect, because "environment.inline"/),
  ]);
});

test("a failure is told once, with the stacks that it stops and the command's number", async () => {
  const stacks = { "a/x": { root: "." }, "a/y": { root: "." } };
  const contexts = { a: { secrets: { commands: [["echo", "A=1"], ["false"]] } } };
  await expect(prepared({ contexts, stacks }, folder({ "compose.yaml": COMPOSE }))).rejects.toThrow(
    /^a\/x, a\/y: the secrets command 2, "false" failed with exit code 1.$/,
  );
});

test.for([
  ["[op, inject]", "commands.0: must be a list of a program and its arguments"],
  ["[[]]", "commands.0: must be a list of a program and its arguments"],
  ['[["", x]]', "commands.0: the program's name is empty"],
  ["[[op, [a]]]", "commands.0.1: must be text"],
])("commands: %s is refused, for a stack and for a backup", ([commands, problem]) => {
  const head = "identifier: t\ncontexts: { a: {} }\n";
  const secrets = `secrets: { commands: ${commands} }`;
  expect(() => load(`${head}stacks: { a/x: { root: ., ${secrets} } }`, { "compose.yaml": COMPOSE })).toThrow(problem);
  expect(() => load(`${head}backups: { b: { repository: /r, volumes: [a/vv], ${secrets} } }`)).toThrow(problem);
});

test("an older manifest's commands serve all its stacks, and a backup's map may still have any name", () => {
  const older = "docker: { identifier: t }\nsecrets: { commands: [[get, 007, no]] }\nstacks: { x: { root: x } }";
  expect(load(older, { "x/compose.yaml": COMPOSE }).contexts[0].stacks[0].source.secrets).toEqual([
    { words: ["get", "007", "no"], folder: "." },
  ]);
  const backups = "backups: { b: { repository: /r, volumes: [a/vv], secrets: { commands: x, sops: y } } }";
  expect(load(`identifier: t\ncontexts: { a: {} }\n${backups}`).backups[0].keys).toEqual({ commands: "x", sops: "y" });
});
