/** What a plan does with things that are another identifier's, or another Pulumi stack's. */
import { describe, expect, test } from "vitest";
import { hasOutdatedOwner, Identity } from "../../provider/resources/identity";
import { desiredHost, ModelHost, OURS } from "../rig/model-host";

const onVolume = (source) => ({ app: { image: "app", volumes: [{ type: "volume", source, target: "/v" }] } });

describe("a volume with another identifier's label", () => {
  const desired = desiredHost({ stacks: { web: onVolume("db") }, volumes: { db: {} } });
  function hostWithVolume() {
    const host = new ModelHost();
    host.volumes.set("db", { name: "db", labels: { "io.dockform.identifier": "prod" }, driver: "local", options: {} });
    return host;
  }

  test("is an error that names the identifier", () => {
    expect(hostWithVolume().plan(desired).problems).toEqual([
      expect.stringContaining('volume db belongs to the identifier "prod", and this is "shop"'),
    ]);
  });

  test("is a warning where our containers use it already", () => {
    const host = hostWithVolume();
    host.addContainer("web-app-1", OURS, { project: "web", service: "app", volumes: ["db"] });
    const { problems, volumes } = host.plan(desired);
    expect([problems, volumes.get("prod/db").warnings]).toEqual([
      [],
      ['the volume belongs to the identifier "prod": it is used as it is, and never removed'],
    ]);
  });

  test("is a warning where a Compose file names it as its own", () => {
    const own = structuredClone(desired);
    Object.assign(own.contexts[0], { volumeSpecs: [], volumes: {} });
    own.contexts[0].stacks[0].desired.summary.volumes[0].external = false;
    expect(hostWithVolume().plan(own).stacks.get("prod/web").warnings).toEqual([
      'volume db is also that of the identifier "prod", so the two share its data',
    ]);
  });
});

