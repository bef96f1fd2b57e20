/** A declared network's part of the host's plan. It is pure. */

import { withFollowers } from "../containers/order";
import { recordedRules } from "../containers/recorded-rules";
import { attachedTo, isActive } from "../docker/inventory";
import { notOurs, type Place, policyChanges } from "../host/place";
import { type Change, count, type Part } from "../system/changes";
import { same } from "../system/digest";
import type { NetworkSpec } from "../system/specs";
import { type NetworkPlan, networkEntry, planNetwork } from "./plan";

export interface NetworkPart extends Part {
  spec: NetworkSpec;
  verb: NetworkPlan["verb"];
  /** The live network's ID, if that network stays. */
  id?: string;
  /** It is missing, and no container waits to rejoin it, so the docker plugin can create it. */
  isNew?: boolean;
}

export function planNetworkPart(spec: NetworkSpec, place: Place, swarm: boolean): NetworkPart {
  const { identifier, context, inventory, record } = place;
  const live = inventory.networks.get(spec.name);
  const entry = record.get("networks", spec.name);
  const plan = planNetwork(spec, { live, entry, identifier, swarm });
  const id = plan.verb === "recreate" ? undefined : live?.id;
  const unchanged: NetworkPart = { spec, verb: plan.verb, id, changes: [], warnings: [] };
  const change = (action: Change["action"], text: string): NetworkPart => ({
    ...unchanged,
    changes: [{ subject: `${context}/${spec.name}`, action, text }],
  });

  if (plan.verb === "recreate") {
    const attached = attachedTo(spec.name, inventory.containers);
    const running = plan.movesAddresses ? attached.filter(isActive) : [];
    const restarting = withFollowers(running, inventory.containers, recordedRules(record));
    return {
      ...change("update", `recreate: ${plan.differences.join(", ")}; ${reconnecting(attached.length)}`),
      restarts: { words: "addresses change, so restart", names: restarting.map(({ id, name }) => [id, name]) },
    };
  }
  if (plan.verb === "use" && live) return { ...unchanged, warnings: notOurs("network", live) };
  if (entry?.rejoin) return change("update", `finish the recreation: ${reconnecting(entry.rejoin.attachments.length)}`);
  if (!live) return { ...change("create", "create network"), isNew: true };
  if (!entry) return change("adopt", "adopt network");
  const differences = policyChanges(entry, spec);
  if (differences) return change("update", differences);
  const isCurrent =
    same(entry.declared, networkEntry(spec, context).declared) && place.contexts.includes(entry.context);
  return { ...unchanged, recordIsBehind: !isCurrent };
}

function reconnecting(amount: number): string {
  return `${count(amount, "container")} ${amount === 1 ? "reconnects" : "reconnect"}`;
}
