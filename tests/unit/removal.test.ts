import fc from "fast-check";
import { expect, test } from "vitest";
import { NO_POLICIES, planRemoval } from "../../provider/plan/removal";

const labels = fc.dictionary(
  fc.constantFrom("io.dockform.identifier", "io.dockform.record", "com.docker.compose.project"),
  fc.constantFrom("shop", "Shop", "shop2", ""),
);
const objects = fc.uniqueArray(
  fc.record({ name: fc.constantFrom("a", "b", "shop", "constructor", "__proto__"), labels }),
  { selector: ({ name }) => name },
);

test("a removal has exactly what carries our label and is neither wanted nor kept", () => {
  const property = fc.property(
    objects,
    objects,
    objects,
    fc.func(fc.boolean()),
    fc.func(fc.boolean()),
    (containers, networks, volumes, wanted, kept) => {
      const byName = (all) => new Map(all.map((each) => [each.name, each]));
      const removal = planRemoval(
        { containers, networks: byName(networks), volumes: byName(volumes), images: new Map() },
        { get: (_, name) => ({ keep: kept(name) }), all: () => [] },
        "shop",
        { container: ({ name }) => wanted(name), network: ({ name }) => wanted(name), volume: (name) => wanted(name) },
        NO_POLICIES,
      );
      const names = (all) => all.map(({ name }) => name);
      const doomed = (all) =>
        names(all.filter((each) => each.labels["io.dockform.identifier"] === "shop" && !wanted(each.name)));
      expect(names(removal.containers)).toEqual(doomed(containers));
      expect(names(removal.networks)).toEqual(doomed(networks).filter((name) => !kept(name)));
      expect(names(removal.volumes)).toEqual(doomed(volumes).filter((name) => !kept(name)));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});
