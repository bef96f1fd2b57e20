import { attachedTo, findNetwork, listContainers } from "../docker/inventory";
import { isOurs, onlyOurs } from "../docker/labels";
import { applyNetwork } from "../networks/apply";
import type { StackPlace } from "../networks/restart";
import { stacksOf } from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import { getOrCreate } from "../system/maps";
import type { Kind } from "./kind";
import { removeNetwork } from "./removal";
import { openGeneration } from "./saved-plan";

export interface NetworkOutputs {
  /** The live network's ID; empty when the `docker.Network` is to create it, and unknown while we are to. */
  existingId: string;
}

/** `generation` goes up when the network is missing, which makes the engine create the `docker.Network` again. */
export const network: Kind<{ keep: boolean }, NetworkOutputs, { generation: number }> = {
  noun: "network",

  carry: ({ generation = 0 }) => ({ generation }),

  openInputs: (old, component) => ["existingId", ...openGeneration(old, component)],

  async review({ component: { usesDockerPlugin }, planned, host, subject, context, name }, { generation = 0 }) {
    const part = planned.plan.networks.get(subject);
    if (!part) return undefined;
    const current = part.id === undefined ? undefined : { existingId: part.id };
    const isLeftToPlugin = part.isNew && usesDockerPlugin;
    return {
      ...part,
      current,
      inputs: isLeftToPlugin ? { generation: generation + 1, existingId: "" } : { generation, ...current },
      // What the plugin created has no ID among our outputs, and needs none.
      isStale: ({ existingId }) => existingId !== part.id && !(usesDockerPlugin && existingId === ""),
      apply: () =>
        host.exclusively(`network ${name}`, async () => ({
          existingId: await applyNetwork(host, context, part.spec, usesDockerPlugin, placesOf(planned)),
        })),
    };
  },

  async read(host, { name, existingId }) {
    const live = (await host.observe()).networks.get(name);
    return { renewed: { existingId: existingId && (live?.id ?? "") }, losses: live ? [] : ["the network has gone"] };
  },

  thingOf: ({ name }) => `network ${name}`,

  async remove(run, host, { name, settings }) {
    run.deletions.noteAsked(host, "network", name);
    if (run.declares(host, "network", name) || settings.keep) return;
    const { docker } = host.daemon;
    const live = await findNetwork(docker, name);
    if (!live) return (await host.record()).set("networks", name, undefined);
    // Containers of ours that the state does not know go in the context's sweep, and the network after them.
    const users = attachedTo(name, await listContainers(docker, { network: [name] }));
    if (isOurs(live, host.identifier) && onlyOurs(users, host.identifier).length === 0) await removeNetwork(host, live);
  },
};

function placesOf({ desired, plan }: PlannedHost): Map<string, StackPlace> {
  const stacks = new Map(stacksOf(desired).map((stack) => [stack.key, stack]));
  const ranks = new Map<string, number>();
  const rankOf = (key: string): number =>
    getOrCreate(
      ranks,
      key,
      () => 1 + Math.max(-1, ...(stacks.get(key)?.after ?? []).filter((other) => stacks.has(other)).map(rankOf)),
    );
  const places = [...stacks.values()].map(({ key, project, desired: stack }): [string, StackPlace] => {
    const hasSteps = Boolean(plan.stacks.get(key)?.plan.steps.length);
    return [project, { rank: rankOf(key), wait: stack?.wait ?? 0, hasSteps }];
  });
  return new Map(places);
}
