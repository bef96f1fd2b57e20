/** Adds the steps that one service's step causes for the other services of its stack. It is pure. */

import { type Container, isActive, replicasOf } from "../docker/inventory";
import { COMPLETED } from "../docker/service-rules";
import type { Owed } from "../host/entries";
import { isReplacement, leavesRunning, type Step } from "./steps";
import type { ServiceSummary } from "./summary";

interface Situation {
  services: ServiceSummary[];
  steps: Map<string, Step>;
  containers: Container[];
  owed: Owed;
  /** Services that restart only because a dependency is replaced. As in Compose, that goes no further. */
  restartedByReplacement: Set<string>;
}

/** Gives the service a step, or a stronger one than it has, if the others' steps call for that. */
type Rule = (service: ServiceSummary, situation: Situation) => Step | undefined;

export function addDependentSteps(
  own: Step[],
  services: ServiceSummary[],
  containers: Container[],
  owed: Owed,
): Step[] {
  const steps = new Map(own.map((step) => [step.service, step]));
  const situation: Situation = { services, steps, containers, owed, restartedByReplacement: new Set() };
  // Replacements are settled first, since the later rules look at them.
  for (const rules of [
    [followBaseImage, followSharedImage, followProvider, followJoinedContainer],
    [followDependency, rerunAwaitedJob],
  ]) {
    for (let changed = true; changed; ) {
      changed = false;
      for (const service of services) {
        const step = rules.reduce<Step | undefined>((found, rule) => found ?? rule(service, situation), undefined);
        if (step) steps.set(service.name, step);
        changed ||= step !== undefined;
      }
    }
  }
  return [...steps.values()];
}

const followBaseImage: Rule = ({ name, buildsOn, replicas }, { steps }) => {
  const cause = buildsOn.find((base) => steps.get(base)?.build);
  const own = steps.get(name);
  if (!cause || own?.build) return undefined;
  if (isReplacement(own)) return { ...(own as Step), build: true };
  const reasons = [`it builds on the image of ${cause}`];
  if (replicas === 0) return { service: name, verb: "build", ...own, reasons, build: true };
  return { service: name, verb: "recreate", reasons, build: true, ifImageChanges: !own };
};

const followSharedImage: Rule = ({ name, listedName, replicas }, { services, steps }) => {
  const cause = services.find((other) => other.listedName === listedName && steps.get(other.name)?.build);
  if (!cause || replicas === 0 || isReplacement(steps.get(name))) return undefined;
  const reasons = [`${cause.name} rebuilds its image`];
  return { service: name, verb: "recreate", reasons, ifImageChanges: !steps.has(name) };
};

/** A provider hands its values to the services that depend on it when their containers are created. */
const followProvider: Rule = ({ name, rules, replicas }, { services, steps }) => {
  const cause = rules.dependsOn.find(
    ({ service }) => steps.has(service) && services.some((other) => other.name === service && other.provided),
  );
  if (!cause || replicas === 0 || isReplacement(steps.get(name))) return undefined;
  return { service: name, verb: "recreate", reasons: [`the provider of ${cause.service} runs`] };
};

const followJoinedContainer: Rule = ({ name, joins, replicas }, { steps }) => {
  const isCertain = (step?: Step): boolean => isReplacement(step) && !step?.ifImageChanges;
  const own = steps.get(name);
  const causes = joins.map(({ service }) => steps.get(service)).filter(isReplacement);
  const cause = causes.find(isCertain) ?? causes[0];
  if (!cause || replicas === 0 || isCertain(own) || (isReplacement(own) && !isCertain(cause))) return undefined;
  const reasons = [...(isReplacement(own) ? (own?.reasons ?? []) : []), `it joins the container of ${cause.service}`];
  const ifImageChanges = !own && cause.ifImageChanges;
  return { service: name, verb: "recreate", reasons, build: own?.build, pull: own?.pull, ifImageChanges };
};

/** `restart: true` asks for a restart, and a container that shares another's namespace loses it without one. */
const followDependency: Rule = ({ name, rules, joins, replicas }, situation) => {
  const { steps, containers, owed, restartedByReplacement } = situation;
  const own = steps.get(name);
  const members = replicasOf(containers, name);
  // A cold sync has stopped and started its followers along with its own services.
  const isDone = members.some(({ id }) => owed[id] === "wait");
  if (replicas === 0 || isReplacement(own) || own?.restarts) return undefined;

  const restarts = (service: string): boolean => {
    const step = steps.get(service);
    return Boolean(step?.restarts || (step?.forFileset && step.verb !== "reload" && !isDone));
  };
  const leaders = rules.dependsOn.filter(({ restart }) => restart).map(({ service }) => service);
  const owners = joins.filter(({ shares }) => shares !== "volumes_from").map(({ service }) => service);
  const restarted =
    leaders.find((service) => restarts(service) && !restartedByReplacement.has(service)) ??
    owners.find((service) => restarts(service) || steps.get(service)?.verb === "start");
  const cause = restarted ?? leaders.find((service) => steps.get(service)?.verb === "recreate");
  if (!cause || (own && !leavesRunning(own) && !members.some(isActive))) return undefined;

  if (!restarted) restartedByReplacement.add(name);
  const reason = `it depends on ${cause}`;
  if (own && !leavesRunning(own)) return { ...own, reasons: [...own.reasons, reason], restarts: true };
  const verb = members.some(isActive) ? "restart" : "run";
  return { service: name, verb, reasons: [reason], restarts: true, ifImageChanges: steps.get(cause)?.ifImageChanges };
};

/** A job runs before each new container of a service that awaits it, and before a job that awaits it and runs again. */
const rerunAwaitedJob: Rule = ({ name, replicas }, { services, steps, containers }) => {
  const own = steps.get(name);
  if (replicas === 0 || (own && own.verb !== "wait for") || replicasOf(containers, name).some(isActive))
    return undefined;
  const startsAfresh = ({ name: other, role }: ServiceSummary): boolean => {
    const step = steps.get(other);
    const neverStarted = replicasOf(containers, other).every(({ state }) => state === "created");
    return isReplacement(step) || (step !== undefined && neverStarted) || (step?.verb === "run" && role === "job");
  };
  const waiting = services.filter(
    (other) =>
      other.replicas > 0 &&
      startsAfresh(other) &&
      other.rules.dependsOn.some(({ service, condition }) => service === name && condition === COMPLETED),
  );
  if (waiting.length === 0) return undefined;
  return {
    service: name,
    verb: "run",
    reasons: waiting.map((other) => `${other.name} waits for it`),
    ifImageChanges: waiting.every((other) => steps.get(other.name)?.ifImageChanges),
  };
};
