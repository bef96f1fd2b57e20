/** Images that a stack builds: which ones run, what goes into them, and when they go. */
import { describe, expect, test } from "vitest";
import { oneStack } from "../rig/compose";
import { Direct } from "../rig/direct";
import { ageKey, NEEDS_AGE } from "../rig/keys";
import { EACH_DOCKER, NEEDS_RIG, offline, Project } from "../rig/project";
import { makeImage } from "../rig/registry";

const app = { network_mode: "none", stop_signal: "SIGKILL", build: "." };
const dockerfile = (text) => `FROM busybox\nENV V=${text}§\nCMD ["sleep", "86400"]`;

describe.for(EACH_DOCKER)("on Docker %s", ([, host]) => {
  test("a project from plain Compose gets the checkout's image, and one from the Go CLI runs on", async ({ skip }) => {
    if (!host) skip(NEEDS_RIG);
    const { p, file, exec, direct } = oneStack({ services: { plain: app, labelled: app } }, { host });
    file("Dockerfile", dockerfile("old"));
    file("label.yaml", { services: { labelled: { labels: { "io.dockform.identifier": "t§" } } } });
    await p.docker("compose", "-f", "default/web§/compose.yaml", "-f", "default/web§/label.yaml", "up", "-d");

    file("Dockerfile", dockerfile("new"));
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toContain(
        "default/web§ recreate plain: it lacks the identifier label, the host has no record of what its image was built from",
      ),
    );
    expect([effects, await exec("plain", "echo $V")]).toEqual([{ "web§-plain-1": "recreated" }, "new§"]);
    expect(direct.warnings).toEqual([expect.stringContaining("cannot tell whether the image of labelled was built")]);
  });

  test("an old tag goes, unless a container uses its image or someone else has tagged it", async ({ skip }) => {
    if (!host) skip(NEEDS_RIG);
    const { p, edit, direct } = oneStack({}, { host, entry: { keep_images: 1 } });
    const release = async (tag) => {
      await makeImage(p, `shop§:${tag}`, tag);
      edit({ services: { app: { ...offline, image: `shop§:${tag}` } } });
      return (await direct.up()).slice(1);
    };
    await release("1");
    await p.docker("create", "--name=foreign§", "--network=none", "shop§:1");
    expect(await release("2")).toEqual([]);
    await p.docker("tag", "shop§:2", "shop§:stable");
    await p.docker("rm", "foreign§");
    expect(await release("3")).toEqual(["default/web§ after a good deploy, remove 1 old image of app: shop§:1"]);
    expect((await p.docker("images", "--format={{.Tag}}", "shop§")).split("\n").sort()).toEqual(["2", "3", "stable"]);
  });
});

test("a build that would copy the key or a snapshot stops in preview, until the lines that it names are added", async ({
  skip,
}) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const p = new Project({
    "compose.yaml": { name: "web§", services: { app } },
    Dockerfile: `${dockerfile("")}\nCOPY . /app`,
  });
  p.manifest({}, { sops: { age: { key_file: "age.key" } }, stacks: { "default/web§": { root: ".", wait: false } } });
  await ageKey(p);
  const direct = new Direct(p);
  await expect(direct.preview()).rejects.toThrow(
    /app would copy \S*age.key, .* Add the lines "age.key" and ".dockform" to/,
  );
  p.write({ ".dockerignore": "age.key" });
  await direct.converge();
  expect(direct.warnings).toEqual([expect.stringMatching(/would copy any snapshot in .* Add the line ".dockform"/)]);

  p.write({ ".dockform/snapshots/data/1.tar.zst": "rows" });
  expect([await direct.preview(), direct.warnings]).toEqual([[], [expect.stringContaining('the line ".dockform"')]]);
  p.write({ "new.txt": "" });
  expect(await p.effectsOf(() => expect(direct.up()).rejects.toThrow('the line ".dockform"'))).toEqual({});
  p.write({ ".dockerignore": "age.key\n.dockform" });
  await direct.converge();
  expect(await p.docker("exec", "web§-app-1", "ls", "-A", "/app")).toBe(
    ".dockerignore\nDockerfile\ncompose.yaml\ndockform.yml\nnew.txt",
  );
});
