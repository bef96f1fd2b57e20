/** One stack on several hosts: its expansion, its values and its order. */
import { expect, test } from "vitest";
import { planAcrossHosts } from "../../provider/plan/across-hosts";
import { describeHaltedReleases } from "../../provider/plan/halted-releases";
import { orderStacks } from "../../sdk/desired/order";
import { NOTHING_PREPARED } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { stacksIn } from "../../sdk/manifest/model";
import { graphOf } from "../../sdk/resources/graph";
import { COMPOSE, load } from "../rig/folder";

const modelOf = (stacks, files = {}, rest = {}) =>
  load(JSON.stringify({ identifier: "t", contexts: { a: {}, b: {}, c: {} }, stacks, ...rest }), {
    "shop/compose.yaml": COMPOSE,
    ...files,
  });

test("each host has its context's values, then the stack's, and then its own", () => {
  const folders = ["a", "shop", "a/shop"];
  const files = Object.fromEntries(
    folders.flatMap((each) => ["environment.env", "secrets.env"].map((name) => [`${each}/${name}`, "A=1"])),
  );
  const model = modelOf(
    {
      shop: { contexts: ["a", "b"], environment: { inline: { A: "all", B: "all" } }, profiles: ["web"] },
      "a/shop": {
        environment: { inline: { B: "a" } },
        secrets: { commands: [["get"]] },
        profiles: ["cron"],
        project: { name: "old" },
      },
    },
    { ...files, "shop/volumes/conf/f": "", "shop/volumes/site/f": "", "a/shop/volumes/conf/f": "" },
  );
  const [a, b] = stacksIn(model);
  expect([a.key, b.key, model.warnings]).toEqual(["a/shop", "b/shop", []]);
  expect(a.source).toMatchObject({
    root: "shop",
    envFiles: folders.map((each) => `${each}/environment.env`),
    secrets: [...folders.map((each) => `${each}/secrets.env`), { words: ["get"], folder: "shop" }],
    inline: { A: "all", B: "a" },
    profiles: ["cron"],
    project: "old",
  });
  expect(b.source).toMatchObject({ envFiles: ["shop/environment.env"], inline: { B: "all" }, profiles: ["web"] });
  expect(model.contexts.flatMap(({ filesets }) => filesets).map(({ spec }) => [spec.volume, spec.source])).toEqual([
    ["shop_conf", "a/shop/volumes/conf"],
    ["shop_site", "shop/volumes/site"],
    ["shop_conf", "shop/volumes/conf"],
    ["shop_site", "shop/volumes/site"],
  ]);
});

test("without discovery no file is found, and a copy that is left behind gets a warning", () => {
  const files = { "a/secrets.env": "A=1", "a/shop/compose.yaml": COMPOSE, "a/shop/.env": "" };
  const shop = { contexts: ["a"] };
  expect(stacksIn(modelOf({ shop }, files, { discovery: false }))[0].source.secrets).toEqual([]);
  const model = modelOf({ shop }, files);
  expect(stacksIn(model)[0].source.files).toEqual(["shop/compose.yaml"]);
  expect(model.warnings).toEqual([
    expect.stringContaining("stacks.shop: a/shop/compose.yaml is not loaded"),
    expect.stringContaining("a/shop/.env is not loaded"),
  ]);
});

test.for([
  [
    { shop: { root: "shop" } },
    'stacks.shop: the key must have the form context/stack, unless the entry lists its "contexts"',
  ],
  [{ shop: { contexts: [] } }, "stacks.shop.contexts: needs at least one context"],
  [{ shop: { contexts: ["a", "d"] } }, 'stacks.shop.contexts.1: no such context "d"'],
  [{ shop: { contexts: ["a", "a"] } }, "stacks.shop.contexts.1: a is listed twice"],
  [{ shop: { contexts: ["a"], at_once: 0 } }, "stacks.shop.at_once: must be a whole number of at least 1"],
  [{ shop: { contexts: ["a"], move_from: "b" } }, "stacks.shop.move_from: is about one host"],
  [{ shpo: { contexts: ["a", "b"] } }, "stacks.shpo.root: shpo is not a folder"],
  [{ "a/shop": { root: "shop", contexts: ["b"] } }, "stacks.a/shop.contexts: goes with a key that has no context"],
  [{ "a/shop": { root: "shop", at_once: 2 } }, 'stacks.a/shop.at_once: needs "contexts" beside it'],
  [{ shop: { contexts: ["a"] }, "b/shop": { profiles: [] } }, 'stacks.b/shop: b is not among the "contexts" of'],
  [{ shop: { contexts: ["a"] }, "a/shop": { wait: false } }, "stacks.a/shop.wait: is the same on all the hosts"],
])("%j is refused", ([stacks, problem]) => {
  expect(() => modelOf(stacks)).toThrow(new RegExp(`has 1 problem:\n.*${problem}`));
});

