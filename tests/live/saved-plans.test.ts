/** `pulumi preview --save-plan` and `pulumi up --plan`. */
import { expect, test } from "vitest";
import { digestOf } from "../../provider/system/digest";
import { BACKEND, FIRST_HOST, offline, Project } from "../rig/project";

/** Each `later` is unknown in a preview that changes it. */
const PROGRAM = `const { env } = process;
const provider = { create: async ({ text }) => ({ id: "1", outs: { value: text } }), update: async (_, o, { text }) => ({ outs: { value: text } }) };
const later = (name, text) => new pulumi.dynamic.Resource(provider, name, { text, value: undefined }).value;
const release = later("release", env.RELEASE);
const app = {
  ...${JSON.stringify(offline)},
  environment: { RELEASE: release, KNOWN: env.KNOWN, TOKEN: pulumi.secret(env.TOKEN) },
  volumes: ["conf§:/conf", release.apply(() => "data§:/data")],
};
new Dockform("t", { backend, manifest: {
  identifier: "t§",
  contexts: { h: { host: later("host", env.HOST), volumes: { "data§": {} }, networks: { "edge§": {} } } },
  stacks: { "h/web§": {
    wait: false,
    compose: { services: { app }, volumes: { "conf§": { external: true }, "data§": { external: true } } },
    filesets: { conf: { targetVolume: "conf§", content: { release, known: env.FILE } } },
  } },
} });`;

test("a plan holds though its preview had unknown values, and refuses other known ones", async () => {
  const p = new Project();
  p.program(PROGRAM);
  let env = { HOST: FIRST_HOST, RELEASE: "1", KNOWN: "1", TOKEN: "hunter1", FILE: "1" };
  const save = (changes = {}) => {
    env = { ...env, ...changes };
    return p.pulumi("preview --save-plan plan.json", { env });
  };
  const follow = (changes = {}, code = 0) =>
    p.pulumi("up --yes --skip-preview --plan plan.json", { env: { ...env, ...changes }, code });
  const seen = () => p.docker("exec", "web§-app-1", "sh", "-c", "echo $RELEASE $KNOWN $TOKEN $(cat /conf/*)");

  await save();
  await follow();
  expect(await seen()).toBe("1 1 hunter1 11");

  await save({ RELEASE: "2", KNOWN: "2", TOKEN: "hunter2" });
  let said = p.read("plan.json");
  const expectRefused = async (other) => {
    const output = await follow(other, null);
    expect(output).toMatch(/violates plan: properties changed: .*digest/);
    said += output;
  };
  await expectRefused({ FILE: "3" });
  await save();
  await expectRefused({ TOKEN: "hunter3" });
  for (const token of ["hunter2", "hunter3"])
    for (const form of [token, digestOf([token])]) expect(said).not.toContain(form);
  // The plugin cannot follow a plan that did not know the host of a network that it has already.
  await save({ RELEASE: "3", HOST: BACKEND === "docker" ? FIRST_HOST : FIRST_HOST.replace("unix://", "unix:///") });
  await follow();
  expect(await seen()).toBe("3 2 hunter2 13");
});
