import { syncFileset } from "../filesets/sync";
import type { Kind } from "./kind";

/** Deleting a fileset leaves its files; they go with their volume. */
export const fileset: Kind<object, object> = {
  noun: "fileset",

  async review({ planned, host, subject }) {
    const part = planned.plan.filesets.get(subject);
    if (!part) return undefined;
    const { desired } = part;
    return {
      ...part,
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