describe("Pulumi stacks with one identifier on one host", () => {
  const app = { app: { image: "app" } };
  const as = (name, more = {}) => ({ pulumiStack: `acme/shop/${name}`, ownerId: name, ...more });
  const partial = (deployment) => ({ partial: true, deployment });

  /** `prod` has deployed the stack `web` and the volume `db`. */
  function deployedBy(settings = as("prod")) {
    const host = new ModelHost();
    const plan = host.plan(desiredHost({ stacks: { web: onVolume("db") }, volumes: { db: {} } }, as("prod")));
    host.apply(plan);
    host.entries.set("owners/prod", { ...plan.ownership.entries.get("prod"), deployment: settings.deployment });
    return (manifest, second) => ({ host, ...host.plan(desiredHost(manifest, second)) });
  }
  const thingsOf = ({ entries }) => Object.fromEntries([...entries].map(([id, { things }]) => [id, things]));

  test.for([
    ["changes", { stacks: { web: app }, volumes: { db: {} } }, {}, "project web, volume db"],
    ["removes", { stacks: { other: app } }, {}, "project web, volume db"],
    ["shares with a run of everything", { volumes: { db: {} } }, partial("staging"), "volume db"],
  ])("one that %s what the other has is refused, and told the owner and the way out", ([, manifest, more, things]) => {
    const [problem, ...others] = deployedBy()(manifest, as("pr7", more)).problems;
    expect(problem).toContain(`the Pulumi stack acme/shop/prod has deployed ${things} there`);
    expect(problem).toMatch(/another identifier.*\n.*dockform:takeOver 'acme\/shop\/prod to acme\/shop\/pr7'/);
    expect(others).toEqual([]);
  });

  test("two deployments share volumes, and no stack", () => {
    const plan = deployedBy(as("prod", partial("live")));
    const { problems, ownership } = plan(
      { stacks: { other: app }, volumes: { db: {} } },
      as("pr7", partial("staging")),
    );
    expect([problems, ownership.warnings]).toEqual([[], []]);
    expect(thingsOf(ownership)).toEqual({ prod: ["project web", "volume db"], pr7: ["project other", "volume db"] });
    expect(plan({ stacks: { web: app } }, as("pr7", partial("staging"))).problems[0]).toContain(
      "only one of the deployments",
    );
    expect(plan({ volumes: { db: {} } }, as("pr7", partial("live"))).problems).toHaveLength(1);
  });

  test("a renamed one is still the owner", () => {
    const { problems, ownership, orphans } = deployedBy()({}, as("live", { ownerId: "prod" }));
    expect([problems, ownership.warnings, orphans.changes.length]).toEqual([[], [], 2]);
    expect(ownership.entries.get("prod").name).toBe("acme/shop/live");
  });

  test("one of the same name adopts what it declares, and removes nothing", () => {
    const { problems, ownership, orphans } = deployedBy()({ volumes: { db: {} } }, as("prod", { ownerId: "new" }));
    expect([problems, orphans.changes]).toEqual([[], []]);
    expect(ownership.warnings).toEqual([
      expect.stringContaining("this adopts volume db from another state"),
      expect.stringMatching(/^not removed.*: project web\./),
    ]);
    expect(thingsOf(ownership)).toEqual({ prod: ["project web"], new: ["volume db"] });
  });

  test("a takeover gets all that it touches", () => {
    const second = as("next", { takesOverFrom: ["acme/shop/prod"] });
    const { problems, ownership, orphans } = deployedBy()({ volumes: { db: {} } }, second);
    expect([problems, orphans.changes.length]).toEqual([[], 1]);
    expect(thingsOf(ownership)).toEqual({ prod: [], next: ["project web", "volume db"] });
  });

  test("what has gone from the host binds nobody", () => {
    const host = new ModelHost();
    host.entries.set("owners/prod", { name: "acme/shop/prod", things: ["project web"] });
    const { problems, ownership } = host.plan(desiredHost({ stacks: { web: app } }, as("pr7")));
    expect([problems, thingsOf(ownership)]).toEqual([[], { prod: [], pr7: ["project web"] }]);
  });

  test("the dockform command names the owner of what it removes, and leaves the owners as they are", () => {
    const { problems, ownership, orphans, stacks } = deployedBy()({ stacks: { web: { other: app.app } } }, {});
    expect([problems, ownership.entries.size]).toEqual([[], 0]);
    const removals = [...stacks.get("prod/web").changes, ...orphans.changes].filter(
      ({ action }) => action === "delete",
    );
    expect(removals.map(({ text }) => text.split("; ")[1])).toEqual(
      Array(2).fill("deployed by the Pulumi stack acme/shop/prod"),
    );
  });
});

describe("a delete, which sees a resource's outputs alone", () => {
  const owners = [
    ["1", { name: "acme/shop/prod", predatesOwners: true }],
    ["2", { name: "acme/shop/pr7" }],
  ];
  const urnOf = (stack) => `urn:pulumi:${stack}::shop::dockform:Stack::web`;

  test.for([
    ["with an ID", { owner: { id: "2", name: "acme/shop/renamed" } }, ["2"]],
    ["of 0.2.0", { ownUrn: urnOf("prod") }, ["1"]],
    ["of 0.2.0, in a Pulumi stack that has not run since", { ownUrn: urnOf("staging") }, []],
    ["of 0.2.0, under the name of a newer state", { ownUrn: urnOf("pr7") }, []],
    ["of 0.1.0", {}, ["1"]],
  ])("knows its owner by outputs %s", ([, outputs, ownIds]) => {
    const split = new Identity(async () => []).splitOwners({ all: () => owners }, { identifier: "shop", ...outputs });
    expect([split.ownIds, split.others.length]).toEqual([ownIds, 2 - ownIds.length]);
  });

  test("gets new outputs once those of 0.2.0 have a former name", () => {
    const inputs = { owner: { id: "1", name: "acme/shop/prod" } };
    const outputs = [{ ownUrn: urnOf("prod") }, { ownUrn: urnOf("before") }, {}];
    expect(outputs.map((each) => hasOutdatedOwner(each, inputs))).toEqual([false, true, false]);
  });
});
