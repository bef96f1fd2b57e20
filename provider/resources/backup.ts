import { applyScheduler, removeScheduler } from "../backups/scheduler";
import type { Kind } from "./kind";

/** Stands for a backup's scheduler. Deleting it never touches the repository. */
export const backup: Kind<object, object> = {
  async review({ planned, host, subject }) {
    const part = planned.plan.backups.get(subject);
    if (!part) return undefined;
    const apply = async (): Promise<object> => {
      await applyScheduler(host, part.desired);
      await (await host.record()).set("coverage", part.desired.spec.name, part.coverage);
      return {};
    };
    return { ...part, current: {}, apply };
  },

  thingOf: ({ name }) => `backup ${name}`,

  async remove(run, host, { name }) {
    const isDeclared = run
      .plannedFor(host)
      ?.desired.contexts.some(({ backups }) => backups.some((each) => each.name === name));
    if (!isDeclared) await removeScheduler(host, name);
  },
};
