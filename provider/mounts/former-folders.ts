/** Notices when a stack's folder has changed, so that its services would start without the data that they have. */

import { posix } from "node:path";
import type { Daemon } from "../docker/daemon";
import { withExisting } from "../docker/host-folders";
import type { Container } from "../docker/inventory";
import { WORKING_DIR } from "../docker/labels";
import { hashPaths } from "../filesets/probe";
import type { StackEntry } from "../host/entries";
import { isAtOrBelow } from "../system/host-paths";
import { type DesiredMounts, dataMountsOf, onHost, rootFor } from "./desired";
import { listFiles } from "./look";

/** What the host has of the stack, or of one that has left the manifest and may have been its former name. */
export interface Predecessor {
  project: string;
  entry?: StackEntry;
  containers: Container[];
}

export interface FormerPlace {
  project: string;
  /** The mount's path from `top`. */
  path: string;
  /** Where the host has it so far, and the `host_dir` that leaves it there. */
  from: string;
  folder: string;
}

/** `mounted` are all the host's paths that the stack will mount. It is pure. */
export function formerPlacesOf(
  desired: DesiredMounts,
  mounted: string[],
  { project, entry, containers }: Predecessor,
): FormerPlace[] {
  const left = [...(entry?.folder?.data ?? []), ...containers.flatMap(({ binds }) => binds)].filter(
    (path) => !mounted.includes(path),
  );
  return dataMountsOf(desired).flatMap(({ path }) => {
    const whole = onHost(desired, path);
    const near = posix.relative(rootFor(desired, whole), whole);
    const folders = [
      entry?.folder?.path,
      ...containers.map(({ labels }) => labels[WORKING_DIR]),
      // The stack spelled the path out before.
      ...(project === desired.project && near ? left.map((each) => each.slice(0, -near.length - 1)) : []),
    ];
    const folder = folders.find((each) => each && left.includes(posix.join(each, near)));
    return folder ? { project, path, from: posix.join(folder, near), folder } : [];
  });
}

/** Those that hold anything but the checkout's own files. */
export async function withData(daemon: Daemon, desired: DesiredMounts, places: FormerPlace[]): Promise<FormerPlace[]> {
  const found: FormerPlace[] = [];
  await withExisting(daemon, [...new Set(places.map(({ from }) => from))], async (shell, from, mounted) => {
    const place = places.find((each) => each.from === from) as FormerPlace;
    const own = desired.files.filter(({ path }) => isAtOrBelow(place.path, path));
    const known = new Map(own.map((file) => [file.path.slice(place.path.length + 1), file]));
    const roomForOneMore = own.reduce((sum, { path }) => sum + Buffer.byteLength(mounted + path) + 2, 8192);
    const names = await listFiles(shell, mounted, roomForOneMore);
    const isEdited = async (): Promise<boolean> => {
      const files = names.filter((name) => !known.get(name)?.link);
      const hashes = await hashPaths(
        shell,
        files.map((name) => posix.join(mounted, name)),
      );
      return files.some((name) => hashes.get(posix.join(mounted, name)) !== known.get(name)?.content);
    };
    if (names.some((name) => !known.has(name)) || (await isEdited())) found.push(place);
  });
  return found;
}
