/** A stack on several hosts stays in the folder that its copy had, since another would recreate it and strand its data. */

import type { Host } from "../host/host";
import { lookAtDataFolders } from "../volumes/data-folders";
import type { DesiredStack } from "./summary";

export async function inItsFolder(host: Host, stack: DesiredStack): Promise<DesiredStack> {
  const { inFolderOfCopy: asCopy, mounts, summary } = stack;
  if (!asCopy?.mounts || !mounts) return stack;
  const [own, ofCopy] = [mounts.folder, asCopy.mounts.folder];
  const recorded = (await host.record()).get("stacks", summary.project)?.folder?.path;
  if (recorded) return recorded === ofCopy ? asCopy : stack;
  // A destroy leaves the data, and takes the record.
  const states = await lookAtDataFolders(host.daemon, [own, ofCopy]);
  return states.get(ofCopy) === "filled" && states.get(own) !== "filled" ? asCopy : stack;
}
