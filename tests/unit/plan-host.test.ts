/** The planner for a whole host, on a host in memory. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { digestOfPlan } from "../../provider/plan/plan-component";
import { partsOf } from "../../provider/plan/plan-host";
import { hasWork } from "../../provider/system/changes";
import { desiredHost, ModelHost, OURS } from "../rig/model-host";

const rarely = (arbitrary) => fc.oneof({ weight: 5, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const some = (keys, value) =>
  fc.dictionary(fc.constantFrom(...keys), value, { maxKeys: keys.length, size: "max", noNullPrototype: true });
const service = fc.record({
  version: fc.nat(1),
  replicas: fc.constantFrom(1, 1, 1, 2, 0),
  port: rarely(fc.constantFrom("80", "443", "53")),
  name: rarely(fc.constantFrom("x", "y", "z")),
  volume: fc.constantFrom(undefined, "conf", "data"),
  needsFirst: fc.constantFrom(undefined, "service_started", "service_completed_successfully"),
  restart: fc.boolean(),
});
const manifest = fc
  .record({
    stacks: some(["a", "b", "c"], some(["s1", "s2", "s3"], service)),
    volumes: some(["conf", "data"], some(["f", "g"], fc.constantFrom("1", "2"))),
    networks: some(["edge", "back"], fc.boolean()),
  })
  .map(({ stacks, volumes, networks }) => {
    const definitionOf = (name, { version, replicas, port, volume, needsFirst, restart, ...own }, all) => ({
      image: `app:${version}`,
      scale: port || own.name ? 1 : replicas,
      container_name: own.name,
      ports: port && [{ published: port }],
      volumes: volume in volumes ? [{ type: "volume", source: volume, target: "/v" }] : [],
      depends_on: needsFirst && name !== "s1" && all.s1 ? { s1: { condition: needsFirst, restart } } : undefined,
    });
    const mapValues = (object, change) =>
      Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(key, value, object)]));
    return desiredHost({
      stacks: mapValues(stacks, (_, services) => mapValues(services, definitionOf)),
      volumes,
      networks: Object.entries(networks).map(([name, internal]) => ({ name, internal, keep: false })),
    });
  });
const accident = fc.record({ kind: fc.constantFrom("stop", "pause", "remove", "stranger", "stray"), at: fc.nat() });

function suffer(host: ModelHost, { kind, at }) {
  const victim = host.containers[at % host.containers.length];
  const labels = kind === "stray" ? OURS : [{}, { "io.dockform.identifier": "other" }][at % 2];
  if (kind === "stop" && victim) Object.assign(victim, { state: "exited", exitCode: 137 });
  if (kind === "pause" && victim?.state === "running") victim.state = "paused";
  if (kind === "remove") host.containers = host.containers.filter((each) => each !== victim);
  if (kind !== "stranger" && kind !== "stray") return;
  host.addContainer(`guest${at}`, labels, { project: "old", service: "app" });
  host.addNetwork(`net${at}`, labels);
  host.volumes.set(`vol${at}`, { name: `vol${at}`, labels, driver: "local", options: {} });
}

/** Checks a property of the second plan: after one manifest was applied, some accidents happened, and the manifest changed. */
function forAllPlans(check) {
  let planned = 0;
  const property = fc.property(manifest, fc.array(accident, { maxLength: 3 }), manifest, (first, accidents, second) => {
    const host = new ModelHost();
    const opening = host.plan(first);
    if (opening.problems.length === 0) host.apply(opening);
    for (const each of accidents) suffer(host, each);
    const plan = host.plan(second);
    if (plan.problems.length > 0) return;
    planned++;
    check(plan, host, second);
  });
  fc.assert(property, { seed: 1, numRuns: 600 });
  expect(planned).toBeGreaterThan(300);
}

const linesOf = (plan) =>
  partsOf(plan).flatMap(({ part }) => part.changes.map(({ subject, text }) => `${subject} ${text}`));

test("planning after applying is empty", () => {
  forAllPlans((plan, host, desired) => {
    host.apply(plan);
    const next = host.plan(desired);
    expect([next.problems, linesOf(next), partsOf(next).filter(({ part }) => hasWork(part))]).toEqual([[], [], []]);
  });
});

