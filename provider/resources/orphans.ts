import { listOf } from "../changes";
import { removeContainers } from "../containers/lifecycle";
import type { Container, Inventory } from "../docker/inventory";
import { isOurs, PROJECT } from "../docker/labels";
import { tolerating } from "../errors";
import type { RecordReader } from "../host/record";
import { carryOut } from "../removal/apply";
import { describeRemoval, keptUnderCi, NO_POLICIES, planRemoval, type Removal, snapshotsVanish } from "../removal/plan";
import type { DesiredComponent, DesiredContext } from "../specs";
import { inspectVolumes } from "../volumes/contents";
import type { Kind, Task } from "./kind";
import { preflight } from "./preflight";
import { type Group, Run } from "./run";

/** The objects that have a resource of their own. Stacks are `key: project`. */
export interface Tracked {
  volumes: string[];
  networks: string[];
  stacks: Record<string, string>;
}

const NOTHING_TRACKED: Tracked = { volumes: [], networks: [], stacks: {} };

const planned = new WeakMap<object, Removal>();

/**
 * Removes what carries our label and is not in the manifest. What Pulumi's state knows is only announced here and left
 * to the engine's delete, so that `protect` and `retainOnDelete` hold.
 */
export const orphans: Kind<DesiredComponent, Tracked, object, { tracked: Tracked }> = {
  prepare: preflight,

  // A partial run drops from the state what has left the manifest, without deleting it.
  carry({ tracked = NOTHING_TRACKED }, component) {
    if (!component?.partial) return { tracked };
    const now = trackedOf(component.contexts);
    return {
      tracked: {
        volumes: tracked.volumes.filter((name) => now.volumes.includes(name)),
        networks: tracked.networks.filter((name) => now.networks.includes(name)),
        stacks: Object.fromEntries(Object.entries(tracked.stacks).filter(([key]) => key in now.stacks)),
      },
    };
  },

  async review(task, old) {
    const { run, host, context, approved } = task;
    const group = run.groups.get(host) as Group;
    const now = trackedOf(group.contexts);
    const before = (old.daemon === host.daemon.id && old.tracked) || NOTHING_TRACKED;
    const leader = group.contexts[0] as DesiredContext;
    if (leader.connection.context !== context) return { changes: [], inputs: { settings: now, tracked: now } };

    const [inventory, record] = [await host.observe(), await host.record()];
    const found = findOrphans(group, inventory, record);
    const holdings = await inspectVolumes(
      host,
      found.volumes.filter((each) => each.finalSnapshot).map(({ name }) => name),
    );
    const stranded = found.volumes.filter(
      ({ name }) => holdings.get(name)?.hasData && snapshotsVanish(leader.snapshots),
    );
    const removal = { ...found, volumes: found.volumes.filter((volume) => !stranded.includes(volume)) };

    const goneStacks = Object.entries(before.stacks).filter(([key]) => !(key in now.stacks));
    const goneProjects = new Set(goneStacks.map(([, project]) => project));
    const [engines, ours] = split(removal, {
      container: ({ project = "" }) => goneProjects.has(project),
      network: ({ name, labels }) => before.networks.includes(name) || goneProjects.has(labels[PROJECT] ?? ""),
      volume: ({ name }) => before.volumes.includes(name),
    });
    const isApproved = (key: string): boolean => !group.component.guarded && (approved?.has(key) ?? true);
    const [allowed, withheld] = split(ours, {
      container: ({ id }) => isApproved(`container ${id}`),
      network: ({ name }) => isApproved(`network ${name}`),
      volume: ({ name }) => isApproved(`volume ${name}`),
    });
    planned.set(task, allowed);

    const describe = (part: Removal) => describeRemoval(context, part, { inventory, record, holdings });
    const why = group.component.guarded
      ? "the component is protected or retained"
      : "the confirmed plan did not show it";
    const [mine, theirs] = [describe(allowed), describe(engines)];
    const stillThere = new Set(engines.containers.map(({ project }) => project));
    const tracked: Tracked = {
      volumes: [...now.volumes, ...engines.volumes.map(({ name }) => name)],
      networks: [...now.networks, ...engines.networks.map(({ name }) => name)],
      stacks: { ...now.stacks, ...Object.fromEntries(goneStacks.filter(([, project]) => stillThere.has(project))) },
    };
    const warnings = [
      ...mine.warnings,
      ...(group.component.guarded ? [] : theirs.warnings),
      ...describe(withheld).changes.map(({ subject, text }) => `not done, because ${why}: ${subject}: ${text}`),
      ...stranded.map(({ name }) => keptUnderCi(name)),
      ...stillUsed(group, inventory),
      ...leftBehind(removal.containers, inventory, group),
    ];
    return {
      changes: mine.changes,
      notices: group.component.guarded ? [] : theirs.changes,
      warnings,
      inputs: { settings: now, tracked },
    };
  },

  async apply(task: Task<DesiredComponent, Tracked>) {
    const { run, host, context } = task;
    const group = run.groups.get(host) as Group;
    const removal = planned.get(task) as Removal;
    // The engine deletes last, but a stack that it will delete may hold an orphan now.
    const record = await host.record();
    const holders = unguarded(findOrphans(group, await host.observe(), record).containers, record).filter(
      ({ volumes, networks }) =>
        !task.approved &&
        (removal.volumes.some(({ name }) => volumes.includes(name)) ||
          removal.networks.some(({ name }) => name in networks)),
    );
    const containers = [...new Set([...removal.containers, ...holders])];
    const { snapshots } = group.contexts[0] as DesiredContext;
    await carryOut({ ...removal, containers }, { host, context, snapshots, isUp: true, say: run.say });
    return {};
  },

  // It is the first to be deleted, and tells the context's sweep what the state knows.
  async remove(run, host, { settings }) {
    for (const name of settings.volumes) run.retained.add(Run.key(host, "volume", name));
    for (const name of settings.networks) run.retained.add(Run.key(host, "network", name));
    for (const name of Object.values(settings.stacks)) run.retained.add(Run.key(host, "project", name));
  },
};

