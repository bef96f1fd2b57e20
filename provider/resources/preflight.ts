import { listOf } from "../changes";
import { same } from "../digest";
import type { Inventory } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { withShell } from "../docker/shell";
import { about, DockformError, gather } from "../errors";
import { type Contents, NOTHING, probeVolumes } from "../filesets/probe";
import type { Host } from "../host/host";
import type { RecordReader } from "../host/record";
import { getOrCreate } from "../maps";
import { planNetwork } from "../networks/plan";
import type { DesiredComponent, DesiredContext, StackOutline } from "../specs";
import { planVolume } from "../volumes/plan";
import { type Group, type ObjectKind, Run } from "./run";

/**
 * Reaches and observes all of a component's hosts at once, and finds what must stop the run before anything changes.
 * The engine checks resources one at a time, so the first context to be checked does this for all.
 */
export function preflight(run: Run, component: DesiredComponent): Promise<Group[]> {
  return getOrCreate(run.preflights, component.component, async () => {
    const contacted = component.contexts.filter((context) => context.contacted);
    const hosts = await gather(contacted.map(({ connection }) => run.hosts.open(connection, component.identifier)));
    const groups = [...Map.groupBy(contacted, (_, position) => hosts[position] as Host)].map(
      ([host, contexts]): Group => ({ host, component, contexts }),
    );
    await refuseRivals(run, component, groups);
    for (const group of groups) declare(run, group);
    await gather(groups.map((group) => group.host.daemon.watch(() => examine(run, group))));
    return groups;
  });
}

/** What a fileset's volume holds. All the volumes that are not known yet are looked at with one helper. */
export async function contentsOf(run: Run, host: Host, volumes: string[], inventory: Inventory): Promise<Contents[]> {
  const key = (volume: string): string => Run.key(host, "volume", volume);
  const present = volumes.filter((volume) => inventory.volumes.has(volume) && !run.contents.has(key(volume)));
  if (present.length > 0) {
    const mounts = present.map((volume) => ({ volume, readOnly: true }));
    const probed = withShell(host.daemon, mounts, async (shell) => {
      const record = await host.record();
      return probeVolumes(
        shell,
        present.map((volume) => ({ volume, entry: record.get("filesets", volume) })),
      );
    });
    for (const volume of present)
      run.contents.set(
        key(volume),
        probed.then((all) => all.get(volume) as Contents),
      );
  }
  return Promise.all(volumes.map((volume) => run.contents.get(key(volume)) ?? NOTHING));
}

/** After a restore, what the run saw in the volume no longer holds. */
export function forgetContents(run: Run, host: Host, volume: string): void {
  run.contents.delete(Run.key(host, "volume", volume));
}

async function refuseRivals(
  run: Run,
  { component, identifier, sameIdentifierComponents }: DesiredComponent,
  groups: Group[],
): Promise<void> {
  for (const other of sameIdentifierComponents) {
    // A other's host that is down is that component's failure to report.
    const host = await run.hosts.open(other.connection, identifier).catch(() => undefined);
    if (groups.some((group) => group.host === host)) throw sharedIdentifier(identifier, component, other.component);
  }
  for (const { host } of groups) {
    const other = run.groups.get(host)?.component.component;
    if (other) throw sharedIdentifier(identifier, component, other);
  }
}

function sharedIdentifier(identifier: string, ...components: string[]): DockformError {
  return new DockformError(
    "input",
    `the components ${components.sort().join(" and ")} both use the identifier "${identifier}" on one daemon, ` +
      "so each would remove the other's containers. Give each its own identifier.",
  );
}

function declare(run: Run, group: Group): void {
  const { host, contexts } = group;
  const note = (kind: ObjectKind, names: string[]): void => {
    for (const name of names) run.declared.add(Run.key(host, kind, name));
  };
  run.groups.set(host, group);
  note("context", [host.identifier]);
  for (const { volumes, networks, stacks } of contexts) {
    note(
      "project",
      stacks.map(({ project }) => project),
    );
    note("volume", [...Object.keys(volumes), ...stacks.flatMap((stack) => stack.volumes.map(({ name }) => name))]);
    note("network", [...Object.keys(networks), ...stacks.flatMap((stack) => stack.networks.map(({ name }) => name))]);
    for (const { key, selected } of stacks) if (selected && !group.component.destroying) run.unchecked.add(key);
  }
}

