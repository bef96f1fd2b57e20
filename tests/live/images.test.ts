import { chmodSync } from "node:fs";
import { expect, test } from "vitest";
import { useDockerConfig } from "../rig/compose";
import { Direct } from "../rig/direct";
import { CLI, external, offline, Project } from "../rig/project";
import { besideDaemon, LOGIN, NEEDS_REGISTRY, startRegistry } from "../rig/registry";

/** The registry is on the daemon's loopback, so the command runs there. */
const images = (p, args, options = {}) =>
  p.run("nsenter", [...besideDaemon(p.host), "node", CLI, "images", ...args.split(" ")], options);

test("check offers tags, and upgrade writes the chosen ones and renews a digest", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project();
  const { address, publish } = await startRegistry(p);
  for (const tag of ["1.27-alpine", "1.28-alpine", "2.0-alpine"]) await publish(`app§:${tag}`, tag);
  const compose = (labelled, pinned) => `services:
  labelled: { image: "${address}/app§:${labelled}", labels: { dockform.tag_pattern: '^1\\.\\d+-alpine$$' } } # 1.27-alpine
  plain: { image: "${address}/app§:\${V}-alpine" }
  twin: { image: "${address}/app§:\${V}-alpine" }
  pinned: { image: "${address}/app§:2.0-alpine@sha256:${pinned}" }
  built: { image: built§, build: . }
`;
  p.write({
    "default/web§/compose.yaml": compose("1.27-alpine", "0".repeat(64)),
    "default/web§/environment.env": "V=1.27\n",
    "default/web§/Dockerfile": "FROM busybox",
  });
  p.manifest();
  expect(JSON.parse(await images(p, "check --json labelled plain"))).toMatchObject([
    {
      stack: "default/web§",
      service: "labelled",
      current_tag: "1.27-alpine",
      digest_changed: true,
      newer_tags: ["1.28-alpine"],
      not_applied: true,
    },
    { service: "plain", newer_tags: ["2.0-alpine", "1.28-alpine"], major_tags: ["2.0-alpine"] },
  ]);
  expect(await images(p, "check")).toMatch(/plain .* 1.27-alpine +1.28-alpine, 2.0-alpine \(major\)/);
  expect(await images(p, "check nothing", { code: 2 })).toContain("Known: built, labelled");
  expect(await images(p, "upgrade --dry-run")).toContain(
    "labelled: 1.27-alpine -> 1.28-alpine, in default/web§/compose.yaml:2",
  );
  expect(await images(p, "upgrade plain --same-shape", { code: 1 })).toContain(
    "with the image of default/web§ twin, which would change too",
  );
  expect(p.read("default/web§/compose.yaml")).toBe(compose("1.27-alpine", "0".repeat(64)));

  await images(p, "upgrade");
  const [, digest] = /Digest: sha256:(\w+)/.exec(await p.docker("pull", `${address}/app§:2.0-alpine`));
  expect([p.read("default/web§/compose.yaml"), p.read("default/web§/environment.env")]).toEqual([
    compose("1.28-alpine", digest),
    "V=1.27\n",
  ]);
  await images(p, "upgrade --same-shape");
  expect(p.read("default/web§/environment.env")).toBe("V=1.28\n");
});

test("with a login from a credential helper, pull --recreate deploys only those services, and rolls back", async ({
  skip,
}) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project({
    "bin/docker-credential-test": `#!/bin/sh\necho '${JSON.stringify({ Username: LOGIN.username, Secret: LOGIN.password })}'`,
  });
  chmodSync(p.path("bin/docker-credential-test"), 0o755);
  const { address, auths, publish } = await startRegistry(p, { login: true });
  const config = useDockerConfig(p, undefined, { auths });
  const image = await publish("app§:latest", "good");
  const app = {
    ...offline,
    image,
    volumes: ["web§_conf:/c"],
    command: ["sh", "-c", "grep good /v && exec sleep 86400"],
  };
  p.write({
    "default/web§/compose.yaml": {
      services: { app, other: { ...offline, pull_policy: "never", environment: ["A"] } },
      volumes: external("web§_conf"),
    },
    "default/web§/volumes/conf/a": "1",
  });
  p.manifest({}, { stacks: { "default/web§": { wait: 2 } } });
  await new Direct(p).up();
  await publish("app§:latest", "good again");

  const configure = (settings) =>
    p.run("sh", ["-c", `cat >${config}/config.json`], { input: JSON.stringify(settings) });
  await configure({});
  expect(await images(p, "check", { code: 70 })).toMatch(/app .*error: \S+ wants a login/);
  await configure({ credHelpers: { [address]: "test" } });
  Object.assign(p.env, { PATH: `${p.path("bin")}:${process.env.PATH}`, A: "pending" });
  p.write({ "default/web§/volumes/conf/a": "2" });
  expect(await images(p, "check")).toMatch(/app .* latest +- +changed$/);
  expect(await p.effectsOf(() => images(p, "pull --recreate --dry-run"))).toEqual({});
  expect(await p.effectsOf(() => images(p, "pull --recreate --skip-confirmation"))).toEqual({
    "web§-app-1": "recreated",
  });
  expect(await images(p, "check")).toBe("Up to date: 1 image.");
  expect(await p.dockform("plan")).toMatch(/recreate other: environment A changed.*update a.*2 to update/s);

  await publish("app§:latest", "bad");
  expect(await images(p, "pull --recreate --skip-confirmation", { code: 70 })).toContain("Rolled back");
  expect(await p.docker("exec", "web§-app-1", "cat", "/v")).toBe("good again");
});
