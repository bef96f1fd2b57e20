import { sourceForNewVolume } from "../backups/restore";
import { usersOf } from "../containers/users";
import { findVolume } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { contextNamed } from "../plan/desired";
import type { SnapshotPlace, VolumePolicy } from "../system/specs";
import { applyVolume } from "../volumes/apply";
import type { Kind } from "./kind";
import { removeVolume } from "./removal";
import { openGeneration } from "./saved-plan";

export interface VolumeSettings extends VolumePolicy {
  snapshots: SnapshotPlace;
}

/** `generation` goes up when the volume is missing, which makes the engine create the `docker.Volume` again. */
export const volume: Kind<VolumeSettings, object, { generation: number }> = {
  noun: "volume",

  carry: ({ generation = 0 }) => ({ generation }),

  openInputs: openGeneration,

  async review({ run, component, planned, host, subject, context, name }, { generation = 0 }) {
    const part = planned.plan.volumes.get(subject);
    const backup = component.backupSources[part?.spec.restoreFromBackup ?? ""];
    if (!part || (part.spec.restoreFromBackup && !backup)) return undefined;
    const { snapshots } = contextNamed(component, context);
    const openBackup =
      backup && (() => sourceForNewVolume(host, backup, name, planned.plan.fills.get(name)?.stored.id));
    return {
      ...part,
      current: part.verb === "use" ? undefined : {},
      inputs: { generation: generation + (["create", "recreate", "move"].includes(part.verb) ? 1 : 0) },
      apply: () =>
        host.exclusively(`volume ${name}`, async () => {
          if (part.verb === "move") await run.moves.begin(planned, context, part);
          else await applyVolume(host, { context, snapshots }, part.spec, { ...component, openBackup });
          if (part.verb === "refill" || part.verb === "move") await planned.noteRestored(name);
          return {};
        }),
    };
  },

  async read(host, { name }) {
    return { losses: (await host.observe()).volumes.has(name) ? [] : ["the volume has gone"] };
  },

  thingOf: ({ name }) => `volume ${name}`,

  async remove(run, host, { name, context, settings }) {
    run.deletions.noteAsked(host, "volume", name);
    if (run.declares(host, "volume", name)) return;
    await run.moves.refuseRemoval(host, { volumes: [name] });
    const live = await findVolume(host.daemon.docker, name);
    if (live && !isOurs(live, host.identifier)) return;
    if (settings.keep) return run.say(`${context}/${name}: the volume is kept, as "destroy: false" asks`);
    // The first observation also removes the helpers that killed runs left, which may hold the volume.
    await host.observe();
    // Containers of ours that the state does not know go in the context's sweep, and the volume after them.
    if ((await usersOf(host, name)).some((user) => isOurs(user, host.identifier))) return;
    const setting = { host, context, snapshots: settings.snapshots, isUp: run.isUp };
    await host.exclusively(`volume ${name}`, () =>
      host.slot(() => removeVolume(name, settings.finalSnapshot, setting)),
    );
  },
};
