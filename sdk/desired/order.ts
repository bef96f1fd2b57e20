import { resolveEndpoint } from "../../provider/docker/endpoint";
import type { ServiceSummary, StackSummary } from "../../provider/stacks/summary";
import { inputError } from "../../provider/system/errors";
import type { ContextModel, Model } from "../manifest/model";

/**
 * For each stack, those that must come up first: the ones in its `depends_on`, and the ones whose Compose file creates
 * a network or volume that it uses as external, a container that it joins, or an image that it runs.
 */
export function orderStacks(
  model: Model,
  summaryOf: (key: string) => StackSummary | undefined,
): Map<string, Map<string, string>> {
  const order = new Map<string, Map<string, string>>();
  for (const contexts of Map.groupBy(model.contexts, addressOf).values()) {
    const stacks = contexts.flatMap((context) => context.stacks);
    for (const { key, dependsOn } of stacks) order.set(key, new Map(dependsOn.map((other) => [other, "depends_on"])));
    for (const kind of ["networks", "volumes"] as const) {
      const declared = new Set(contexts.flatMap((context) => context[kind].map(({ spec }) => spec.name)));
      const uses = stacks.flatMap(({ key }) => (summaryOf(key)?.[kind] ?? []).map((use) => ({ ...use, key })));
      const creators = Map.groupBy(
        uses.filter(({ external }) => !external),
        ({ name }) => name,
      );
      for (const { key, name } of uses.filter((use) => use.external && !declared.has(use.name))) {
        const others = (creators.get(name) ?? []).filter((creator) => creator.key !== key);
        for (const creator of others) order.get(key)?.set(creator.key, `${kind.slice(0, -1)} ${name}`);
      }
    }
  }
  refuseCycles(order);
  for (const contexts of Map.groupBy(model.contexts, addressOf).values()) {
    const keys = contexts.flatMap(({ stacks }) => stacks.map(({ key }) => key));
    addOwnersAndBuilders(order, new Map(keys.map((key) => [key, summaryOf(key)?.services ?? []])));
  }
  return order;
}

/** Stacks that need each other in these ways can still be deployed, in two runs, so a link that closes a cycle is left out. */
function addOwnersAndBuilders(order: Map<string, Map<string, string>>, services: Map<string, ServiceSummary[]>): void {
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
function waitsFor(order: Map<string, Map<string, string>>, from: string, to: string): boolean {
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

function refuseCycles(order: Map<string, Map<string, string>>): void {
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
