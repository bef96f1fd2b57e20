import { type Change, listOf } from "../changes";
import { isActive } from "../docker/inventory";
import { planFileset } from "../filesets/plan";
import type { Contents } from "../filesets/probe";
import { type DesiredFileset, syncFileset, targetsOf } from "../filesets/sync";
import type { Kind } from "./kind";
import { contentsOf } from "./preflight";

/** Deleting a fileset leaves its files; they go with their volume. */
export const fileset: Kind<DesiredFileset, object, object> = {
  noun: "fileset",

  async review({ run, host, subject, desired }) {
    const { spec, files } = desired;
    const inventory = await host.observe();
    const [contents] = (await contentsOf(run, host, [spec.volume], inventory)) as [Contents];
    const entry = (await host.record()).get("filesets", spec.volume);
    const { actions, disturbs, deletions, warnings } = planFileset(spec, files, contents, entry);
    if (actions.length === 0) {
      const changes: Change[] = entry ? [] : [{ subject, action: "adopt", text: "adopt fileset, uploading nothing" }];
      return { changes, warnings, current: {} };
    }
    const targets = disturbs ? targetsOf(desired, inventory.containers, host.identifier) : [];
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
