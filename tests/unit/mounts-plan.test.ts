/** The planner of mounted paths, on a host in memory. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatOverlay, overridesOf } from "../../provider/compose/overrides";
import { parentsOf } from "../../provider/filesets/index-file";
import { describeDoubts, describeLeftFolder } from "../../provider/mounts/describe";
import { parseIndex } from "../../provider/mounts/index-file";
import { hasNothingToDo, planMounts } from "../../provider/mounts/plan";
import { planHost } from "../../provider/plan/plan-host";
import { COMPOSE, load } from "../rig/folder";
import { desiredHost, ModelHost } from "../rig/model-host";

/** One folder, `d`, is mounted. Files are given as `{ path: content }`. */
function checkout(files, { isWritable = true, type = undefined, ...more } = {}) {
  return {
    identifier: "t",
    project: "web",
    top: "/var/lib/dockform",
    folder: "/var/lib/dockform",
    mounts: [{ path: "d", kind: "folder", isWritable }],
    files: type === "data" ? [] : Object.entries(files).map(([path, content]) => ({ path, content, size: 1 })),
    emptyFolders: [],
    private: [],
    leftOut: [],
    rules: type ? [{ path: "d", type }] : [],
    ...more,
  };
}

function host(files, index = []) {
  const paths = Object.keys(files);
  const stats = [...parentsOf([...paths, "d/"])].map((path) => [path, { type: "folder" }]);
  return {
    index: new Map(index.map((entry) => [entry.path, entry])),
    entries: Map.groupBy(index, ({ path }) => path),
    stats: new Map([...stats, ...paths.map((path) => [path, { type: "file", mode: 0o644 }])]),
    contents: new Map(Object.entries(files)),
    listings: new Map(stats.map(([folder]) => [folder, paths.filter((path) => path.startsWith(`${folder}/`))])),
  };
}

const outcomeOf = ({ uploads, deletions, keptEdits, doubts }) =>
  [
    ...uploads.map(({ reason }) => reason),
    ...deletions.map(() => "delete"),
    ...keptEdits.map(() => "keep"),
    ...doubts.map(({ reason }) => reason),
  ].join();

test.for([
  // The index's content, the checkout's, the host's.
  ["-", "1", "-", {}, "add"],
  ["-", "1", "1", {}, ""],
  ["-", "1", "x", {}, "not ours"],
  ["-", "1", "x", { type: "upload" }, "overwrite"],
  ["1", "1", "-", {}, "put back"],
  ["1", "1", "x", {}, "keep"],
  ["1", "1", "x", { type: "upload" }, ""],
  ["1", "1", "x", { type: "upload", isWritable: false }, "put back"],
  ["1", "2", "1", {}, "update"],
  ["1", "2", "2", {}, ""],
  ["1", "2", "x", {}, "changed on both sides"],
  ["1", "2", "x", { type: "data" }, ""],
  ["1", "-", "1", {}, "delete"],
  ["1", "-", "x", {}, "keep"],
  ["1", "-", "1", { leftOut: ["d/f"] }, ""],
  ["-", "-", "x", { isWritable: false }, ""],
])("uploaded %s, in the checkout %s, on the host %s, with %j: %s", ([uploaded, local, remote, options, outcome]) => {
  const files = (content) => ({ "d/other": "0", ...(content !== "-" && { "d/f": content }) });
  const plan = planMounts(checkout(files(local), options), host(files(remote), checkout(files(uploaded)).files), {
    isSettled: true,
  });
  expect(outcomeOf(plan)).toBe(outcome);
});

test("a trial database does not join the server's, though they have an equal file, and though that was taken over", () => {
  const [server, trial] = [
    { "d/db/VERSION": "15", "d/db/rows": "x" },
    { "d/db/VERSION": "15", "d/db/trial": "1" },
  ];
  const config = { "d/app.conf": "1" };
  const takeover = planMounts(checkout({ "d/db/VERSION": "15" }), host(server));
  expect(takeover.takenOver).toEqual(["d/db/VERSION"]);
  expect(
    [
      planMounts(checkout(trial), host(server)),
      planMounts(checkout(trial, { isWritable: false }), host(server)),
      planMounts(checkout(trial), host(server, takeover.index)),
      planMounts(checkout({ ...config, ...trial }), host({ ...config, ...server }, checkout(config).files)),
    ].map(({ doubts }) => doubts.map(({ reason, dataFolder }) => `${reason} ${dataFolder}`).join()),
  ).toEqual(["would mix d", "would mix d", "would mix d", "would mix d/db"]);
});

test.for([
  [{ wasThere: true }, {}, ["only taken over"]],
  [{ wasThere: true }, { type: "upload" }, []],
  [{ wasThere: true }, { isWritable: false }, []],
  [{ isIgnored: true }, { type: "upload" }, ["generated and missing"]],
  [{ isIgnored: true }, { type: "upload", files: [{ path: "d/other", content: "0", isIgnored: true }] }, []],
])("the deletion of a file that is indexed with %j, with %j, is doubted as %j", ([entry, options, reasons]) => {
  const index = [...checkout({ "d/other": "0" }).files, { path: "d/f", content: "1", ...entry }];
  const plan = planMounts(checkout({ "d/other": "0" }, options), host({ "d/other": "0", "d/f": "1" }, index));
  expect([plan.deletions, plan.doubts.map(({ reason }) => reason)]).toEqual([["d/f"], reasons]);
});