test("after applying, no two containers have one name, and no two running ones one port", () => {
  forAllPlans((plan, host) => {
    host.apply(plan);
    const ports = host.containers
      .filter(({ state }) => state === "running")
      .flatMap((each) => each.ports.map(({ published }) => published));
    const held = [...host.containers.map(({ name }) => name), ...ports];
    expect(held).toEqual([...new Set(held)]);
  });
});

test("nothing without our label is removed, stopped or renamed", () => {
  forAllPlans((plan, host) => {
    const { containers, networks, volumes } = plan.orphans.removal;
    const ofStacks = [...plan.stacks.values()].flatMap(({ plan: own, handovers }) => [
      ...own.dropped,
      ...own.surplus,
      ...own.leftovers,
      ...handovers.map(({ container }) => container),
    ]);
    const touched = [...containers, ...networks, ...volumes.map(({ name }) => host.volumes.get(name)), ...ofStacks];
    for (const { labels } of touched) expect(labels).toMatchObject(OURS);
  });
});

test("no service is both restarted and recreated", () => {
  forAllPlans((plan) => {
    const recreated = [...plan.stacks.values()].flatMap((part) =>
      part.plan.steps.filter(({ verb }) => verb === "recreate").map(({ service }) => service),
    );
    const restartedElsewhere = [...plan.stacks.values()].flatMap((part) =>
      part.seen.containers.filter(
        ({ service }) => !part.plan.steps.some((step) => step.service === service && step.verb === "recreate"),
      ),
    );
    const restarts = linesOf(plan).flatMap((line) => /; restart (.*)/.exec(line)?.[1].split(", ") ?? []);
    // Stacks may have services of one name, and those that leave the manifest are in no stack's part.
    const others = [...restartedElsewhere, ...plan.orphans.removal.containers].map(({ service }) => service);
    expect(restarts.filter((name) => recreated.includes(name) && !others.includes(name))).toEqual([]);
  });
});

test("every step and every removal has a printed line", () => {
  forAllPlans((plan) => {
    const lines = linesOf(plan);
    for (const [key, { plan: own, handovers }] of plan.stacks) {
      for (const { service, forFileset } of own.steps) {
        const line = forFileset ? `; restart .*${service}` : `^${key} (create|\\w+|wait for) (\\w+, )*${service}\\b`;
        expect(lines).toContainEqual(expect.stringMatching(line));
      }
      for (const { service } of own.surplus)
        expect(lines).toContainEqual(expect.stringMatching(`^${key} \\w+ ${service}: .* -> \\d replica`));
      for (const { container } of handovers)
        expect(lines).toContainEqual(expect.stringContaining(`${container.name} first`));
    }
    const { containers, networks, volumes } = plan.orphans.removal;
    const removed = [
      ...[...containers, ...[...plan.stacks.values()].flatMap((part) => part.plan.dropped)].map(
        ({ id }) => `container ${id}`,
      ),
      ...networks.map(({ name }) => `network ${name}`),
      ...volumes.map(({ name }) => `volume ${name}`),
    ];
    const shown = partsOf(plan).flatMap(({ part }) => part.changes.flatMap(({ removes = [] }) => removes));
    expect(shown.filter((key) => !key.startsWith("file ")).sort()).toEqual(removed.sort());
  });
});

