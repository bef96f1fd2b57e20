import { type Change, listOf } from "../changes";
import { withFollowers } from "../containers/order";
import { recordedRules } from "../containers/recorded-rules";
import { mountPoint } from "../docker/helper";
import { isActive } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import { withShell } from "../docker/shell";
import { DockformError } from "../errors";
import { planFileset } from "../filesets/plan";
import { type Contents, statPaths } from "../filesets/probe";
import { type DesiredFileset, syncFileset, targetsOf } from "../filesets/sync";
import type { Host } from "../host/host";
import type { Kind } from "./kind";
import { contentsOf } from "./preflight";

/** Deleting a fileset leaves its files; they go with their volume. */
export const fileset: Kind<DesiredFileset, object, object> = {
  noun: "fileset",

  async review({ run, host, subject, desired }) {
    const { spec, files } = desired;
    const inventory = await host.observe();
    const [known] = (await contentsOf(run, host, [spec.volume], inventory)) as [Contents];
    const contents = inventory.volumes.has(spec.volume) ? await withNewPaths(host, desired, known) : known;
    const entry = (await host.record()).get("filesets", spec.volume);
    const owner = inventory.volumes.get(spec.volume)?.labels[IDENTIFIER] ?? host.identifier;
    if (owner !== host.identifier && contents.index && !entry) {
      throw new DockformError(
        "input",
        `volume ${spec.volume} holds a fileset of the identifier "${owner}". Give this one its own "target_volume".`,
      );
    }
    const { actions, disturbs, deletions, warnings } = planFileset(spec, files, contents, entry);
    if (actions.length === 0) {
      const changes: Change[] = entry ? [] : [{ subject, action: "adopt", text: "adopt fileset, uploading nothing" }];
      return { changes, warnings, current: {} };
    }
    const direct = disturbs ? targetsOf(desired, inventory.containers, host.identifier) : [];
    const targets = spec.cold
      ? withFollowers(direct, inventory.containers, recordedRules(await host.record()))
      : direct;
    for (const target of targets) run.expected[target.id] = spec.cold && isActive(target) ? "wait" : "restart";
    const services = listOf([...new Set(targets.map(({ service }) => service as string))], 20);
    const restarts = services && `; ${spec.cold ? "stop and start" : "restart"} ${services}`;
    const removes = deletions.map((path) => `file ${spec.volume}/${path}`);
    return {
      changes: [
        { subject, action: contents.index ? "update" : "create", text: actions.join(", ") + restarts, removes },
      ],
      warnings,
    };
  },

  async apply({ host, desired }) {
    await host.exclusively(`volume ${desired.spec.volume}`, () => host.slot(() => syncFileset(host, desired)));
    return {};
  },
};

/** The run's one look at the volume covers what the index lists. The application may have files where new ones go. */
async function withNewPaths(
  host: Host,
  { spec: { volume }, files }: DesiredFileset,
  known: Contents,
): Promise<Contents> {
  const root = `${mountPoint(volume)}/`;
  const indexed = new Set(known.index?.map(({ path }) => path));
  const added = files.filter(({ path }) => !indexed.has(path)).map(({ path }) => root + path);
  if (added.length === 0) return known;
  const found = await withShell(host.daemon, [{ volume, readOnly: true }], (shell) => statPaths(shell, added));
  return {
    ...known,
    stats: new Map([...known.stats, ...[...found].map(([path, stat]) => [path.slice(root.length), stat] as const)]),
  };
}
