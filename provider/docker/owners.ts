/**
 * With `userns-remap`, a file's owner has one ID on the host and another in containers. The archive API gives the
 * host's when it reads, and expects the container's when it writes.
 */
import type { Owner } from "../system/tar-owners";
import type { Daemon } from "./daemon";
import { type Shell, withShell } from "./shell";

interface Range {
  inContainer: number;
  onHost: number;
  length: number;
}

export class OwnerMap {
  constructor(
    private readonly users: Range[],
    private readonly groups: Range[],
  ) {}

  /** Undefined for a daemon that remaps nothing. A helper that runs already saves starting one. */
  static async of(daemon: Daemon, running?: Shell): Promise<OwnerMap | undefined> {
    if (!daemon.remapsOwners) return undefined;
    const read = async (shell: Shell): Promise<OwnerMap> =>
      new OwnerMap(
        rangesIn(await shell.run("cat /proc/self/uid_map")),
        rangesIn(await shell.run("cat /proc/self/gid_map")),
      );
    return running ? read(running) : withShell(daemon, [], read);
  }

  /** An ID that no container can see stays as it is. */
  readonly toContainer = ({ uid, gid }: Owner): Owner => ({
    uid: shifted(uid, this.users) ?? uid,
    gid: shifted(gid, this.groups) ?? gid,
  });

  isHostOwner({ uid }: Owner): boolean {
    return shifted(uid, this.users) !== undefined;
  }

  isContainerOwner({ uid, gid }: Owner): boolean {
    const has = (id: number, ranges: Range[]): boolean =>
      ranges.some(({ inContainer, length }) => id >= inContainer && id < inContainer + length);
    return has(uid, this.users) && has(gid, this.groups);
  }
}

/** The same files, with the owners that containers see. */
export async function withContainerOwners<File extends Partial<Owner>>(daemon: Daemon, files: File[]): Promise<File[]> {
  const map = files.length > 0 ? await OwnerMap.of(daemon) : undefined;
  return map
    ? files.map((file) => ({ ...file, ...map.toContainer({ uid: file.uid ?? 0, gid: file.gid ?? 0 }) }))
    : files;
}

function shifted(id: number, ranges: Range[]): number | undefined {
  const range = ranges.find(({ onHost, length }) => id >= onHost && id < onHost + length);
  return range && id - range.onHost + range.inContainer;
}

function rangesIn(text: string): Range[] {
  return [...text.matchAll(/(\d+) +(\d+) +(\d+)/g)].map(([, inContainer, onHost, length]) => ({
    inContainer: Number(inContainer),
    onHost: Number(onHost),
    length: Number(length),
  }));
}
