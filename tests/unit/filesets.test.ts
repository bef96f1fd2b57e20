import { expect, test } from "vitest";
import { permissionDigests } from "../../provider/filesets/permissions";
import { planFileset } from "../../provider/filesets/plan";

const fileAt = (path, more = {}) => ({ path, size: 1, sha256: "", mode: 0o644, umask: 0o022, ...more });

/** The plan for a volume into which an earlier sync has put these paths, with this mode. */
function plan(files, paths, mode = 0o644, entry = undefined) {
  const stat = (type) => ({ type, mode, uid: 0, gid: 0, size: 1, changed: "" });
  const contents = {
    index: paths.map((path) => fileAt(path)),
    stats: new Map([["sub", stat("folder")], ...paths.map((path) => [path, stat("file")])]),
    edited: new Set(),
    accounts: { users: new Map(), groups: new Map() },
  };
  return planFileset({ volume: "v", onDrift: "keep" }, files, contents, entry);
}

test("the Finder's files that an earlier release synced are deleted, and only other files restart a service", () => {
  const finders = [".DS_Store", "sub/.DS_Store"];
  expect(plan([], finders)).toMatchObject({ deletions: finders, disturbs: false });
  expect(plan([], [...finders, "my.DS_Store"]).disturbs).toBe(true);
});

test("a mode that a dropped file_mode had set is not taken for a umask's", () => {
  const files = [fileAt("same"), fileAt("edited", { sha256: "new" })];
  const entry = permissionDigests({ ownership: { fileMode: 0o666 } }, files);
  const { permissions, uploads } = plan(files, ["same", "edited"], 0o666, entry);
  expect([permissions.fixes.get("same").mode, uploads[0].mode]).toEqual([0o644, 0o644]);
});
