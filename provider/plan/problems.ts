/** What must stop a run before anything changes. It is pure. */

import { attachedTo, type Inventory } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { checkBuilds } from "../stacks/builds";
import type { PlannedStack } from "../stacks/plan";
import { listNames } from "../system/changes";
import { same } from "../system/digest";
import { shownPath } from "../system/text";
import { type DesiredContext, type DesiredHost, filesetsOf, type StackOutline, stacksOf } from "./desired";
import type { ObservedHost } from "./observed";

export function findProblems(desired: DesiredHost, observed: ObservedHost): string[] {
  const { contexts, identifier } = desired;
  return [
    ...projectCollisions(stacksOf(desired), observed.inventory, identifier),
    ...repeated(filesetsOf(desired), ({ volume }) => volume).map(
      ([volume, keys]) =>
        `the filesets ${keys} both sync into volume ${volume} on one daemon. Give each its own volume.`,
    ),
    ...disagreements(contexts),
    ...contexts.flatMap((context) => vanishedStacks(context, desired, observed)),
    ...(desired.mayAwaitExternals ? [] : missingExternals(contexts, observed.inventory)).map(
      ({ key, kind, name }) =>
        `${key}: the external ${kind.slice(0, -1)} ${name} does not exist. Declare it under the context's "${kind}".`,
    ),
  ];
}

/** The problems that show only once the stacks are planned. */
export function findStackProblems(stacks: PlannedStack[], desired: DesiredHost, inventory: Inventory): string[] {
  const allAreKnown =
    !desired.mayAwaitExternals && stacksOf(desired).every((stack) => stack.desired || !stack.selected);
  return [
    ...stacks.flatMap((stack) => [...sharedNetworks(stack, inventory), ...vanishedFiles(stack)]),
    ...stacks.flatMap((stack) => checkBuilds(stack).problems.map((text) => `${stack.desired.key}: ${text}`)),
    ...(allAreKnown ? missingOwners(stacks, inventory) : []),
  ];
}

/** The stack's own services would stop, and then the network could not be removed from under the others. */
function sharedNetworks({ desired, plan }: PlannedStack, { containers }: Inventory): string[] {
  return plan.networks.flatMap((name) => {
    if (desired.only)
      return `${desired.key}: its network ${name} has a pending change, which takes all its services. Apply that first.`;
    const others = attachedTo(name, containers).filter(({ project }) => project !== desired.summary.project);
    if (others.length === 0) return [];
    return (
      `${desired.key}: Compose cannot change network ${name} while ${listNames(others)} uses it. ` +
      'Make it external, and declare it under the context\'s "networks": then its containers rejoin.'
    );
  });
}

/** At the next start the daemon would create a folder in the file's place, and the container would not come up. */
function vanishedFiles({ desired, seen }: PlannedStack): string[] {
  return desired.summary.services.flatMap(({ name, missingBinds }) =>
    missingBinds
      .filter(({ target }) => seen.entry?.services[name]?.parts[`file ${target}`] !== undefined)
      .map(({ source }) => `${desired.key}: ${name} mounts the file ${shownPath(source)}, which does not exist.`),
  );
}

/** The daemon would say so only when the new container starts, after the old one has gone. */
function missingOwners(stacks: PlannedStack[], { containers }: Inventory): string[] {
  const services = stacks.flatMap(({ desired }) => desired.summary.services);
  const names = new Set([...containers.map(({ name }) => name), ...services.flatMap(({ claims }) => claims.names)]);
  const exists = (owner: string): boolean => names.has(owner) || containers.some(({ id }) => id.startsWith(owner));
  return stacks.flatMap(({ desired, plan }) =>
    desired.summary.services
      .filter(({ name }) => plan.steps.some(({ service }) => service === name))
      .flatMap(({ name, joinsOutside }) =>
        joinsOutside
          .filter((owner) => !exists(owner))
          .map((owner) => `${desired.key}: ${name} joins the container ${owner}, which does not exist.`),
      ),
  );
}

