/** What a plan does with things that are another identifier's, or another Pulumi stack's. */
import { describe, expect, test } from "vitest";
import { desiredHost, ModelHost, OURS } from "../rig/model-host";

const onVolume = (source) => ({ app: { image: "app", volumes: [{ type: "volume", source, target: "/v" }] } });

describe("a volume with another identifier's label", () => {
  const desired = desiredHost({ stacks: { web: onVolume("db") }, volumes: { db: {} } });
  function hostWithVolume() {
    const host = new ModelHost();
    host.volumes.set("db", { name: "db", labels: { "io.dockform.identifier": "prod" }, driver: "local", options: {} });
    return host;
  }

  test("is an error that names the identifier", () => {
    expect(hostWithVolume().plan(desired).problems).toEqual([
      expect.stringContaining('volume db belongs to the identifier "prod", and this is "shop"'),
    ]);
  });

  test("is a warning where our containers use it already", () => {
    const host = hostWithVolume();
    host.addContainer("web-app-1", OURS, { project: "web", service: "app", volumes: ["db"] });
    const { problems, volumes } = host.plan(desired);
    expect([problems, volumes.get("prod/db").warnings]).toEqual([
      [],
      ['the volume belongs to the identifier "prod": it is used as it is, and never removed'],
    ]);
  });

  test("is a warning where a Compose file names it as its own", () => {
    const own = structuredClone(desired);
    Object.assign(own.contexts[0], { volumeSpecs: [], volumes: {} });
    own.contexts[0].stacks[0].desired.summary.volumes[0].external = false;
    expect(hostWithVolume().plan(own).stacks.get("prod/web").warnings).toEqual([
      'volume db is also that of the identifier "prod", so the two share its data',
    ]);
  });
});
