/**
 * Removes what carries our label and is not in the manifest. What Pulumi's state knows is only announced here, and left
 * to the engine's delete, so that `protect` and `retainOnDelete` hold.
 */

import type { Container } from "../docker/inventory";
import { PROJECT } from "../docker/labels";
import type { RecordReader } from "../host/record";
import { type DesiredContext, type DesiredHost, stacksOf } from "../plan/desired";
import { type Removal, splitRemoval } from "../plan/removal";
import type { Change } from "../system/changes";
import type { Kind } from "./kind";
import { carryOut } from "./removal";

/** The objects that have a resource of their own. Stacks are `key: project`. */
export interface Tracked {
  volumes: string[];
  networks: string[];
  stacks: Record<string, string>;
}

export const NOT_IN_STATE = "Pulumi's state does not have it, so its counts leave this out.";

const NOTHING_TRACKED: Tracked = { volumes: [], networks: [], stacks: {} };

export const orphans: Kind<Tracked, object, { tracked: Tracked }> = {
  // A partial run drops from the state what has left the manifest, without deleting it.
  carry({ tracked = NOTHING_TRACKED }, component) {
    if (!component?.partial) return { tracked };
    const now = trackedOf(component);
    return {
      tracked: {
        volumes: tracked.volumes.filter((name) => now.volumes.includes(name)),
        networks: tracked.networks.filter((name) => now.networks.includes(name)),
        stacks: Object.fromEntries(Object.entries(tracked.stacks).filter(([key]) => key in now.stacks)),
      },
    };
  },

  openInputs: () => ["tracked"],

  async review({ run, planned, host, context }, old) {
    const { desired, observed, plan } = planned;
    const now = trackedOf(desired);
    const part = plan.orphans;
    if (part?.context !== context) {
      return { changes: [], warnings: [], inputs: { settings: now, tracked: now }, apply: async () => ({}) };
    }

    const before = (host.isKnownAs(old.daemon) && old.tracked) || NOTHING_TRACKED;
    const engines = keysInState(part.found, before, now);
    const [deleted, own] = splitRemoval(part.removal, (key) => engines.has(key));
    const isTheEngines = ({ removes = [] }: Change): boolean => removes.some((key) => engines.has(key));
    const { snapshots } = desired.contexts[0] as DesiredContext;
    const changes = part.changes.filter((change) => !isTheEngines(change));
    const uncounted = desired.pulumiStack ? changes : [];
    const notices = part.changes.filter(isTheEngines);
    const mayStay = notices.length > 0 && run.options.mayLeaveOut() ? notices.map(({ subject }) => subject) : [];
    return {
      changes: desired.pulumiStack ? [] : changes,
      announced: uncounted,
      notices,
      warnings: [
        ...uncounted.map(({ subject, text }) => `${subject.slice(subject.indexOf("/") + 1)}: ${text}. ${NOT_IN_STATE}`),
        ...[...new Set(mayStay)].map((subject) => `if this run leaves ${subject} out, it is not removed`),
        ...part.warnings,
      ],
      inputs: {
        settings: now,
        tracked: stillTracked(splitRemoval(part.found, (key) => engines.has(key))[0], before, now),
      },
      async apply() {
        const holders = holdersOf(own, deleted, observed.record);
        await run.refuseProtected(planned, holders);
        const containers = [...own.containers, ...(holders.length > 0 && run.options.mayLeaveOut() ? [] : holders)];
        await run.moves.refuseRemoval(host, {
          volumes: own.volumes.map(({ name }) => name),
          projects: containers.map(({ project }) => project),
        });
        await carryOut({ ...own, containers }, { host, context, snapshots, isUp: true });
        return {};
      },
    };
  },

  async remove(run, host, { settings }) {
    run.deletions.expect(host, "volume", settings.volumes);
    run.deletions.expect(host, "network", settings.networks);
    run.deletions.expect(host, "project", Object.values(settings.stacks));
  },
};

function trackedOf(desired: DesiredHost): Tracked {
  return {
    volumes: desired.contexts.flatMap(({ volumes }) => Object.keys(volumes)).sort(),
    networks: desired.contexts.flatMap(({ networks }) => Object.keys(networks)).sort(),
    stacks: Object.fromEntries(stacksOf(desired).map(({ key, project }) => [key, project])),
  };
}

function goneStacks(before: Tracked, now: Tracked): [key: string, project: string][] {
  return Object.entries(before.stacks).filter(([key]) => !(key in now.stacks));
}

/** The keys of the orphans that still have a resource in the state. */
function keysInState({ containers, networks, volumes }: Removal, before: Tracked, now: Tracked): Set<string> {
  const projects = new Set<string | undefined>(goneStacks(before, now).map(([, project]) => project));
  return new Set([
    ...containers.filter(({ project }) => projects.has(project)).map(({ id }) => `container ${id}`),
    ...networks
      .filter(({ name, labels }) => before.networks.includes(name) || projects.has(labels[PROJECT]))
      .map(({ name }) => `network ${name}`),
    ...volumes.filter(({ name }) => before.volumes.includes(name)).map(({ name }) => `volume ${name}`),
  ]);
}

/** The engine's deletes may yet fail or be refused, so what they are for stays tracked while the host has it. */
function stillTracked(engines: Removal, before: Tracked, now: Tracked): Tracked {
  const running = new Set(engines.containers.map(({ project }) => project));
  return {
    volumes: [...now.volumes, ...engines.volumes.map(({ name }) => name)],
    networks: [...now.networks, ...engines.networks.map(({ name }) => name)],
    stacks: {
      ...now.stacks,
      ...Object.fromEntries(goneStacks(before, now).filter(([, project]) => running.has(project))),
    },
  };
}

/** The engine deletes last, but a stack that it will delete may hold one of our orphans now. */
function holdersOf(own: Removal, deleted: Removal, record: RecordReader): Container[] {
  const holds = ({ volumes, networks }: Container): boolean =>
    own.volumes.some(({ name }) => volumes.includes(name)) || own.networks.some(({ name }) => name in networks);
  return deleted.containers.filter((each) => holds(each) && !record.get("stacks", each.project ?? "")?.guarded);
}