test("a stack and its filesets come after all the earlier groups, in the order of the list", () => {
  const afterIn = (at_once) => {
    const model = modelOf({ shop: { contexts: ["c", "a", "b"], at_once } }, { "shop/volumes/conf/f": "" });
    const prepared = { ...NOTHING_PREPARED, order: orderStacks(model, new Map()) };
    const graph = graphOf(model, prepared, {
      selection: new Selection(model, {}),
      settings: {},
      isPending: () => false,
      isSecret: () => false,
    });
    const hostsBefore = (id) => graph.get(id).after.flatMap((other) => /^stack (.)/.exec(other)?.[1] ?? []);
    return ["c", "a", "b"].map((host) =>
      [`stack ${host}/shop`, `fileset ${host}/shop/conf`].map(hostsBefore).join("|"),
    );
  };
  expect(afterIn(undefined)).toEqual(["|", "c|c", "c,a|c,a"]);
  expect(afterIn(2)).toEqual(["|", "|", "c,a|c,a"]);
  expect(afterIn(9)).toEqual(["|", "|", "|"]);
});

test("its name selects it on all its hosts, and a key on one", () => {
  const stacks = { shop: { contexts: ["a", "b"] }, "c/shop": { root: "shop" } };
  const model = modelOf(stacks, {}, { deployments: { live: { stacks: ["shop"] } } });
  const selected = (targets) =>
    ["a/shop", "b/shop", "c/shop"].filter((key) => new Selection(model, targets).hasStack(key));
  expect(selected({ stacks: ["shop"] })).toEqual(["a/shop", "b/shop"]);
  expect(selected({ deployments: ["live"] })).toEqual(["a/shop", "b/shop"]);
  expect(selected({ stacks: ["b/shop"] })).toEqual(["b/shop"]);
});

test("a release that has stopped says what each host runs, and one that has ended says nothing", () => {
  const keys = ["a", "b", "c", "d", "e", "f", "g"].map((context) => `${context}/shop`);
  const update = [{ action: "update" }];
  const services = (app) => [
    { name: "app", image: app },
    { name: "db", image: "db:1" },
  ];
  const hostOf = (key, image, changes, ofFileset = []) => {
    const entry = image && { services: Object.fromEntries(services(image).map((each) => [each.name, each])) };
    const part = {
      changes,
      desired: { summary: { services: services("shop:3") } },
      seen: { entry, containers: image ? [{}] : [] },
    };
    return {
      desired: { contexts: [{ stacks: [{ key, onHosts: keys }] }] },
      plan: { stacks: new Map([[key, part]]), filesets: new Map([[`${key}/conf`, { changes: ofFileset }]]) },
    };
  };
  const hosts = [
    hostOf("a/shop", "shop:3", []),
    hostOf("b/shop", "shop:2", update),
    hostOf("c/shop", undefined, update),
    hostOf("d/shop", "shop:1", update),
    hostOf("e/shop", undefined, update),
    hostOf("f/shop", "shop:3", [], update),
  ];
  const outcomes = { "b/shop": "rolled back", "c/shop": "failed" };
  expect(describeHaltedReleases(hosts, (_, key) => outcomes[key]).flatMap((text) => text.split("\n"))).toEqual([
    "The release of shop has stopped:",
    "  a/shop  needs no change, and runs the new release (shop:3)",
    "  b/shop  failed, and is back on the previous release (shop:2)",
    "  c/shop  failed, and its error says what runs there",
    "  d/shop  was not reached, and keeps the previous release (shop:1)",
    "  e/shop  was not reached, and has no release yet",
    "  f/shop  was not reached, and keeps the previous release (shop:3)",
    "  g/shop  is no part of this run",
  ]);
  expect(describeHaltedReleases(hosts, () => "done")).toEqual([]);
});

test.for([
  ["the others are stopped or unhealthy", [{ state: "exited" }], {}, 1],
  ["another has no release yet", [], {}, 1],
  ["another is up", [{ state: "running" }], {}, 0],
  ["another comes first", [], { after: ["b/shop"] }, 0],
  ["another is no part of the run", [], { onHosts: ["a/shop", "b/shop", "d/shop"] }, 0],
  ["its update interrupts nothing", [], { risk: null }, 0],
])("the warning of a restart on the only host that serves, when %s", ([, ofSecond, settings, warnings]) => {
  const { after = [], onHosts = ["a/shop", "b/shop", "c/shop"], risk = "stops a service" } = settings;
  const hostOf = (key, containers) => {
    const part = { desired: { key, summary: {} }, seen: { containers }, changes: [{ risk }], warnings: [] };
    const plan = { volumes: new Map(), stacks: new Map([[key, part]]) };
    return { desired: { contexts: [{ stacks: [{ key, onHosts, after }] }] }, plan, part };
  };
  const hosts = [
    hostOf("a/shop", [{ state: "running" }]),
    hostOf("b/shop", ofSecond),
    hostOf("c/shop", [{ state: "running", health: "unhealthy" }]),
  ];
  planAcrossHosts(hosts);
  expect(hosts.flatMap(({ part }) => part.warnings)).toEqual(
    Array(warnings).fill(expect.stringContaining("no other of its hosts has it up")),
  );
});
