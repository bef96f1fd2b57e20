/** Finds the containers that see a change in a folder of the host. It is pure. */

import type { Container, Inventory } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { parentsOf } from "../filesets/index-file";
import type { Owed } from "../host/entries";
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

  /** A container whose folder has been deleted on the host keeps the deleted one until it restarts. */
  toRestart(plan: MountsPlan): Container[] {
    const created = [...plan.newFolders, ...plan.newFiles].flatMap((path) => this.mountingAlone(path));
    return this.byPath.size === 0
      ? []
      : [...new Set([...changedFilesOf(plan).flatMap((path) => this.seeing(path)), ...created])];
  }

  /**
   * What the plan leaves for each of those to do. A container cannot start again once a folder that it mounts has
   * become a file, or the reverse. So one that mounts a file which comes or goes is replaced.
   */
  owedAfter(plan: MountsPlan): Owed {
    const added = plan.uploads.filter(({ reason }) => reason === "add").map(({ file }) => file.path);
    const replaced = new Set([...added, ...plan.deletions].flatMap((path) => this.mountingAlone(path)));
    return Object.fromEntries(
      this.toRestart(plan).map((each) => [each.id, replaced.has(each) ? "recreate" : "restart"]),
    );
  }
}

export function changedFilesOf({ uploads, deletions }: MountsPlan): string[] {
  return [...uploads.map(({ file }) => file.path), ...deletions];
}
