/** Several Pulumi stacks of one program, on one host. tests/unit/ownership.test.ts has the rules one by one. */
import { expect, test } from "vitest";
import { external, offline, Project } from "../rig/project";

const stackOn = (volume) => ({
  wait: false,
  compose: { services: { app: { ...offline, volumes: [`${volume}:/v`] } }, volumes: external(volume) },
});

/** Runs commands in another Pulumi stack of the project. */
async function pulumiStack(p: Project, name: string, flags = "") {
  await p.pulumi(`stack init ${name} --no-select${flags}`);
  return { env: { PULUMI_STACK: name } };
}

test("a second Pulumi stack stops at the first one's things, until it takes them over on purpose", async () => {
  const p = new Project();
  p.manifest({ volumes: { "data§": {} } }, { stacks: { "default/web§": stackOn("data§") } });
  p.program();
  await p.up();
  await p.inVolume("data§", "echo rows >a");
  const next = await pulumiStack(p, "next");

  const effects = await p.effectsOf(async () => {
    const refusal = await p.preview({ ...next, code: null });
    expect(refusal).toContain("the Pulumi stack organization/t/test has deployed project web§, volume data§ there");
    await p.run("sh", ["-c", /pulumi config set .*/.exec(refusal)[0]], next);
    const copy = await pulumiStack(p, "copy", " --copy-config-from next");
    expect(await p.up({ ...copy, code: null })).toContain("the Pulumi stack organization/t/test has deployed");
    expect(await p.up(next)).toContain(
      "takes project web§, volume data§ over from the Pulumi stack organization/t/test",
    );
    expect(await p.destroy()).toContain(
      "default/data§: it stays on the host, because the Pulumi stack organization/t/next",
    );
  });
  expect([effects, await p.inVolume("data§", "cat a")]).toEqual([{}, "rows"]);

  // The new names leave the run no resource that has the ID.
  await p.pulumi("stack rename live", next);
  const live = { env: { PULUMI_STACK: "live" } };
  p.program('new Dockform("renamed", { backend });');
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "stray§");
  const output = await p.up(live);
  expect(output).toMatch(/warning: default: stray§: remove volume.*its counts leave this out/);
  expect(output).not.toMatch(/another state|takes .* over/);
  expect(await p.dockform("destroy", { input: "no\n", code: null })).toContain(
    "deployed by the Pulumi stack organization/t/live",
  );
  await p.destroy(live);
  expect(await p.everything()).toEqual([]);
});

test("a Pulumi stack for each deployment shares a volume, which goes with the last of them", async () => {
  const p = new Project();
  p.manifest(
    { volumes: { "data§": {} } },
    {
      stacks: {
        "default/a§": stackOn("data§"),
        "default/b§": { wait: false, compose: { services: { app: offline } } },
      },
      deployments: { test: { stacks: ["default/a§"] }, other: { stacks: ["default/b§"] } },
    },
  );
  p.program('new Dockform("t", { backend, deployment: pulumi.getStack() });');
  const other = await pulumiStack(p, "other");
  expect((await p.up()) + (await p.up(other))).not.toContain("warning: default");
  await p.destroy();
  expect(await p.everything()).toEqual(["b§-app-1", "data§", "dockform-record-t§"]);
  await p.destroy(other);
  expect(await p.everything()).toEqual(["dockform-record-t§"]);
});