async function examine(run: Run, { host, component, contexts }: Group): Promise<void> {
  const filesets = contexts.flatMap((context) => context.filesets);
  const observing = host.observe();
  const [inventory, record] = await Promise.all([
    observing,
    host.record(),
    observing.then((seen) =>
      component.destroying
        ? []
        : contentsOf(
            run,
            host,
            filesets.map(({ volume }) => volume),
            seen,
          ),
    ),
  ]);
  if (component.destroying) return;
  const { identifier } = host;
  const stacks = contexts.flatMap((context) => context.stacks);
  const problems = [
    ...projectCollisions(stacks, inventory, identifier),
    ...repeated(filesets, ({ volume }) => volume).map(
      ([volume, keys]) =>
        `the filesets ${keys} both sync into volume ${volume} on one daemon. Give each its own volume.`,
    ),
    ...disagreements(contexts),
    ...contexts.flatMap((context) => vanishedStacks(context, stacks, inventory, record, component)),
    ...(component.mayAwaitExternals ? [] : missingExternals(contexts, inventory)),
  ];
  const attempt = (context: string, plan: () => unknown): void => {
    try {
      plan();
    } catch (error) {
      problems.push(about(`context ${context}`, error).message);
    }
  };
  for (const { connection, volumeSpecs, networkSpecs } of contexts) {
    for (const spec of volumeSpecs) {
      attempt(connection.context, () =>
        planVolume(spec, inventory.volumes.get(spec.name), record.get("volumes", spec.name), identifier),
      );
    }
    for (const spec of networkSpecs) {
      const seen = { live: inventory.networks.get(spec.name), entry: record.get("networks", spec.name) };
      attempt(connection.context, () => planNetwork(spec, { ...seen, identifier, swarm: host.daemon.swarm }));
    }
  }
  if (problems.length > 0) throw new DockformError("input", problems.join("\n"));
}

function projectCollisions(stacks: StackOutline[], inventory: Inventory, identifier: string): string[] {
  const known = stacks.filter(({ services }) => services);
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
function vanishedStacks(
  context: DesiredContext,
  stacks: StackOutline[],
  inventory: Inventory,
  record: RecordReader,
  component: DesiredComponent,
): string[] {
  if (!context.missingFolder || component.partial) return [];
  const name = context.connection.context;
  const wanted = new Set(stacks.map(({ project }) => project));
  const isTakeover = record.all("stacks").length === 0;
  const lost = inventory.containers.filter((container) => {
    if (!isOurs(container, component.identifier) || !container.project || wanted.has(container.project)) return false;
    const entry = record.get("stacks", container.project);
    return entry
      ? entry.discovered && (entry.context === name || context.stacks.length === 0)
      : context.stacks.length === 0 || isTakeover;
  });
  if (lost.length === 0) return [];
  return [
    `context ${name}: its folder ${context.missingFolder} is missing, but the host runs ${listOf(lost.map((each) => each.name))}. ` +
      "Restore or rename the folder. To remove those containers, create it empty, or destroy.",
  ];
}

function missingExternals(contexts: DesiredContext[], inventory: Inventory): string[] {
  const stacks = contexts.flatMap((context) => context.stacks);
  return (["volumes", "networks"] as const).flatMap((kind) => {
    const provided = new Set([
      ...inventory[kind].keys(),
      ...contexts.flatMap((context) => Object.keys(context[kind])),
      ...stacks.flatMap((stack) => stack[kind].filter(({ external }) => !external).map(({ name }) => name)),
    ]);
    return stacks.flatMap((stack) =>
      stack[kind]
        .filter(({ name }) => !provided.has(name))
        .map(
          ({ name }) =>
            `${stack.key}: the external ${kind.slice(0, -1)} ${name} does not exist. Declare it under the context's "${kind}".`,
        ),
    );
  });
}