function projectCollisions(stacks: StackOutline[], inventory: Inventory, identifier: string): string[] {
  const known = stacks.filter(({ desired }) => desired);
  const strangers = new Map(
    inventory.containers
      .filter(({ labels }) => ![undefined, identifier].includes(labels[IDENTIFIER]))
      .map(({ project, labels }) => [project, labels[IDENTIFIER]]),
  );
  return [
    ...sharedProjects(known),
    ...known
      .filter(({ project }) => strangers.has(project))
      .map(
        ({ key, project }) =>
          `${key}: the containers of project "${project}" carry the identifier "${strangers.get(project)}", not ` +
          `"${identifier}". If the identifier was changed, change it back; if they are another manifest's, set "project.name".`,
      ),
  ];
}

export function sharedProjects(stacks: { key: string; project: string }[]): string[] {
  return repeated(stacks, ({ project }) => project).map(
    ([project, keys]) =>
      `the stacks ${keys} share the Compose project "${project}" on one daemon. Set "project.name" on one.`,
  );
}

function repeated<Item extends { key: string }>(items: Item[], nameOf: (item: Item) => string): [string, string][] {
  const shared = [...Map.groupBy(items, nameOf)].filter(([, members]) => members.length > 1);
  return shared.map(([name, members]) => [name, members.map(({ key }) => key).join(" and ")]);
}

/** Two contexts on one daemon may both declare an object, if they mean the same one. */
function disagreements(contexts: DesiredContext[]): string[] {
  const specs = contexts.flatMap(({ connection, volumeSpecs, networkSpecs }) => [
    ...volumeSpecs.map((spec) => ({ key: connection.context, name: `volume ${spec.name}`, spec })),
    ...networkSpecs.map((spec) => ({ key: connection.context, name: `network ${spec.name}`, spec })),
  ]);
  const first = new Map(specs.toReversed().map((each) => [each.name, each]));
  return specs
    .filter(({ name, spec }) => !same(spec, first.get(name)?.spec))
    .map(
      ({ key, name }) =>
        `the contexts ${first.get(name)?.key} and ${key} share a daemon, and declare ${name} differently.`,
    );
}

/** A missing folder is more often a wrong checkout or a renamed context than a wish to remove all its stacks. */
function vanishedStacks(context: DesiredContext, desired: DesiredHost, { inventory, record }: ObservedHost): string[] {
  if (!context.missingFolder || desired.partial) return [];
  const { name } = context;
  // Git drops a folder when its last stack moves to another context.
  const moving = inventory.containers.filter(({ volumes }) =>
    volumes.some((volume) => context.movingAway.includes(volume)),
  );
  const wanted = new Set([...stacksOf(desired), ...moving].map(({ project }) => project));
  const isTakeover = record.all("stacks").length === 0;
  const lost = inventory.containers.filter((container) => {
    if (!isOurs(container, desired.identifier) || !container.project || wanted.has(container.project)) return false;
    const entry = record.get("stacks", container.project);
    return entry
      ? entry.discovered && (entry.context === name || context.stacks.length === 0)
      : context.stacks.length === 0 || isTakeover;
  });
  if (lost.length === 0) return [];
  return [
    `context ${name}: its folder ${context.missingFolder} is missing, but the host runs ${listNames(lost)}. ` +
      'Restore or rename the folder. If those stacks are to go, or to move with "move_from", create it empty.',
  ];
}

export function missingExternals(
  contexts: DesiredContext[],
  inventory: Inventory,
): { key: string; kind: string; name: string }[] {
  const stacks = contexts.flatMap((context) => context.stacks);
  return (["volumes", "networks"] as const).flatMap((kind) => {
    const provided = new Set([
      ...inventory[kind].keys(),
      ...contexts.flatMap((context) => Object.keys(context[kind])),
      ...stacks.flatMap((stack) => stack[kind].filter(({ external }) => !external).map(({ name }) => name)),
    ]);
    return stacks.flatMap((stack) =>
      stack[kind].filter(({ name }) => !provided.has(name)).map(({ name }) => ({ key: stack.key, kind, name })),
    );
  });
}
