/** Stands for a context's daemon. It sees to a server that the context has left, and its delete is the last sweep of a `destroy`. */

import { releaseInTurn } from "../containers/hold";
import { isOurs } from "../docker/labels";
import type { Host } from "../host/host";
import { contextNamed } from "../plan/desired";
import { splitByThings, type Thing, thingsByKey } from "../plan/owners";
import { destroyPart, type ObjectKind, planSweep, type Sweep, sweepOf } from "../plan/sweep";
import type { UnfinishedPart } from "../plan/unfinished";
import { type Change, listOf } from "../system/changes";
import { kindOf, messageOf } from "../system/errors";
import { type HostHistory, unfinishedOldServer } from "./former-host";
import type { Kind } from "./kind";
import { planNewHost, warningsWithoutHost } from "./new-host";
import { NOT_IN_STATE } from "./orphans";
import { carryOut } from "./removal";
import type { Run } from "./run";
import type { Stored } from "./stored";

export const context: Kind<Sweep, HostHistory, HostHistory> = {
  carry: ({ hostIsOutput, formerHost }) => ({ hostIsOutput, formerHost }),

  openInputs: () => ["hostIsOutput", "formerHost"],

  warnUnchecked: warningsWithoutHost,

  async review(resource, old) {
    const { run, component, planned, host, context: name } = resource;
    const newHost = await planNewHost(resource, old);
    const stays = host.isKnownAs(old.daemon) && old.identifier === host.identifier;
    const sweep = sweepOf(component, planned.desired, name, stays ? old.settings : undefined);
    const isFirst = planned.desired.contexts[0]?.name === name;
    if (component.destroying && isFirst) {
      const outputs = { identifier: host.identifier, context: name, settings: sweep, owner: null } as Stored<Sweep>;
      const { part } = destroyPart(planned.desired, planned.observed);
      return { ...part, apply: () => clearHost(run, host, outputs).then(() => ({})) };
    }
    const unfinished = isFirst ? planned.plan.unfinished : undefined;
    const newId: Change = { subject: name, action: "update", text: "note its daemon's new ID in Pulumi's state" };
    return {
      changes: [...(unfinished?.changes ?? []), ...(newHost?.changes ?? [])],
      recordIsBehind: unfinished?.recordIsBehind,
      notices: stays && old.daemon !== host.daemon.id ? [newId] : undefined,
      warnings: [
        ...(isFirst ? planned.plan.ownership.warnings : []),
        ...(unfinished?.warnings ?? []),
        ...(newHost?.warnings ?? (old.applied && !stays ? [whatIsLeft(old, host)] : [])),
      ],
      inputs: {
        settings: sweep,
        hostIsOutput: contextNamed(component, name).hostIsOutput || undefined,
        // A secret that a saved plan has left open must not be missing.
        formerHost: newHost?.formerHost ?? (run.options.followsSavedPlan?.() ? false : undefined),
      },
      async apply() {
        if (unfinished) await finishForKilledRuns(host, unfinished);
        await newHost?.apply();
        return {};
      },
    };
  },

  async remove(run, host, outputs) {
    if (run.plannedFor(host)) return;
    const old = await unfinishedOldServer(run, host, outputs);
    if (old) {
      run.deletions.extendTo(old, host);
      await old.daemon.watch(() => run.hosts.whileLocked(old, () => clearHost(run, old, outputs)));
      await (await host.record()).set("newHosts", outputs.context, undefined);
    }
    await clearHost(run, host, outputs);
  },
};

/** A container that does not start is only a warning, since this deploy may be what mends it. */
async function finishForKilledRuns(host: Host, { releases, takenBack }: UnfinishedPart): Promise<void> {
  const record = await host.record();
  await record.mend();
  await Promise.all(takenBack.map((volume) => record.set("movedAway", volume, undefined)));
  for (const volume of releases) {
    await releaseInTurn(host, volume).catch((error: unknown) =>
      kindOf(error) === "tool" ? host.warn(messageOf(error)) : Promise.reject(error),
    );
  }
}

function clearHost(run: Run, host: Host, outputs: Stored<Sweep>): Promise<void> {
  return host.exclusively("sweep", async () => {
    const record = await host.record();
    const { ownIds, others } = run.identity.splitOwners(record, outputs);
    const ofOthers = others.flatMap(({ things }) => things);
    const isTakenOver = others.length > 0 && ownIds.length === 0;
    const sweeps = (outputs.settings.whole || outputs.settings.only) && !isTakenOver;
    if (sweeps) await sweepHost(run, host, outputs, ofOthers);
    await Promise.all(ownIds.map((id) => record.set("owners", id, undefined)));
    // While something stays, the record must stay too: it remembers that the thing is to be kept.
    if (sweeps && (await holdsNothing(host))) await record.remove();
  });
}

async function sweepHost(
  run: Run,
  host: Host,
  { context, settings: sweep, owner }: Stored<Sweep>,
  ofOthers: Thing[],
): Promise<void> {
  const { volumes, networks } = sweep.policies;
  const inManifest = { project: sweep.projects, volume: Object.keys(volumes), network: Object.keys(networks) };
  const isHeld = (kind: ObjectKind, object: string): boolean =>
    run.deletions.isRetained(host, kind, object) && inManifest[kind].includes(object);
  // The first observation also removes the helpers that killed runs left.
  await host.observe();
  const all = planSweep(await host.observeAgain(), await host.record(), host.identifier, sweep, isHeld);
  const [, removal] = splitByThings(all, ofOthers);

  const inState = Object.entries(inManifest).flatMap(([kind, names]) => names.map((name) => `${kind} ${name}`));
  const uncounted = new Set(thingsByKey(splitByThings(removal, inState)[1]).values());
  if (owner !== null && uncounted.size > 0)
    host.warn(`${context}: remove ${listOf([...uncounted], 20)}. ${NOT_IN_STATE}`);
  await carryOut(removal, { host, context, snapshots: sweep.snapshots, isUp: run.isUp });
}

function whatIsLeft(old: Partial<Stored<Sweep>>, host: Host): string {
  const volumes = listOf(Object.keys(old.settings?.policies.volumes ?? {}), 50) || "none";
  const cause = host.isKnownAs(old.daemon)
    ? `the identifier was "${old.identifier}". What carries that label`
    : "it now leads to another daemon, and is deployed there afresh. The old one";
  return `${cause} is left as it is, with these volumes: ${volumes}`;
}

async function holdsNothing(host: Host): Promise<boolean> {
  const { containers, networks, volumes } = await host.observeAgain();
  return ![...containers, ...networks.values(), ...volumes.values()].some((each) => isOurs(each, host.identifier));
}