describe("host ports", () => {
  const publishing = (port) => ({ image: "app", ports: [{ published: "80", ...port }] });

  test.for([
    [{}, "0.0.0.0", "tcp", true],
    [{}, "::1", "tcp", true],
    [{ host_ip: "127.0.0.1" }, "0.0.0.0", "tcp", true],
    [{ host_ip: "0.0.0.0" }, "127.0.0.1", "tcp", true],
    [{ host_ip: "127.0.0.1" }, "127.0.0.2", "tcp", false],
    [{ host_ip: "::1" }, "0.0.0.0", "tcp", false],
    [{}, "0.0.0.0", "udp", false],
    [{ published: "80-90" }, "0.0.0.0", "tcp", false],
  ])("%j beside a stranger on %s/%s is a problem: %s", ([port, hostIp, protocol, clashes]) => {
    const host = new ModelHost();
    host.addContainer("stranger", {}, { ports: [{ published: 80, hostIp, protocol }] });
    const problem =
      "prod/a: web needs port 80, but the container stranger holds it, which this manifest does not manage.";
    expect(host.plan(desiredHost({ stacks: { a: { web: publishing(port) } } })).problems).toEqual(
      clashes ? [problem] : [],
    );
  });

  test("two stacks, or two replicas, cannot have one port", () => {
    const problems = (stacks) => new ModelHost().plan(desiredHost({ stacks })).problems;
    expect(problems({ a: { web: publishing() }, b: { web: publishing() } })).toEqual([
      "web of prod/a and web of prod/b both need port 80.",
    ]);
    expect(problems({ a: { web: { ...publishing(), scale: 2 } } })).toEqual([
      "web of prod/a has several replicas, and only one can have port 80.",
    ]);
  });

  test("a stack that a run leaves in place keeps its port", () => {
    const host = new ModelHost();
    host.apply(host.plan(desiredHost({ stacks: { a: { web: publishing() } } })));
    for (const settings of [{ partial: true }, { guarded: true }]) {
      expect(host.plan(desiredHost({ stacks: { b: { web: publishing() } } }, settings)).problems).toEqual([
        "prod/b: web needs port 80, but a-web-1 holds it, and this run leaves that container of prod/a in place.",
      ]);
    }
  });
});

test.for(["dead", "removing"])("a container that is %s is replaced", (state) => {
  const host = new ModelHost();
  const desired = desiredHost({ stacks: { a: { web: { image: "app" } } } });
  host.apply(host.plan(desired));
  host.containers[0].state = state;
  expect(linesOf(host.plan(desired))).toEqual(["prod/a recreate web: a-web-1 was only partly removed"]);
});

test.for([
  ["data", { type: "volume", source: "data" }, undefined],
  ["/srv/a", { type: "bind", source: "/srv/a/" }, undefined],
  ["/host_mnt/srv/a", { type: "bind", source: "/srv/a" }, undefined],
  ["a".repeat(64), { type: "volume" }, undefined],
  ["old", { type: "volume", source: "data" }, "data at /v. Its data so far is in old"],
  ["/srv/a", { type: "bind", source: "/srv/b" }, "/srv/b at /v. Its data so far is in /srv/a"],
  ["a".repeat(64), { type: "bind", source: "/b" }, "/b at /v. Its data so far is in the anonymous volume aaaaaaaaaaaa"],
])("a service that wrote to %s and is recreated with %j", ([old, mount, warning]) => {
  const host = new ModelHost();
  const desired = (db) => desiredHost({ stacks: { a: { db } }, volumes: { data: {} } });
  host.apply(host.plan(desired({ image: "db:1" })));
  host.containers[0].storage = { "/v": old };
  const { warnings } = host
    .plan(desired({ image: "db:2", volumes: [{ ...mount, target: "/v/" }] }))
    .stacks.get("prod/a");
  expect(warnings).toEqual(warning ? [`db will have ${warning}, and is not copied.`] : []);
});

test.for([
  ["a service", (version) => ({ stacks: { a: { web: { image: "app", hostname: version } } } })],
  ["a fileset", (version) => ({ volumes: { conf: { f: version } } })],
])("a plan that reads the same is another one after someone else has deployed %s", ([, manifestOf]) => {
  const host = new ModelHost();
  const [first, second] = ["one", "theirs"].map((version) => {
    host.apply(host.plan(desiredHost(manifestOf(version))));
    return host.plan(desiredHost(manifestOf("mine")));
  });
  expect(linesOf(first)).toEqual(linesOf(second));
  expect(digestOfPlan([{ parts: partsOf(first) }])).not.toBe(digestOfPlan([{ parts: partsOf(second) }]));
});

test("a fileset warns of a stack that uses its files, and that the run leaves out", () => {
  const host = new ModelHost();
  const web = { image: "app", volumes: [{ type: "volume", source: "conf", target: "/v" }] };
  const desired = (f) =>
    desiredHost({ stacks: { a: { web }, b: { web } }, volumes: { conf: { f } } }, { partial: f === "2" });
  host.apply(host.plan(desired("1")));
  const partial = desired("2");
  Object.assign(partial.contexts[0].stacks[1], { selected: false, desired: undefined });
  expect(host.plan(partial).filesets.get("prod/conf").warnings).toEqual([
    expect.stringMatching(/^this run leaves out prod.b, /),
  ]);
});
