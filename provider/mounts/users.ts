/** Finds the containers that see a change in a folder of the host. It is pure. */

import type { Container, Inventory } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { parentsOf } from "../filesets/index-file";
import { isAtOrBelow } from "../system/host-paths";
import type { DesiredMounts } from "./desired";
import type { MountsPlan } from "./plan";

export class MountUsers {
  /** By a path from `top`, our containers that mount it. */
  private readonly byPath = new Map<string, Container[]>();

  /** A container that mounts `top` or more, as a monitor of the whole disk does, is no user of the files in it. */
  constructor({ top, identifier }: DesiredMounts, { containers, volumes }: Pick<Inventory, "containers" | "volumes">) {
    for (const container of containers.filter((each) => isOurs(each, identifier) && each.service && !each.oneOff)) {
      const devices = container.volumes.flatMap((name) => volumes.get(name)?.options.device ?? []);
      for (const source of [...container.boundPaths, ...devices].filter(
        (path) => path !== top && isAtOrBelow(top, path),
      )) {
        const path = source.slice(top.length).replace(/^\//, "");
        this.byPath.set(path, [...this.mountingAlone(path), container]);
      }
    }
  }

  mountingAlone(path: string): Container[] {
    return this.byPath.get(path) ?? [];
  }

  /** Those that mount the file, or a folder above it. */
  seeing(path: string): Container[] {
    return [path, ...parentsOf([path])].flatMap((each) => this.mountingAlone(each));
  }

  /**
   * What the plan leaves each container in need of. One whose folder has been deleted on the host keeps the deleted one
   * until it restarts. One cannot start again once a folder that it mounts has become a file, or the reverse, so it is
   * recreated if it mounts a file that comes or goes.
   */
  needsAfter(plan: MountsPlan): Map<Container, "recreate" | "restart"> {
    if (this.byPath.size === 0) return new Map();
    const changed = changedFilesOf(plan).flatMap((path) => this.seeing(path));
    const created = [...plan.newFolders, ...plan.newFiles].flatMap((path) => this.mountingAlone(path));
    const added = plan.uploads.filter(({ reason }) => reason === "add").map(({ file }) => file.path);
    const recreated = new Set([...added, ...plan.deletions].flatMap((path) => this.mountingAlone(path)));
    return new Map([...changed, ...created].map((each) => [each, recreated.has(each) ? "recreate" : "restart"]));
  }
}

export function changedFilesOf({ uploads, deletions }: MountsPlan): string[] {
  return [...uploads.map(({ file }) => file.path), ...deletions];
}
