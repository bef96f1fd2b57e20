import { symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { Selection } from "../../sdk/desired/selection";
import { findManifest, modelFromFile } from "../../sdk/manifest/load";
import { COMPOSE, folder, load } from "../rig/folder";

const HEAD = "identifier: t\ncontexts:\n  prod: {}\n";
const keys = (items) => items.map((each) => each.key ?? each.spec.key ?? each.spec.name);

describe("older generations", () => {
  const files = Object.fromEntries(
    ["all.env", "all.secret.env", "web/own.env", "web/last.env", "web/own.secret.env", "site/a"].map((name) => [
      name,
      "",
    ]),
  );
  const older = (stacksKey) => `
docker: { context: my.box, identifier: t }
environment: { files: [all.env], inline: [A=all, B=all] }
secrets: { sops: [all.secret.env, " "] }
volumes: { data: }
networks: { edge: { internal: true } }
filesets: { site: { source: site, target_volume: www, target_path: /srv, restart_services: [app, " app "] } }
${stacksKey}:
  web:
    root: web
    env-file: [last.env, ../all.env]
    environment: { files: [own.env], inline: [B=own] }
    secrets: { sops: [own.secret.env] }
    project: { name: shop }
`;

  test.for(["applications", "stacks"])("%s: what is global comes before a stack's own", (stacksKey) => {
    const found = { "web/docker-compose.yml": COMPOSE, "my.box/stray/compose.yaml": COMPOSE };
    const [context] = load(older(stacksKey), { ...files, ...found }).contexts;
    expect(keys(context.stacks)).toEqual(["my.box/web"]);
    expect(context.stacks[0].source).toMatchObject({
      files: ["web/docker-compose.yml"],
      project: "shop",
      envFiles: ["all.env", "web/own.env", "web/last.env"],
      inline: { A: "all", B: "own" },
      secrets: ["all.secret.env", "web/own.secret.env"],
    });
    expect(keys(context.volumes)).toEqual(["data", "www"]);
    expect(context.networks[0].spec).toMatchObject({ name: "edge", internal: true });
    expect(context.filesets).toMatchObject([{ restart: ["app"], spec: { source: "site", targetPath: "/srv" } }]);
  });

  test("a problem is reported under the key that the author wrote", () => {
    expect(() =>
      load(
        "docker: { identifier: t }\nenvironment:\n  files: [gone.env]\napplications:\n  web: { root: . }\n  api: {}\n",
        { "compose.yaml": COMPOSE },
      ),
    ).toThrow(
      "dockform.yml has 2 problems:\n  3:11  environment.files.0: gone.env does not exist\n  6:3  applications.api.root: is required",
    );
  });

  test("only the first may list recipients directly under sops", () => {
    const manifest = (stacksKey) => `docker: { identifier: t }\nsops: { recipients: [age1a] }\n${stacksKey}: {}\n`;
    expect(load(manifest("applications")).sops.ageRecipients).toEqual(["age1a"]);
    expect(() => load(manifest("stacks"))).toThrow("Put the list under sops.age.recipients");
  });
});

describe("discovery", () => {
  test("warns of stacks in a folder that is not named after the context", () => {
    expect(load(HEAD, { "production/web/compose.yaml": "", "docs/a/b": "" }).warnings).toEqual([
      expect.stringContaining("there is no folder prod/. The stacks in production/ belong to no context."),
    ]);
    expect(load(HEAD, { "prod/web/compose.yaml": "", "old/web/compose.yaml": "" }).warnings).toEqual([]);
  });

  test("finds one Compose file, the env file, the secrets and the filesets of each stack", () => {
    const names = [
      "secrets.env",
      "environment.env",
      "web/secrets.env",
      "web/environment.env",
      "web/volumes/conf/a",
      "web/volumes/loose",
      "notes/readme",
    ];
    const composes = [
      "web/compose.yml",
      "web/docker-compose.yaml",
      "web/compose.override.yaml",
      ".hidden/compose.yaml",
      "deep/er/compose.yaml",
    ];
    const model = load(HEAD, Object.fromEntries([...names, ...composes].map((name) => [`prod/${name}`, ""])));
    const [{ stacks, filesets, volumes }] = model.contexts;
    expect(keys(stacks)).toEqual(["prod/.hidden", "prod/web"]);
    expect(stacks[1].source).toMatchObject({
      files: ["prod/web/compose.yml"],
      envFiles: ["prod/web/environment.env"],
      secrets: ["prod/secrets.env", "prod/web/secrets.env"],
    });
    expect(filesets).toMatchObject([
      { restart: "attached", spec: { key: "prod/web/conf", volume: "web_conf", cold: false } },
    ]);
    expect(keys(volumes)).toEqual(["web_conf"]);
    expect(model.warnings).toEqual([expect.stringContaining("compose.override.yaml is not loaded")]);
  });

  test("skips a linked stack, and follows a linked context", () => {
    const root = folder({ "dockform.yml": HEAD, "real/web/compose.yaml": COMPOSE });
    symlinkSync("real", join(root, "prod"));
    symlinkSync("web", join(root, "real/alias"));
    expect(keys(modelFromFile(join(root, "dockform.yml")).contexts[0].stacks)).toEqual(["prod/web"]);
  });

  test("an entry adds to a discovered stack, and what cannot is a warning", () => {
    const entry = `stacks:
  prod/web:
    files: [other.yaml]
    environment: { files: [more.env] }
    secrets: { sops: [extra.env] }
    filesets:
      conf: { apply_mode: " COLD ", exclude: [tmp/, " *.bak "], restart_services: [] }
      added: { source: assets, target_volume: assets }
  prod/tool: { root: tool }
`;
    const names = [
      "secrets.env",
      "web/compose.yaml",
      "web/environment.env",
      "web/more.env",
      "web/extra.env",
      "web/volumes/conf/a",
      "../assets/a",
      "../tool/compose.yaml",
      "../tool/environment.env",
    ];
    const model = load(HEAD + entry, Object.fromEntries(names.map((name) => [`prod/${name}`, ""])));
    const [{ stacks, filesets }] = model.contexts;
    expect(stacks.map(({ source }) => [source.envFiles, source.secrets])).toEqual([
      [[], []],
      [
        ["prod/web/environment.env", "prod/web/more.env"],
        ["prod/secrets.env", "prod/web/extra.env"],
      ],
    ]);
    expect(filesets).toMatchObject([
      { restart: "attached", spec: { volume: "web_conf", cold: true, exclude: ["*.bak", "tmp/**"] } },
      { restart: [], spec: { volume: "assets", source: "assets" } },
    ]);
    expect(model.warnings).toEqual([
      expect.stringMatching(/^dockform.yml:6: stacks.prod\/web.files: has no effect/),
      expect.stringContaining("restart_services: an empty list has no effect"),
    ]);
  });
});

describe("variables", () => {
  const inline = (text) =>
    load(`${HEAD}stacks:\n  prod/a:\n    compose: {}\n    environment:\n      inline: ${text}\n`).contexts[0].stacks[0]
      .source.inline;

  test("a value stays one value, whatever it holds", () => {
    const value = 'a: b, "c" # d\n- ${E} $& ]';
    vi.stubEnv("A", value);
    expect(inline('[X=${A}, "Y=<${A}>"] # ${NOT_SET}')).toEqual({ X: value, Y: `<${value}>` });
  });

  test("defaults, escapes and other dollars", () => {
    vi.stubEnv("EMPTY", "");
    vi.stubEnv("A", "a");
    expect(inline('["P=${NOT_SET:-x y}", "Q=${EMPTY:-${A}}", "R=$${A}", "S=$A pa$$word", "T=${EMPTY}"]')).toEqual({
      P: "x y",
      Q: "a",
      R: "${A}",
      S: "$A pa$$word",
      T: "",
    });
  });

  test("they work in keys and in flags", () => {
    vi.stubEnv("NAME", "edge");
    vi.stubEnv("FLAG", "true");
    const model = load("identifier: t\ncontexts:\n  prod:\n    networks:\n      ${NAME}: { internal: ${FLAG} }\n");
    expect(model.contexts[0].networks[0].spec).toMatchObject({ name: "edge", internal: true });
  });

  test("all that are unset are named, but a key's path falls back on sops's own", () => {
    expect(() => inline("[X=${NOT_SET}, Y=${NOR_THIS}]")).toThrow(/NOT_SET is not set.*\n.*NOR_THIS is not set/);
    const { sops } = load(`${HEAD}sops:\n  age:\n    key_file: \${NOT_SET}\n  pgp: { keyring_dir: ~/ring }\n`);
    expect([sops.ageKeyFile, sops.pgpKeyring]).toEqual([undefined, join(homedir(), "ring")]);
  });
});

test("a manifest is found by any of its names, also below the working folder", () => {
  const root = folder({ "a/b/Dockform.yaml": "", "node_modules/x/dockform.yml": "" });
  const cwd = vi.spyOn(process, "cwd").mockReturnValue(root);
  expect(findManifest()).toBe(join(root, "a/b/Dockform.yaml"));
  expect(() => findManifest("a")).toThrow("there is no dockform.yml in");
  cwd.mockReturnValue(join(folder({ "dockform.yml": "", "prod/web/a": "" }), "prod/web"));
  expect(() => findManifest()).toThrow("run the command there, or name that manifest");
  cwd.mockReturnValue(folder({ "a/dockform.yml": "", "b/dockform.yml": "" }));
  expect(() => findManifest()).toThrow("Name one: a/dockform.yml, b/dockform.yml");
  cwd.mockRestore();
});

describe("selection", () => {
  const stacks = ["a/web", "a/api", "b/web", "b/db"];
  const selected = (targets) => {
    const manifest = "identifier: t\ncontexts: { a:, b: }\ndeployments: { both: { contexts: [a], stacks: [b/db] } }";
    const selection = new Selection(
      load(manifest, Object.fromEntries(stacks.map((key) => [`${key}/compose.yaml`, ""]))),
      targets,
    );
    return stacks.filter((key) => selection.hasStack(key));
  };

  test.for([
    [{}, stacks],
    [{ deployments: ["both"] }, ["a/web", "a/api", "b/db"]],
    [{ contexts: ["b"] }, ["b/web", "b/db"]],
    [{ contexts: ["b"], stacks: ["api"] }, ["a/api"]],
  ])("%j selects %j", ([targets, expected]) => expect(selected(targets)).toEqual(expected));

  test.for([
    [{ deployments: ["boht"] }, 'Did you mean "both"?'],
    [{ deployments: ["constructor"] }, 'no deployment "constructor"'],
    [{ stacks: ["web"] }, "Name one: a/web, b/web"],
  ])("%j is refused", ([targets, message]) => expect(() => selected(targets)).toThrow(message));
});
