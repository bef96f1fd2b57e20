/** A snapshot or a restore names a data folder as `shop:./db`. This finds that on the host. */

import { folderIn } from "../host/stack-data";
import { syncMounts } from "../mounts/sync";
import { createDataFolder } from "../volumes/data-folders";
import { findVolumeOrFolder } from "../volumes/snapshots/take";
import type { Resource } from "./kind";

export interface Located {
  /** The volume's name, or the folder's path on the host. */
  name: string;
  /** The work comes before the stack, whose first deploy would create the folder. */
  createIfMissing(): Promise<void>;
}

/** Gives nothing while the folder's stack waits for another resource's output. */
export function locate({ planned, host, context }: Resource<unknown>, volume: string): Located | undefined {
  if (!volume.includes(":")) return { name: volume, createIfMissing: async () => undefined };
  const key = `${context}/${volume.slice(0, volume.indexOf(":"))}`;
  const stack = planned.plan.stacks.get(key);
  if (!stack?.desired.data) return undefined;
  const { name } = folderIn(key, stack.desired.data, volume);
  return {
    name,
    async createIfMissing() {
      if (await findVolumeOrFolder(host, name)) return;
      if (stack.mounts) await syncMounts(host, stack.mounts);
      await createDataFolder(host.daemon, name);
    },
  };
}
