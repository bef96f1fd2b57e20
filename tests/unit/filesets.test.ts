import { expect, test } from "vitest";
import { planFileset } from "../../provider/filesets/plan";

/** The plan for an empty source, where an earlier sync has put these files into the volume. */
function planWithout(...paths: string[]) {
  const stat = (type) => ({ type, mode: 0o644, uid: 0, gid: 0, size: 1, changed: "" });
  return planFileset({ volume: "v", onDrift: "keep" }, [], {
    index: paths.map((path) => ({ path, size: 1, sha256: "" })),
    stats: new Map([["sub", stat("folder")], ...paths.map((path) => [path, stat("file")])]),
    edited: new Set(),
    accounts: { users: new Map(), groups: new Map() },
  });
}

test("the Finder's files that an earlier release synced are deleted, and only other files restart a service", () => {
  const finders = [".DS_Store", "sub/.DS_Store"];
  expect(planWithout(...finders)).toMatchObject({ deletions: finders, disturbs: false });
  expect(planWithout(...finders, "my.DS_Store").disturbs).toBe(true);
});
