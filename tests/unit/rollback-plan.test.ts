/** The rollback's plan, carried out on a host in memory and cut short at any step. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { planEarlierRun, planRollback, withNewIds } from "../../provider/stacks/rollback/plan";

const SERVICE = "com.docker.compose.service";
const service = fc.record({
  ran: fc.constantFrom(true, true, true, false),
  writes: fc.boolean(),
  joinsFirst: fc.boolean(),
  fate: fc.constantFrom(
    "untouched",
    "stopped",
    "restarted",
    "renamed",
    "removed",
    "replaced",
    "crashing",
    "started first",
  ),
});
const failedDeploy = fc.record({
  services: fc.array(service, { minLength: 1, maxLength: 4 }),
  phase: fc.constantFrom("deploying", "rolling back", "restoring data", "over"),
  hasCopy: fc.boolean(),
  hasOldFiles: fc.boolean(),
  hasOtherWriter: fc.boolean(),
});
/** A run ends in its step number `step`, after so many of that step's containers. */
const cuts = fc.array(fc.record({ step: fc.nat(14), done: fc.nat(2) }), { maxLength: 3 });
const isUp = ({ state }) => state === "running";

class Model {
  containers = [];
  point;
  data: "old" | "new" | "half";
  keptFiles: string[];
  private made = 0;
  private startedFirst = [];

  constructor({ services, phase, hasCopy, hasOldFiles, hasOtherWriter }) {
    const savedVolumes = hasCopy || phase === "restoring data" ? ["data"] : [];
    this.point = { phase, savedVolumes, services: [], containers: [], networks: [] };
    this.data = phase === "restoring data" ? "half" : savedVolumes.length > 0 ? "new" : "old";
    this.keptFiles = hasOldFiles ? ["conf"] : [];
    for (const [index, { ran, writes, joinsFirst, fate }] of services.entries()) {
      const name = `s${index}`;
      const volumes = writes ? [{ name: "data" }] : [];
      const hostConfig = { NetworkMode: joinsFirst && index > 0 ? `container:${this.point.containers[0].id}` : "none" };
      const old = { name, ran, volumes, hostConfig, config: { Labels: { [SERVICE]: name } }, startedAt: "before" };
      const live = this.create(old, "old");
      Object.assign(live, ran && { state: "running", isSteady: true }, { startedAt: "before", loaded: "old" });
      this.point.services.push(name);
      this.point.containers.push({ ...old, id: live.id });
      this.suffer(live, old, fate);
    }
    const other = { name: "other", volumes: [{ name: "data" }], hostConfig: {} };
    if (hasOtherWriter && this.data !== "half") this.start(this.create(other, "old"));
  }

  private suffer(live, old, fate) {
    if (fate === "stopped") live.state = "exited";
    if (fate === "restarted" && old.ran) this.start(live, true);
    if (fate === "renamed") live.name += "-replaced";
    if (["untouched", "stopped", "restarted", "renamed"].includes(fate)) return;
    this.containers = this.containers.filter((each) => each !== live);
    if (fate === "removed") return;
    const successor = this.create({ ...old, hostConfig: {} }, "new");
    this.start(successor, true);
    if (fate === "crashing") Object.assign(successor, { hasCrashed: true, isSteady: false });
    if (fate === "started first") this.startedFirst.push(old.name);
  }

  private create({ name, volumes, hostConfig }, version) {
    expect(this.containers.map((each) => each.name)).not.toContain(name);
    const id = String(this.made++).padStart(64, "0");
    const writableVolumes = volumes.map((each) => each.name);
    const container = { id, name, project: "web", service: name, state: "created", writableVolumes, version };
    this.containers.push(Object.assign(container, { joined: hostConfig.NetworkMode?.split(":")[1] }));
    return container;
  }

  private start(container, isByDeploy = false) {
    if (!isByDeploy && container.writableVolumes.length > 0) expect(this.data).not.toBe("half");
    const loaded = this.keptFiles.length > 0 ? "new" : "old";
    Object.assign(container, { state: "running", isSteady: true, startedAt: `at ${this.made++}`, loaded });
  }

