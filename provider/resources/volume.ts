import { type Change, listOf } from "../changes";
import { same } from "../digest";
import { isActive, toVolume } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { withShell } from "../docker/shell";
import { DockformError, messageOf, tolerating } from "../errors";
import { removeVolume } from "../removal/apply";
import { mask } from "../secrets/masking";
import { replaceContents } from "../snapshots/restore";
import { usersOf } from "../snapshots/users";
import { resolveArchive, verifyArchive } from "../snapshots/verify";
import type { SnapshotPlace, VolumePolicy, VolumeSpec } from "../specs";
import { shownPath } from "../system/text";
import { planVolume, volumeEntry } from "../volumes/plan";
import type { Kind } from "./kind";
import { forgetContents } from "./preflight";
import { Run } from "./run";

export interface DesiredVolume {
  spec: VolumeSpec;
  /** A `docker.Volume` follows, and creates it. */
  usesDockerPlugin: boolean;
}

export interface VolumeSettings extends VolumePolicy {
  snapshots: SnapshotPlace;
}

/** `generation` goes up when the volume is missing, which makes the engine create the `docker.Volume` again. */
export const volume: Kind<DesiredVolume, VolumeSettings, object, { generation: number }> = {
  noun: "volume",

  carry: ({ generation = 0 }) => ({ generation }),

  async review({ run, host, subject, context, name, desired: { spec } }, { generation = 0 }) {
    run.declared.add(Run.key(host, "volume", name));
    const entry = (await host.record()).get("volumes", name);
    const plan = planVolume(spec, (await host.observe()).volumes.get(name), entry, host.identifier);
    const inputs = { generation: generation + (plan === "create" ? 1 : 0) };
    const change = (action: Change["action"], text: string) => ({ changes: [{ subject, action, text }], inputs });
    const source = (): string => shownPath(resolveArchive(spec.restoreFrom as string));
    if (plan === "create")
      return change("create", spec.restoreFrom ? `create volume, and fill it from ${source()}` : "create volume");
    if (plan === "refill") return change("update", `fill volume again from ${source()}: the last fill was cut short`);
    if (plan === "use") return { changes: [], warnings: unlabelled("volume"), inputs };
    if (!entry) return change("adopt", "adopt volume");
    const differences = policyChanges(entry, spec);
    if (differences) return change("update", differences);
    // Contexts that share a daemon may both declare it, and either name will do.
    const owner = run.groups.get(host)?.contexts.some(({ connection }) => connection.context === entry.context)
      ? entry.context
      : context;
    return { changes: [], pending: !same(entry, volumeEntry(spec, owner)), current: {}, inputs };
  },

  apply: ({ run, host, context, name, desired: { spec, usesDockerPlugin } }) =>
    host.exclusively(`volume ${name}`, async () => {
      const { docker } = host.daemon;
      const record = await host.record();
      const live = await tolerating([404], docker.getVolume(name).inspect());
      const plan = planVolume(spec, live && toVolume(live), record.get("volumes", name), host.identifier);
      const entry = volumeEntry(spec, context);
      const archive =
        spec.restoreFrom && (plan === "create" || plan === "refill")
          ? await verifyArchive(spec.restoreFrom)
          : undefined;
      const running = plan === "refill" ? (await usersOf(host, name)).filter(isActive) : [];
      if (running.length > 0) {
        const users = listOf(running.map((user) => user.name));
        throw new DockformError(
          "other",
          `volume ${name} must be emptied and filled again, but ${users} uses it. Stop that first.`,
        );
      }
      const done = record.get("restores", name)?.done;
      if (plan === "create")
        await Promise.all([
          record.set("restores", name, done && { done }),
          record.set("filesets", name, undefined),
          record.set("volumes", name, { ...entry, unfilled: archive && true }),
        ]);
      if (plan === "create" && (archive || !usesDockerPlugin)) {
        const creation = {
          Name: name,
          Driver: spec.driver,
          DriverOpts: spec.driverOpts,
          Labels: { [IDENTIFIER]: host.identifier },
        };
        await docker.createVolume(creation).catch((error: unknown) => {
          throw new DockformError("tool", `cannot create volume ${name}: ${mask(messageOf(error))}`, error);
        });
      }
      if (archive) {
        await withShell(host.daemon, [{ volume: name }], (shell) =>
          replaceContents(shell, name, archive, host.daemon.signal),
        );
        forgetContents(run, host, name);
      }
      if (plan !== "use") await record.set("volumes", name, entry);
      return {};
    }),

  async remove(run, host, { name, context, settings }) {
    const key = Run.key(host, "volume", name);
    run.retained.delete(key);
    if (run.declared.has(key)) return;
    const live = await tolerating([404], host.daemon.docker.getVolume(name).inspect());
    if (live && !isOurs(toVolume(live), host.identifier)) return;
    if (settings.keep) return run.say(`${context}/${name}: the volume is kept, as "destroy: false" asks`);
    await host.observe();
    // Containers of ours that the state does not know go in the context's sweep, and the volume after them.
    if ((await usersOf(host, name)).some((user) => isOurs(user, host.identifier))) return;
    const setting = { host, context, snapshots: settings.snapshots, isUp: run.isUp, say: run.say };
    await host.exclusively(`volume ${name}`, () =>
      host.slot(() => removeVolume(name, settings.finalSnapshot, setting)),
    );
  },
};

export function unlabelled(noun: string): string[] {
  return [`the ${noun} exists without our label: it is used as it is, and never removed`];
}

export function policyChanges(old: Partial<VolumePolicy>, now: Partial<VolumePolicy>): string {
  return [
    ...(old.keep === now.keep ? [] : [`destroy ${!old.keep} -> ${!now.keep}`]),
    ...(old.finalSnapshot === now.finalSnapshot ? [] : [`final_snapshot ${old.finalSnapshot} -> ${now.finalSnapshot}`]),
  ].join(", ");
}