test("a folder in a file's place goes only if it is ours, or empty and mounts says so", () => {
  const outcome = (files, index, type) => {
    const seen = host({ "d/other": "0", ...files }, checkout({ "d/other": "0", ...index }).files);
    seen.stats.set("d/f", { type: "folder" });
    seen.listings.set("d/f", Object.keys(files));
    return outcomeOf(planMounts(checkout({ "d/other": "0", "d/f": "1" }, { type }), seen));
  };
  expect([
    outcome({}, {}),
    outcome({}, {}, "upload"),
    outcome({ "d/f/a": "x" }, {}, "upload"),
    outcome({ "d/f/a": "1" }, { "d/f/a": "1" }),
  ]).toEqual(["folder in the way", "add", "folder in the way", "add,delete"]);
});

test("a missing path becomes a folder, unless it must exist, and an odd name stays one key in the line", () => {
  const missing = (mount) => checkout({}, { mounts: [{ path: "a: b", kind: "missing", ...mount }] });
  expect(planMounts(missing({}), host({})).newFolders).toEqual(["a: b"]);
  expect(outcomeOf(planMounts(missing({ mustExist: true }), host({})))).toBe("missing on both sides");
  const leftOut = missing({ kind: "file" });
  expect(describeDoubts(leftOut, host({}), planMounts(leftOut, host({})))[0]).toContain('mounts: { "./a: b": upload }');
});

test("no run of edits, writes and rollbacks loses what a service wrote, and each deploy converges", () => {
  const path = fc.constantFrom("d/a", "d/b", "d/sub/c");
  const step = fc.record({
    verb: fc.constantFrom("edit", "drop", "write", "deploy", "deploy", "fail"),
    path,
    text: fc.nat(2),
  });
  const property = fc.property(fc.array(step, { maxLength: 30, size: "max" }), (steps) => {
    const local = { "d/base": "0" };
    let [remote, index] = [{ ...local }, checkout(local).files];
    for (const { verb, path, text } of steps) {
      if (verb === "edit") local[path] = `mine ${text}`;
      if (verb === "drop") delete local[path];
      if (verb === "write") remote[path] = `data ${text}`;
      const plan = planMounts(checkout(local), host(remote, index));
      if (!["deploy", "fail"].includes(verb) || plan.doubts.length > 0) continue;
      const after = { ...remote, ...Object.fromEntries(plan.uploads.map(({ file }) => [file.path, file.content])) };
      for (const deleted of plan.deletions) delete after[deleted];
      expect(after).toMatchObject(
        Object.fromEntries(Object.entries(remote).filter(([, each]) => each.startsWith("data"))),
      );
      index = plan.index;
      if (verb === "fail") continue;
      remote = after;
      expect(hasNothingToDo(planMounts(checkout(local), host(remote, index), { isSettled: true }))).toBe(true);
      for (const [name, content] of Object.entries(remote))
        if (content.startsWith("mine")) expect(local[name]).toBe(content);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a damaged index is none, and a newer one is refused", () => {
  for (const text of ["", "{", '{"format":1}', '{"format":1,"files":[{"path":"../etc"}]}'])
    expect(parseIndex(text)).toBeUndefined();
  expect(() => parseIndex('{"format":2}')).toThrow("a newer release");
});

test("a rootless daemon needs a host_dir", () => {
  const problems = (top) => {
    const desired = desiredHost({ stacks: { web: { app: { image: "busybox" } } } });
    desired.contexts[0].stacks[0].desired.mounts = checkout({}, { top, folder: top });
    return planHost(desired, { ...new ModelHost().observe(), needsHostDir: "is rootless" }).problems;
  };
  expect([problems("/var/lib/dockform"), problems("/home/me/apps")]).toEqual([
    [expect.stringMatching(/is rootless.*host_dir: /)],
    [],
  ]);
});

test("the overlay replaces a list of hooks, and holds no decrypted value", () => {
  const document = (source, TOKEN) => ({
    services: { app: { environment: { TOKEN }, pre_start: [{ volumes: [{ source }] }] } },
  });
  const { document: overlay, variables } = overridesOf(document("/here", "ENC[…]"), document("/there", "pa$$word"));
  expect([formatOverlay(overlay), variables]).toEqual([
    '{"services":{"app":{"environment":{"TOKEN":"${DOCKFORM_DECRYPTED_0}"},"pre_start": !override [{"volumes":[{"source":"/there"}]}]}}}',
    { DOCKFORM_DECRYPTED_0: "pa$word" },
  ]);
});

test("a secrets.env beside a declared stack gets a warning, unless something loads it", () => {
  const warnings = (entry, compose = COMPOSE) => {
    const manifest = {
      identifier: "t",
      discovery: false,
      contexts: { h: {} },
      stacks: { "h/a": { root: "a", ...entry } },
    };
    return load(JSON.stringify(manifest), { "a/compose.yaml": compose, "a/secrets.env": "" }).warnings;
  };
  expect(warnings({})).toEqual([expect.stringContaining("a/secrets.env is not loaded")]);
  expect([
    warnings({ secrets: { sops: ["secrets.env"] } }),
    warnings({}, "services: { a: { env_file: secrets.env } }"),
  ]).toEqual([[], []]);
});

test("a destroy names the data outside a stack's folder, however much lies inside it", () => {
  const data = [...Array.from({ length: 40 }, (_, n) => `/srv/mail/conf${n}`), "/srv/media"];
  expect(describeLeftFolder({ path: "/srv/mail", mounts: data, data, decrypted: [] })).toMatch(
    /^the folder \/srv\/mail on the host, with the data in \/srv\/media, \/srv\/mail\/conf0, .* and 21 more$/,
  );
});
