/** `build_on: local`: one daemon builds, and another runs what it is sent. */
import { randomBytes } from "node:crypto";
import { expect, test, vi } from "vitest";
import { onEachCompose, useDockerConfig } from "../rig/compose";
import { FIRST_HOST, NEEDS_RIG, OLD_HOST, SECOND_HOST } from "../rig/project";
import { remoteProject } from "../rig/remote";
import { proxy } from "../rig/servers";

const app = { network_mode: "none", stop_signal: "SIGKILL", build: { context: ".", tags: ["shop§:next"] } };
const DOCKERFILE = 'FROM busybox\nCOPY large /\nRUN echo built >/built\nCOPY v /\nCMD ["sleep", "86400"]';
/** It is too large to be held in memory. */
const LARGE = 17_000_000;

async function project({ from = FIRST_HOST, to = SECOND_HOST, service = {}, files = {} }) {
  const services = { app: { ...app, ...service } };
  const parts = await remoteProject(
    { "compose.yaml": { services }, Dockerfile: DOCKERFILE, v: "one§", ...files },
    { host: to },
  );
  parts.declare({ "web§": { build_on: "local" } });
  vi.stubEnv("DOCKER_HOST", from);
  return parts;
}

test.for([
  ["the containerd store", "another", "BuildKit", FIRST_HOST, SECOND_HOST],
  ["the containerd store", "a classic one", "the classic builder", FIRST_HOST, OLD_HOST],
  ["a classic store", "the containerd store", "BuildKit", OLD_HOST, SECOND_HOST],
])("from %s to %s, with %s, only new layers travel", async ([, , builder, from, to], { skip }) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const { p, link, write, exec, direct } = await project({ from, to, files: { large: randomBytes(LARGE) } });
  if (builder !== "BuildKit") useDockerConfig(p);
  expect(await direct.converge()).toEqual([
    "default/web§ build app on this machine, and send the layers that the host lacks",
    "default/web§ create app",
  ]);
  expect(link.sent).toBeGreaterThan(LARGE);
  expect(link.sent).toBeLessThan(1.3 * LARGE);

  expect(await p.docker("-H", from, "images", "--quiet", "web§-app")).toBe("");

  write({ v: "two§" });
  const localLink = await proxy(from);
  vi.stubEnv("DOCKER_HOST", `tcp://127.0.0.1:${localLink.port}`);
  link.sent = 0;
  await direct.up();
  expect([await exec("app", "cat /built /v; echo; wc -c </large"), direct.messages]).toEqual([
    `built\ntwo§\n${LARGE}`,
    [expect.stringMatching(/^sent [\d.]+ k?B of the \d+\.\d MB of web§-app$/)],
  ]);
  expect(link.sent).toBeLessThan(LARGE / 100);
  expect(direct.steps).toContainEqual(expect.stringMatching(/^sending web§-app: [\d.]+ k?B of [\d.]+ k?B$/));
  // Only the classic store has to save the whole image.
  expect(localLink.received > LARGE).toBe(from === OLD_HOST);
  expect(link.requests.filter((request) => /\/(build|session|grpc|images\/create)/.test(request))).toEqual([]);
  expect((await p.inspect("shop§:next")).Id).toBe((await p.inspect("web§-app-1")).Image);

  write({ Dockerfile: `# The same image.\n${DOCKERFILE}` });
  expect(await p.effectsOf(() => direct.converge())).toEqual({});
});

test("a host that has a layer in another compression gets a whole image, and only a build needs Docker here", async ({
  skip,
}) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const files = { large: randomBytes(1000), Dockerfile: DOCKERFILE.replace("busybox", "base§") };
  const { p, address, write, exec, direct } = await project({ from: OLD_HOST, files });
  await p.run("docker", ["build", "-t", "base§", "-"], { input: "FROM busybox\nRUN echo § >/base" });
  await p.run("sh", ["-c", `docker save base§ | docker -H ${OLD_HOST} load`]);
  await direct.converge();
  expect(await exec("app", "cat /base /v")).toBe("§\none§");
  expect(direct.messages).toEqual([expect.stringMatching(/^sent (\S+ MB) of the \1 /)]);
  await p.run("sh", ["-c", "docker save web§-app >/dev/null"]);

  // Only a plan that builds needs Docker on this machine, and that is never a server.
  vi.stubEnv("DOCKER_HOST", `unix://${p.path("absent.sock")}`);
  expect(await direct.preview()).toEqual([]);
  write({ v: "two" });
  await expect(direct.preview()).rejects.toThrow('"build_on: local" needs Docker on this machine: cannot reach');
  vi.stubEnv("DOCKER_HOST", address);
  await expect(direct.preview()).rejects.toThrow("that is a server now");
});

onEachCompose((it, compose) => {
  it("an image that starts from another service's is built, though this machine lacks that one", async () => {
    const { p, write, exec, direct } = await project({ to: SECOND_HOST || FIRST_HOST, files: { large: "" } });
    useDockerConfig(p, compose);
    const base = {
      build: "base",
      image: "base§",
      deploy: { replicas: 0 },
    };
    write({
      "compose.yaml": { services: { app: { ...app, depends_on: ["base"] }, base } },
      Dockerfile: DOCKERFILE.replace("busybox", "base§"),
    });
    write({ "base/Dockerfile": "FROM busybox\nRUN echo § >/base" });
    await direct.up();
    await p.docker("-H", FIRST_HOST, "rmi", "base§");
    write({ Dockerfile: `${DOCKERFILE.replace("busybox", "base§")}\nENV A=two` });
    await direct.converge();
    expect(await exec("app", "cat /base; echo $A")).toBe("§\ntwo");
  });
});

test("an image is built for the host's platform, and one that needs an emulator stops the preview", async ({
  skip,
}) => {
  if (!OLD_HOST) skip(NEEDS_RIG);
  const { p, write, declare, direct } = await project({ service: { platform: "linux/mips64", scale: 0 } });
  if (/mips64\b/.test(await p.docker("buildx", "inspect"))) skip("this machine can emulate every platform");
  declare({ "web§": { build_on: "local" } }, { volumes: { "data§": {} } });
  await expect(direct.up()).rejects.toThrow(/cannot build app: .* commands for linux\/mips64. Install an emulator/);
  expect(await p.everything()).toEqual([]);

  write({
    Dockerfile:
      "FROM --platform=$BUILDPLATFORM busybox\nARG TARGETARCH\nRUN echo $TARGETARCH§ >/v\nFROM scratch\nCOPY --from=0 /v /",
  });
  await direct.converge();
  expect((await p.inspect("web§-app")).Architecture).toBe("mips64");
});
