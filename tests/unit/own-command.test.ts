import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { ownCommand, runManifests } from "../../provider/system/own-command";
import { findManifest } from "../../sdk/manifest/load";
import { folder } from "../rig/folder";

beforeEach(() => runManifests.clear());

test.for([
  [[undefined], "dockform apply"],
  [["."], "dockform apply"],
  [["other.yml"], "dockform --manifest other.yml apply"],
  [["my site", "my site/dockform.yml"], "dockform --manifest 'my site/dockform.yml' apply"],
  [[undefined, "other.yml"], "dockform --manifest MANIFEST apply"],
] as const)("with the manifests %j, a printed command is: %s", ([given, command]) => {
  const root = folder({ "dockform.yml": "", "other.yml": "", "my site/dockform.yml": "" });
  const cwd = vi.spyOn(process, "cwd").mockReturnValue(root);
  onTestFinished(() => cwd.mockRestore());
  for (const path of given) findManifest(path && join(root, path));
  expect(ownCommand("apply")).toBe(command);
});