  plan() {
    const { containers, keptFiles, startedFirst } = structuredClone({ ...this });
    return planRollback(structuredClone(this.point), { project: "web", containers, keptFiles, startedFirst });
  }

  /** Carries the steps out as one run, until the cut. */
  run(steps, cut = { step: steps.length, done: 0 }) {
    const newIds = new Map();
    const find = ({ id }) => this.containers.find((each) => each.id === (newIds.get(id) ?? id));
    for (const [index, step] of steps.slice(0, cut.step + 1).entries()) {
      const isCut = index === cut.step;
      const containers = [...(step.containers ?? []), ...(step.others ?? [])].slice(0, isCut ? cut.done : undefined);
      for (const each of containers) {
        const live = find(each);
        if (step.verb === "stop" && live) Object.assign(live, { state: "exited", isSteady: false });
        if (step.verb === "discard" || step.verb === "retire")
          this.containers = this.containers.filter((other) => other !== live);
        if (step.verb === "start" && !isUp(live)) this.start(live);
        if (step.verb === "remake") {
          const [renewed] = withNewIds({ ...this.point, containers: [each] }, newIds).containers;
          newIds.set(each.id, this.create(renewed, "old").id);
        }
      }
      if (step.verb === "put data back") {
        expect(this.containers.filter((each) => isUp(each) && each.writableVolumes.length > 0)).toEqual([]);
        this.data = isCut ? "half" : "old";
        Object.assign(this.point, isCut ? { phase: "restoring data" } : { phase: "rolling back", savedVolumes: [] });
      }
      if (!isCut) this.finishStep(step, newIds, find);
    }
  }

  private finishStep(step, newIds, find) {
    if (step.verb === "note the start") this.point.phase = "rolling back";
    if (step.verb === "put files back") this.keptFiles = [];
    if (step.verb === "note the old version") this.point = { ...withNewIds(this.point, newIds), phase: "deploying" };
    if (step.verb === "finish") this.point = undefined;
    if (step.verb !== "rename") return;
    expect(this.containers.map(({ name }) => name)).not.toContain(step.name);
    find(step).name = step.name;
  }
}

const forAll = (check) => fc.assert(fc.property(failedDeploy, cuts, check), { seed: 1, numRuns: 1500 });

test("from any phase and after any interruptions, a rollback ends at the old state, or leaves the new one alone", () => {
  forAll((deploy, interruptions) => {
    const host = new Model(deploy);
    const before = structuredClone({ ...host });
    for (const cut of [...interruptions, undefined]) if (host.point) host.run(host.plan(), cut);

    expect(host.point).toBeUndefined();
    if (deploy.phase === "over") return void expect({ ...host }).toEqual({ ...before, point: undefined });
    const own = host.containers.filter(({ name }) => name !== "other").sort((a, b) => a.name.localeCompare(b.name));
    expect([host.data, host.keptFiles]).toEqual(["old", []]);
    expect(own.map((each) => [each.name, each.version, isUp(each) && each.loaded])).toEqual(
      deploy.services.map(({ ran }, index) => [`s${index}`, "old", ran && "old"]),
    );
    for (const { joined } of own.filter((each) => each.joined)) expect(joined).toBe(own[0].id);
  });
});

test("a rollback starts again whatever it stops, and leaves alone what the deploy did not reach", () => {
  forAll((deploy) => {
    const host = new Model(deploy);
    const other = host.containers.find(({ name }) => name === "other");
    const spared = host.containers.filter(({ service }) => {
      const { fate, writes, joinsFirst } = deploy.services[service.slice(1)] ?? {};
      return fate === "untouched" && !writes && !joinsFirst;
    });
    const before = structuredClone(spared);
    host.run(host.plan());
    expect([spared, other?.state ?? "running"]).toEqual([before, "running"]);
  });
});

test("the deploy after an interrupted rollback never starts on data that is half back", () => {
  forAll((deploy, [cut]) => {
    const host = new Model(deploy);
    host.run(host.plan(), cut);
    host.run(planEarlierRun(host.point, host.containers));
    expect(host.data).not.toBe("half");
  });
});
