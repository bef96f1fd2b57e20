/** A server that dies, or that Pulumi replaces. */
import { expect, test } from "vitest";
import { BACKEND, external, FIRST_HOST, offline, Project } from "../rig/project";
import { NEEDS_SSHD, sshServer } from "../rig/servers";

test("a dead server blocks refresh and destroy, until it is forgotten", async ({ skip }) => {
  if (NEEDS_SSHD) skip(NEEDS_SSHD);
  const p = new Project();
  const server = await (await sshServer(p, FIRST_HOST)).start();
  const compose = { services: { app: { ...offline, volumes: ["data§:/v"] } }, volumes: external("data§") };
  p.manifest({ host: "ssh://box", volumes: { "data§": {} } }, { stacks: { "default/web§": { wait: false, compose } } });
  p.program();
  await p.up();
  await p.pulumi("stack export --file state.json");
  server.stop();
  expect(await p.destroy({ code: null })).toContain("run this again with DOCKFORM_FORGET=default");

  const forgetting = { env: { DOCKFORM_FORGET: "other,default" } };
  // The plugin cannot refresh its own resources on a dead host.
  await p.pulumi(
    `refresh --yes --skip-preview${BACKEND === "docker" ? " --exclude **docker:index/**" : ""}`,
    forgetting,
  );
  expect(await p.pulumi("stack export")).not.toMatch(/dockform:(Stack|Volume|Context)/);
  await p.pulumi("stack import --file state.json");
  const output = await p.destroy(forgetting);
  for (const thing of ["project web§", "volume data§"]) expect(output).toContain(`${thing} may be left there`);
  expect(await p.everything()).toEqual(["web§-app-1", "data§", "dockform-record-t§"]);

  await server.start();
  await p.pulumi("stack import --file state.json");
  await p.destroy(forgetting);
  expect(await p.everything()).toEqual([]);
});
