import { listOf } from "../changes";
import type { Inventory } from "../docker/inventory";
import { isOurs, PROJECT } from "../docker/labels";
import type { Host } from "../host/host";
import type { RecordReader } from "../host/record";
import { carryOut } from "../removal/apply";
import { describeRemoval, planRemoval, type Removal } from "../removal/plan";
import type { DesiredComponent, DesiredContext, Policies, SnapshotPlace } from "../specs";
import { inspectVolumes } from "../volumes/contents";
import type { Kind, Review } from "./kind";
import { preflight } from "./preflight";
import { type Group, type ObjectKind, Run } from "./run";

type Names = Record<"project" | "volume" | "network", string[]>;

/** What `destroy` removes once the context's other resources are gone. */
export interface Sweep {
  /** Some run applied all of the context. Otherwise other Pulumi stacks may own parts of it, and nothing is swept. */
  whole: boolean;
  /** The targets of `dockform destroy`, in place of everything. */
  only?: Names;
  policies: Policies;
  projects: string[];
  /** Contexts that this Pulumi stack never applied whole. They may be on this daemon too. */
  others: Record<string, Names>;
  snapshots: SnapshotPlace;
}

/** Stands for a context's daemon. Its check is the run's preflight, and its delete is the sweep of a `destroy`. */
export const context: Kind<DesiredComponent, Sweep, object> = {
  prepare: preflight,

  async review({ run, host, context: name, desired: component }, old) {
    const group = run.groups.get(host) as Group;
    const stays = old.daemon === host.daemon.id && old.identifier === host.identifier;
    const sweep = sweepOf(group, name, stays ? old.settings : undefined);
    const review: Review<object> = { changes: [], warnings: [], inputs: { settings: sweep } };
    if (old.applied && !stays) {
      const volumes = listOf(Object.keys(old.settings?.policies.volumes ?? {}), 50) || "none";
      const moved = old.daemon !== host.daemon.id;
      run.left.add(`${old.identifier}/${name}/${old.daemon}`);
      review.warnings?.push(
        moved
          ? `it now leads to another daemon, and is deployed there afresh. The old one is left as it is, with these volumes: ${volumes}`
          : `the identifier was "${old.identifier}". What carries that label is left as it is, with these volumes: ${volumes}`,
      );
    }
    if (component.destroying && group.contexts[0]?.connection.context === name) {
      const [inventory, record] = [await host.observe(), await host.record()];
      const removal = planSweep(inventory, record, host.identifier, sweep, () => false);
      const holdings = await inspectVolumes(
        host,
        removal.volumes.filter((each) => each.finalSnapshot).map((each) => each.name),
      );
      const { changes, warnings } = describeRemoval(name, removal, { inventory, record, holdings });
      return { ...review, notices: changes, warnings };
    }
    return review;
  },

  apply: async () => ({}),

  async remove(run, host, { context: name, settings: sweep }) {
    if (run.declared.has(Run.key(host, "context", host.identifier)) || !(sweep.whole || sweep.only)) return;
    const current = {
      project: sweep.projects,
      volume: Object.keys(sweep.policies.volumes),
      network: Object.keys(sweep.policies.networks),
    };
    const isHeld = (kind: keyof Names, object: string): boolean =>
      run.declared.has(Run.key(host, kind, object)) ||
      (run.retained.has(Run.key(host, kind, object)) && current[kind].includes(object));
    await host.exclusively("sweep", async () => {
      await host.observe();
      const record = await host.record();
      const removal = planSweep(await host.observeAgain(), record, host.identifier, sweep, isHeld);
      await carryOut(removal, { host, context: name, snapshots: sweep.snapshots, isUp: run.isUp, say: run.say });
      // While something stays, the record must stay too: it remembers that the thing is to be kept.
      if (await holdsNothing(host)) await record.remove();
    });
  },
};

function sweepOf({ component, contexts }: Group, name: string, old?: Sweep): Sweep {
  const own = contexts.find(({ connection }) => connection.context === name) as DesiredContext;
  const namesOf = ({ stacks, volumes, networks }: DesiredContext): Names => ({
    project: stacks.map(({ project }) => project),
    volume: Object.keys(volumes),
    network: Object.keys(networks),
  });
  const others = component.contexts.filter(
    ({ whole, connection }) => !whole && connection.context !== name && (!old || connection.context in old.others),
  );
  const stacks = contexts.flatMap((each) => each.stacks);
  const targets = {
    project: stacks.filter(({ selected }) => selected).map(({ project }) => project),
    volume: contexts.flatMap(({ filesets }) => filesets.map(({ volume }) => volume)),
    network: [],
  };
  const merged = <Key extends keyof Policies>(key: Key): Policies[Key] =>
    Object.assign({}, ...contexts.map((each) => each[key]));
  return {
    whole: own.whole || Boolean(old?.whole),
    only: component.destroying && component.partial ? targets : undefined,
    policies: { volumes: merged("volumes"), networks: merged("networks") },
    // A partial run has only guessed the project names of the stacks that it does not select.
    projects: component.partial && old ? old.projects : stacks.map(({ project }) => project),
    others: Object.fromEntries(others.map((each) => [each.connection.context, namesOf(each)])),
    snapshots: own.snapshots,
  };
}

function planSweep(
  inventory: Inventory,
  record: RecordReader,
  identifier: string,
  sweep: Sweep,
  isHeld: (kind: keyof Names & ObjectKind, name: string) => boolean,
): Removal {
  const isSpared = (kind: keyof Names, name = ""): boolean => {
    if (sweep.only) return !sweep.only[kind].includes(name);
    const owner = record.get(
      ({ project: "stacks", volume: "volumes", network: "networks" } as const)[kind],
      name,
    )?.context;
    const isOthers = owner
      ? Object.hasOwn(sweep.others, owner)
      : Object.values(sweep.others).some((names) => names[kind].includes(name));
    return isOthers || isHeld(kind, name);
  };
  const staying = inventory.containers.filter((each) => isOurs(each, identifier) && isSpared("project", each.project));
  return planRemoval(
    inventory,
    record,
    identifier,
    {
      container: ({ project }) => isSpared("project", project),
      network: ({ name, labels }) =>
        isSpared("network", name) ||
        isSpared("project", labels[PROJECT]) ||
        staying.some((each) => name in each.networks),
      volume: (name) => isSpared("volume", name) || staying.some((each) => each.volumes.includes(name)),
    },
    sweep.policies,
  );
}

async function holdsNothing(host: Host): Promise<boolean> {
  const { containers, networks, volumes } = await host.observeAgain();
  return ![...containers, ...networks.values(), ...volumes.values()].some((each) => isOurs(each, host.identifier));
}
