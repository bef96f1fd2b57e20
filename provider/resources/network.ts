import { type Change, count } from "../changes";
import { same } from "../digest";
import { listContainers, listNetworks } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { applyNetwork, attachedTo, networkEntry } from "../networks/apply";
import { planNetwork } from "../networks/plan";
import { removeNetwork } from "../removal/apply";
import type { NetworkSpec } from "../specs";
import type { Kind, Review } from "./kind";
import { Run } from "./run";
import { policyChanges, unlabelled } from "./volume";

export interface DesiredNetwork {
  spec: NetworkSpec;
  /** A `docker.Network` follows. It creates a network that is missing, and imports any other. */
  usesDockerPlugin: boolean;
}

export interface NetworkOutputs {
  /** The live network's ID; empty when the `docker.Network` is to create it, and unknown while we are to. */
  existingId: string;
}

/** `generation` goes up when the network is missing, which makes the engine create the `docker.Network` again. */
export const network: Kind<DesiredNetwork, { keep: boolean }, NetworkOutputs, { generation: number }> = {
  noun: "network",

  carry: ({ generation = 0 }) => ({ generation }),

  async review({ run, host, subject, context, name, desired: { spec, usesDockerPlugin } }, { generation = 0 }) {
    run.declared.add(Run.key(host, "network", name));
    const inventory = await host.observe();
    const live = inventory.networks.get(name);
    const entry = (await host.record()).get("networks", name);
    const plan = planNetwork(spec, { live, entry, identifier: host.identifier, swarm: host.daemon.swarm });
    const change = (action: Change["action"], text: string, inputs: object = {}): Review<NetworkOutputs> => ({
      changes: [{ subject, action, text }],
      inputs: { generation, ...inputs },
    });
    const reconnects = (amount: number): string =>
      `${count(amount, "container")} ${amount === 1 ? "reconnects" : "reconnect"}`;
    const owed = entry?.rejoin && `finish the recreation: ${reconnects(entry.rejoin.attachments.length)}`;

    if (plan.verb === "recreate") {
      return change(
        "update",
        `recreate: ${plan.differences.join(", ")}; ${reconnects(attachedTo(name, inventory.containers).length)}`,
      );
    }
    if (!live) {
      if (owed) return change("update", owed);
      return change("create", "create network", usesDockerPlugin ? { generation: generation + 1, existingId: "" } : {});
    }
    const current = { existingId: live.id };
    if (plan.verb === "rejoin" && owed) return change("update", owed, current);
    // What the plugin created has no ID among our outputs, and needs none.
    const isStale = ({ existingId }: Partial<NetworkOutputs>): boolean =>
      existingId !== live.id && !(usesDockerPlugin && existingId === "");
    const unchanged = { changes: [], current, isStale, inputs: { generation, ...current } };
    if (plan.verb === "use") return { ...unchanged, warnings: unlabelled("network") };
    if (!entry) return change("adopt", "adopt network", current);
    const differences = policyChanges({ keep: entry.keep }, { keep: spec.keep });
    if (differences) return change("update", differences, current);
    const isOwned = run.groups.get(host)?.contexts.some(({ connection }) => connection.context === entry.context);
    return { ...unchanged, pending: !same(entry.declared, networkEntry(spec, context).declared) || isOwned === false };
  },

  apply: ({ host, context, name, desired: { spec, usesDockerPlugin } }) =>
    host.exclusively(`network ${name}`, async () => ({
      existingId: await applyNetwork(host, context, spec, usesDockerPlugin),
    })),

  async read(host, { name, existingId }) {
    return { existingId: existingId && ((await listNetworks(host.daemon.docker)).get(name)?.id ?? "") };
  },

  async remove(run, host, { name, settings }) {
    const key = Run.key(host, "network", name);
    run.retained.delete(key);
    if (run.declared.has(key) || settings.keep) return;
    const { docker } = host.daemon;
    const live = (await listNetworks(docker)).get(name);
    if (!live) return (await host.record()).set("networks", name, undefined);
    // Containers of ours that the state does not know go in the context's sweep, and the network after them.
    const users = attachedTo(name, await listContainers(docker, {}));
    if (isOurs(live, host.identifier) && !users.some((user) => isOurs(user, host.identifier)))
      await removeNetwork(host, live);
  },
};
