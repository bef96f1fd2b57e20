import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { FIRST_HOST, NEEDS_RIG, SECOND_HOST } from "../rig/project";
import { dockerContexts } from "../rig/servers";
import { user, withVolume } from "../rig/volumes";

test("without a manifest, a host or a Docker context is enough, and each has its own latest", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("echo first >a");
  p.manifest({ volumes: { "data§": { consistency: "stop" } } });
  await new Direct(p).converge();
  await Promise.all([
    user(p, "app§"),
    p.inVolume("data§", "echo second >a", SECOND_HOST),
    dockerContexts(p, { far: SECOND_HOST }),
  ]);
  p.write({ "dockform.yml": null });
  p.env.DOCKER_HOST = "unix:///nowhere.sock";
  // The host remembers the volume's consistency.
  const snapshot = () => p.dockform(`volume snapshot data§ --host ${FIRST_HOST}`);
  const started = async () => (await p.inspect("app§")).State.StartedAt;
  const before = await started();
  await snapshot();
  expect(await started()).not.toBe(before);
  await p.dockform("volume snapshot data§ --context far");
  expect((await p.dockform("volume list")).split("\n")).toHaveLength(3);
  expect(await p.dockform("volume list --context far")).toMatch(/NOTE\ndata§ +far .*$/);

  for (const [flags, host, text] of [
    [`--host ${FIRST_HOST}`, FIRST_HOST, "first"],
    ["--context far", SECOND_HOST, "second"],
  ]) {
    await p.inVolume("data§", "echo lost >a", host);
    await p.dockform(`volume restore data§ latest --force --stop-containers ${flags}`);
    expect(await p.inVolume("data§", "cat a", host)).toBe(text);
  }
  expect(await p.docker("-H", SECOND_HOST, "volume", "ls", "-qf", "name=unlabelled")).toBe("");
});

test("after a context is added, latest never means the first context's snapshot", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = await withVolume("echo production >a");
  await p.dockform("volume snapshot data§");
  const volumes = { "data§": {} };
  p.write({
    "dockform.yml": { identifier: "t§", contexts: { default: { volumes }, staging: { host: SECOND_HOST, volumes } } },
  });
  expect(await p.dockform("volume restore staging/data§ latest --create", { code: 2 })).toContain(
    "are of another context or host",
  );
  await p.dockform("volume restore default/data§ latest --force --no-safety-snapshot");

  // The sidecars of release 0.1 and of the Go CLI name no context.
  const sidecar = p.snapshots()[0].replace("tar.zst", "json");
  p.write({ [sidecar]: { ...JSON.parse(p.read(sidecar)), context: undefined, daemon: undefined } });
  expect(await p.dockform("volume restore staging/data§ latest --create", { code: 2 })).toContain(
    "does not say whether it is of staging/data§ or of default/data§",
  );
  expect(await p.names("volume", SECOND_HOST)).toEqual([]);
});
