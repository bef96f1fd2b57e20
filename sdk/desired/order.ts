import { inputError } from "../../provider/basics";
import { type DesiredStack, resolveEndpoint, type ServiceSummary } from "../../provider/projects";
import { type ContextModel, type Model, onEarlierHosts, stacksIn } from "../manifest/model";

/** By a stack's key, the keys of those that come up before it, each with the reason. */
export type StackOrder = Map<string, Map<string, string>>;

/**
 * For each stack, those that must come up first: itself on earlier hosts, the ones in its `depends_on`, and the ones whose
 * Compose file creates a network or volume that it uses as external, a container that it joins, or an image that it runs.
 */
export function orderStacks(model: Model, rendered: Map<string, DesiredStack>): StackOrder {
  const order: StackOrder = new Map();
  const daemons = [...Map.groupBy(model.contexts, addressOf).values()];
  for (const contexts of daemons) {
    const stacks = stacksIn({ contexts });
    for (const stack of stacks) {
      const onOtherHosts = onEarlierHosts(stack).map((other) => [other, "contexts"] as const);
      order.set(
        stack.key,
        new Map([...onOtherHosts, ...stack.dependsOn.map((other) => [other, "depends_on"] as const)]),
      );
    }
    for (const kind of ["networks", "volumes"] as const) {
      const declared = new Set(contexts.flatMap((context) => context[kind].map(({ spec }) => spec.name)));
      const uses = stacks.flatMap(({ key }) => rendered.get(key)?.summary[kind].map((use) => ({ ...use, key })) ?? []);
      const created = uses.filter(({ external }) => !external);
      const creators = Map.groupBy(created, ({ name }) => name);
      for (const { key, name } of uses.filter((use) => use.external && !declared.has(use.name))) {
        const others = (creators.get(name) ?? []).filter((creator) => creator.key !== key);
        for (const creator of others) order.get(key)?.set(creator.key, `${kind.slice(0, -1)} ${name}`);
      }
    }
  }
  refuseCycles(order);
  for (const contexts of daemons) {
    const services = stacksIn({ contexts }).map(({ key }) => [key, rendered.get(key)?.summary.services ?? []] as const);
    addOwnersAndBuilders(order, new Map(services));
  }
  return order;
}

/** Stacks that need each other in these ways can still be deployed, in two runs, so a link that closes a cycle is left out. */
function addOwnersAndBuilders(order: StackOrder, services: Map<string, ServiceSummary[]>): void {
  const makers = new Map<string, string>();
  for (const [key, own] of services) {
    for (const name of own.flatMap(({ claims }) => claims.names)) makers.set(`container ${name}`, key);
    for (const { listedName } of own.filter(({ built }) => built)) makers.set(`image ${listedName}`, key);
  }
  for (const [key, own] of services) {
    const needs = [
      ...own.flatMap(({ joinsOutside }) => joinsOutside.map((name) => `container ${name}`)),
      ...own.filter(({ built }) => !built).map(({ listedName }) => `image ${listedName}`),
    ];
    for (const need of needs) {
      const maker = makers.get(need);
      if (maker && !waitsFor(order, maker, key)) order.get(key)?.set(maker, need);
    }
  }
}

/** Whether `from` is `to`, or comes after it. */
function waitsFor(order: StackOrder, from: string, to: string): boolean {
  const reached = new Set([from]);
  for (const key of reached) for (const other of order.get(key)?.keys() ?? []) reached.add(other);
  return reached.has(to);
}

/** Equal for contexts that lead to one daemon, as far as that shows without contacting it. */
export function addressOf({ name, connection }: ContextModel): string {
  try {
    return resolveEndpoint(connection).url;
  } catch {
    return name;
  }
}

function refuseCycles(order: StackOrder): void {
  const cleared = new Set<string>();
  const trail = new Set<string>();
  const visit = (key: string): void => {
    if (cleared.has(key)) return;
    if (trail.has(key)) {
      const cycle = [...trail].slice([...trail].indexOf(key));
      const steps = cycle.map((from, index) => {
        const to = cycle[index + 1] ?? key;
        return ` -> ${to} (${order.get(from)?.get(to)})`;
      });
      throw inputError(`the stacks wait for each other in a cycle: ${key}${steps.join("")}`);
    }
    trail.add(key);
    for (const other of order.get(key)?.keys() ?? []) visit(other);
    trail.delete(key);
    cleared.add(key);
  };
  for (const key of order.keys()) visit(key);
}
