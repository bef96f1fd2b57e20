import { syncFileset } from "../filesets/sync";
import type { Kind } from "./kind";

const STACK_LEFT_OUT =
  "if this run leaves a service's stack out, that service is not restarted or reloaded until its stack runs";

/** Deleting a fileset leaves its files; they go with their volume. */
export const fileset: Kind<object, object> = {
  noun: "fileset",

  async review({ run, planned, host, subject }) {
    const part = planned.plan.filesets.get(subject);
    if (!part) return undefined;
    const { desired } = part;
    const mayKeepOldFiles = Object.keys(part.owes).length > 0 && run.options.mayLeaveOut();
    return {
      ...part,
      warnings: [...part.warnings, ...(mayKeepOldFiles ? [STACK_LEFT_OUT] : [])],
      current: {},
      async apply() {
        await host.exclusively(`volume ${desired.spec.volume}`, () =>
          host.slot(() => syncFileset(host, desired, part.keptFor)),
        );
        return {};
      },
    };
  },
};
