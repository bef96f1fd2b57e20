import { expect, test } from "vitest";
import { belongingsOf } from "../../provider/plan/old-server";
import { OURS } from "../rig/model-host";

test("an old server's volumes can move if the manifest has them, and its folders are only named", () => {
  const volume = (name, labels = {}, options = {}) => [name, { name, labels, driver: "local", options }];
  const volumes = new Map([
    volume("declared", OURS),
    volume("dropped", OURS),
    volume("web_own", { "com.docker.compose.project": "web" }),
    volume("external"),
    volume("shared", { "io.dockform.identifier": "other" }),
    volume("nfs", OURS, { device: ":/export" }),
    volume("unrelated"),
  ]);
  const app = {
    labels: OURS,
    writableVolumes: ["declared", "web_own", "external", "shared"],
    binds: ["/srv/media", "/", "/var/run/docker.sock", "/dev/dri", "/etc/localtime", "/device", "/tmp/uploads"],
  };
  const uses = [
    { name: "web_own", external: false },
    { name: "external", external: true },
  ];
  const context = { name: "prod", volumes: { declared: {}, nfs: {} }, stacks: [{ volumes: uses }] };
  const deployed = { containers: [app], volumes: [{ name: "dropped" }] };

  const seen = { inventory: { volumes }, record: { all: () => [] } };
  const found = belongingsOf(context, "shop", deployed, seen, []);
  expect(found.volumes.map(({ name }) => name)).toEqual(["declared", "dropped", "external", "web_own"]);
  expect(found.movable.map(({ name }) => name)).toEqual(["declared", "web_own"]);
  expect(found.elsewhere).toEqual(["/device", "/srv/media", "/tmp/uploads", "the storage of nfs"]);
  // A move would stop the containers of the Pulumi stack that has taken these over.
  expect(belongingsOf(context, "shop", deployed, seen, ["volume declared", "project web"]).movable).toEqual([]);
});
