/** What we read from a Dockerfile: whether it would copy a secret of ours, and whether it needs an emulator. */
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { runsOnTarget } from "../../provider/images/dockerfile";
import { exposedSecretsOf } from "../../provider/images/exposed-secrets";
import { folder, SAVED_AS } from "../rig/folder";

/** The lines that the error asks for, if there is one. */
function advice(files, buildIn = (root) => ({ context: root })) {
  const root = folder({ "ops/keys/age.key": "key", ".dockform/snapshots/a/1.tar.zst": "", ...files });
  symlinkSync(join(root, "ops/keys/age.key"), join(root, "link.key"));
  const withheld = ["link.key", ".dockform/snapshots"].map((path) => join(root, path));
  const { app } = exposedSecretsOf({ services: { app: { build: buildIn(root) } } }, withheld);
  return app?.text
    .match(/"[^"]+"/g)
    .join(" ")
    .replaceAll('"', "");
}

const BOTH = "ops/keys/age.key .dockform";

test.for([
  ["COPY . .", BOTH],
  ["add --chown=1:1 ./ /app", BOTH],
  ['COPY ["src", "/", "/app/"]', BOTH],
  ["COPY * /app/", BOTH],
  ["COPY \\\n  # a comment\n  ops/ /app", "ops/keys/age.key"],
  ["COPY [n-p]?s/*/*.key /app/", "ops/keys/age.key"],
  ["COPY ${SOURCE} /app", BOTH],
  ["COPY ops/$NAME /app", "ops/keys/age.key"],
  ["RUN --mount=type=bind,target=/src cp -r /src /app", BOTH],
  ["RUN --mount=type=bind,source=src,target=/src --mount=type=cache,target=/c make", undefined],
  ["COPY src/$NAME package*.json ./", undefined],
  ["COPY --from=builder . .", undefined],
  ["# COPY . .\nRUN <<END\nCOPY . .\nEND", undefined],
])("what %j would copy", ([text, lines]) => {
  expect(advice({ Dockerfile: `FROM busybox\n${text}\n` })).toBe(lines);
});

test.for([
  ["**/*.key\n.dockform/", undefined],
  ["*\n!src", undefined],
  ["*.key\n.dockform", "ops/keys/age.key"],
  ["ops\n.dockform\n!**/*.zst", ".dockform"],
])("what is left with the .dockerignore %j", ([rules, lines]) => {
  expect(advice({ Dockerfile: "FROM busybox\nCOPY . .", ".dockerignore": rules })).toBe(lines);
});

test.for(["a byte-order mark", "CRLF", "trailing spaces", "blank lines"])("files that are saved with %s", (how) => {
  const files = { Dockerfile: SAVED_AS[how]("FROM busybox\nCOPY . .\n"), ".dockerignore": SAVED_AS[how]("ops\nx\n") };
  expect(advice(files)).toBe(".dockform");
});

test.for([
  ["COPY . .", "saved/data"],
  ["COPY saved/data/*.tar.zst /seed/", undefined],
  ["COPY src .", undefined],
])("a snapshot in another folder, with %j", ([text, lines]) => {
  const files = { Dockerfile: `FROM busybox\n${text}`, ".dockerignore": "ops\n.dockform", "saved/other.tar.zst": "" };
  expect(advice({ ...files, "saved/data/2026-01-31T12-00-00Z__spec-0a1b2c3d.tar.zst": "" })).toBe(lines);
});

test("the classic builder does not read a Dockerfile's own list", () => {
  vi.stubEnv("DOCKER_BUILDKIT", "0");
  expect(advice({ Dockerfile: "FROM busybox\nCOPY . .", "Dockerfile.dockerignore": "*" })).toBe(BOTH);
});

test("an additional context counts where the Dockerfile copies from it", () => {
  const build = (root) => ({ context: join(root, "app"), additional_contexts: { all: root } });
  expect(advice({ "app/Dockerfile": "FROM busybox\nCOPY . ." }, build)).toBeUndefined();
  expect(advice({ "app/Dockerfile": "FROM busybox\nCOPY --from=all . ." }, build)).toBe(BOTH);
});

test.for([
  ["FROM a\nRUN make", true],
  ["FROM a\nCOPY . .", false],
  ["FROM --platform=$BUILDPLATFORM a AS Tools\nRUN make\nFROM tools\nRUN make\nFROM b\nCOPY --from=1 . .", false],
  ["FROM --platform=${BUILDPLATFORM} a\nRUN make\nFROM b\nRUN make", true],
])("whether %j runs programs of the target's platform", ([text, runs]) => {
  expect(runsOnTarget({ dockerfile_inline: text })).toBe(runs);
});