/**
 * Removes the containers that the manifest no longer has, and their projects' networks, before new containers need
 * their ports, names, subnets and volumes.
 */
export async function makeRoom(group: Group | undefined, approved?: ReadonlySet<string>): Promise<void> {
  if (!group || group.component.partial || group.component.guarded) return;
  const { host } = group;
  const [inventory, record] = [await host.observe(), await host.record()];
  const found = findOrphans(group, inventory, record);
  const services = new Map(
    group.contexts.flatMap(({ stacks }) => stacks.map((stack) => [stack.project, stack.services])),
  );
  const dropped = inventory.containers.filter(
    (each) => isOurs(each, host.identifier) && services.get(each.project ?? "")?.includes(each.service ?? "") === false,
  );
  const containers = [...unguarded(found.containers, record), ...dropped].filter(
    ({ id }) => approved?.has(`container ${id}`) ?? true,
  );
  await removeContainers(host, containers);
  const inUse = new Set(
    inventory.containers.filter((each) => !containers.includes(each)).flatMap((each) => Object.keys(each.networks)),
  );
  for (const { id, name, labels } of found.networks) {
    if (!labels[PROJECT] || inUse.has(name) || approved?.has(`network ${name}`) === false) continue;
    await tolerating([404], host.daemon.docker.getNetwork(id).remove());
  }
}

export function findOrphans(
  group: Pick<Group, "component" | "contexts">,
  inventory: Inventory,
  record: RecordReader,
): Removal {
  const stacks = group.contexts.flatMap((context) => context.stacks);
  // A stack that could not be rendered keeps all that it has, under the name that the record knows.
  const unrendered = new Map(stacks.filter(({ services }) => !services).map(({ key, project }) => [key, project]));
  const recorded = record.all("stacks").filter(([, entry]) => unrendered.has(entry.key));
  const opaque = new Set([...unrendered.values(), ...recorded.map(([project]) => project)]);
  const projects = new Set([...opaque, ...stacks.map(({ project }) => project)]);
  const wanted = (kind: "volumes" | "networks"): Set<string> =>
    new Set([
      ...group.contexts.flatMap((context) => Object.keys(context[kind])),
      ...stacks.flatMap((stack) => stack[kind].map(({ name }) => name)),
    ]);
  const [volumes, networks] = [wanted("volumes"), wanted("networks")];
  const spared = {
    container: ({ project = "" }: Container): boolean => projects.has(project),
    network: ({ name, labels }: Removal["networks"][number]): boolean =>
      networks.has(name) || opaque.has(labels[PROJECT] ?? ""),
    volume: (name: string): boolean => volumes.has(name),
  };
  return planRemoval(inventory, record, group.component.identifier, spared, NO_POLICIES);
}

function unguarded(containers: Container[], record: RecordReader): Container[] {
  return containers.filter(({ project = "" }) => !record.get("stacks", project)?.guarded);
}

function trackedOf(contexts: DesiredContext[]): Tracked {
  return {
    volumes: contexts.flatMap(({ volumes }) => Object.keys(volumes)).sort(),
    networks: contexts.flatMap(({ networks }) => Object.keys(networks)).sort(),
    stacks: Object.fromEntries(contexts.flatMap(({ stacks }) => stacks.map(({ key, project }) => [key, project]))),
  };
}

/** Those that pass their test, and the rest. */
function split(
  removal: Removal,
  test: {
    [Part in keyof Removal as Part extends `${infer One}s` ? One : never]: (each: Removal[Part][number]) => boolean;
  },
): [Removal, Removal] {
  const side = (wanted: boolean): Removal => ({
    containers: removal.containers.filter((each) => test.container(each) === wanted),
    networks: removal.networks.filter((each) => test.network(each) === wanted),
    volumes: removal.volumes.filter((each) => test.volume(each) === wanted),
  });
  return [side(true), side(false)];
}

function stillUsed({ contexts, host }: Group, inventory: Inventory): string[] {
  return (["volumes", "networks"] as const).flatMap((kind) => {
    const declared = new Set(contexts.flatMap((context) => Object.keys(context[kind])));
    return contexts.flatMap(({ stacks }) =>
      stacks.flatMap(({ key, [kind]: uses }) =>
        uses
          .filter(({ name }) => {
            const live = inventory[kind].get(name);
            return live && !declared.has(name) && isOurs(live, host.identifier) && !live.labels[PROJECT];
          })
          .map(({ name }) => `${kind.slice(0, -1)} ${name} is not in the manifest, and is kept because ${key} uses it`),
      ),
    );
  });
}

/** Compose names volumes after the project, so a renamed stack starts with empty ones. */
function leftBehind(containers: Container[], inventory: Inventory, { contexts }: Group): string[] {
  const used = new Set(
    contexts.flatMap(({ stacks }) => stacks.flatMap(({ volumes }) => volumes.map(({ name }) => name))),
  );
  const gone = new Set(containers.map(({ project }) => project));
  const left = [...inventory.volumes.values()].filter(
    ({ name, labels }) => labels[PROJECT] && gone.has(labels[PROJECT]) && !used.has(name),
  );
  return [...Map.groupBy(left, ({ labels }) => labels[PROJECT])].map(
    ([project, volumes]) =>
      `project ${project} leaves behind its volumes ${listOf(volumes.map(({ name }) => name))}. ` +
      `If its stack was renamed, set "project.name: ${project}" to go on using them.`,
  );
}
