/** Which containers come before which. Nothing here touches a daemon. */
import { type Container, isActive } from "../docker/inventory";
import { COMPLETED, type Dependency, type RulesOf } from "../docker/service-rules";
import { gather } from "../system/errors";

/** The replicas of one service, or one container that belongs to no service. */
export interface Unit {
  name: string;
  containers: Container[];
  /** Another waits for it to finish. */
  isJob?: boolean;
  dependsOn: (Dependency & { unit: Unit })[];
}

/** Groups containers by service, and links each group to those that it depends on or has joined. */
export function unitsOf(containers: Container[], rulesOf: RulesOf): Unit[] {
  const keyOf = ({ id, project, service, oneOff }: Container): string =>
    service && !oneOff ? `${project}/${service}` : id;
  const units = new Map(
    [...Map.groupBy(containers, keyOf)].map(([key, members]): [string, Unit] => {
      const { service, name } = members[0] as Container;
      return [key, { name: service ?? name, containers: members, dependsOn: [] }];
    }),
  );
  for (const unit of units.values()) {
    const first = unit.containers[0] as Container;
    for (const dependency of first.oneOff ? [] : rulesOf(first).dependsOn) {
      const other = units.get(`${first.project}/${dependency.service}`);
      if (other) unit.dependsOn.push({ ...dependency, unit: other });
      if (other && dependency.condition === COMPLETED) other.isJob = true;
    }
    for (const { ownerId, shares } of unit.containers.flatMap(({ joins = [] }) => joins)) {
      const owner = containers.find(({ id }) => id === ownerId);
      const other = owner && units.get(keyOf(owner));
      // A container loses a namespace when its owner restarts, whatever its Compose file says.
      const dependency = { condition: "service_started", restart: shares === "namespace", required: true };
      if (other) unit.dependsOn.push({ ...dependency, service: other.name, unit: other });
    }
  }
  return [...units.values()];
}

/** Of the units that are `starting`, the services that are down until `waiting` may start. A job is never down. */
export function downBehind(waiting: Unit, starting: Unit[]): string[] {
  const isBehind = (unit: Unit): boolean => {
    const reached = new Set([unit]);
    for (const each of reached) for (const dependency of each.dependsOn) reached.add(dependency.unit);
    return reached.has(waiting);
  };
  const down = starting.filter((unit) => !unit.isJob && !unit.containers.some(isActive) && isBehind(unit));
  return down.map(({ name }) => name);
}

/** The given containers, and the running ones that restart with them, directly or through others. */
export function withFollowers(containers: Container[], all: Container[], rulesOf: RulesOf): Container[] {
  const ids = new Set(containers.map(({ id }) => id));
  const units = unitsOf(all, rulesOf);
  const restarting = new Set(units.filter((unit) => unit.containers.some(({ id }) => ids.has(id))));
  const followers: Container[] = [];
  for (const leader of restarting) {
    for (const unit of units) {
      const follows = unit.dependsOn.some((dependency) => dependency.restart && dependency.unit === leader);
      if (!follows || restarting.has(unit) || !unit.containers.some(isActive)) continue;
      restarting.add(unit);
      followers.push(...unit.containers.filter(isActive));
    }
  }
  return [...containers, ...followers];
}

/**
 * Acts on each root and on all that come before it, each once its predecessors are done, and otherwise in parallel.
 * What comes after a failure is left out. Labels of different ages can form a cycle, whose last link is ignored.
 */
export async function inOrder<Node>(
  roots: Node[],
  predecessorsOf: (node: Node) => Node[],
  act: (node: Node) => Promise<void>,
): Promise<void> {
  const begun = new Map<Node, Promise<void>>();
  const trail = new Set<Node>();
  const visit = (node: Node): Promise<void> | undefined => {
    if (trail.has(node) || begun.has(node)) return begun.get(node);
    trail.add(node);
    const earlier = predecessorsOf(node).map(visit);
    trail.delete(node);
    const done = Promise.all(earlier).then(() => act(node));
    begun.set(node, done);
    return done;
  };
  for (const root of roots) visit(root);
  await gather([...begun.values()]);
}
