import { says } from "../system/errors";
import type { Daemon } from "./daemon";
import { mountPoint } from "./helper";
import { type Shell, withShell } from "./shell";

/** Calls `use` for each of the host's paths that exists, with its path in the helper. It creates none. */
export async function withExisting(
  daemon: Daemon,
  paths: string[],
  use: (shell: Shell, path: string, mounted: string) => Promise<void>,
): Promise<void> {
  if (paths.length === 0) return;
  const mounts = paths.map((folder, index) => ({ volume: String(index), folder, readOnly: true }));
  try {
    await withShell(daemon, mounts, async (shell) => {
      for (const { folder, volume } of mounts) await use(shell, folder, mountPoint(volume));
    });
  } catch (error) {
    if (!says(error, /bind source path does not exist/)) throw error;
    const others = paths.filter((path) => !(error as Error).message.trimEnd().endsWith(`exist: ${path}`));
    if (others.length === paths.length) throw error;
    await withExisting(daemon, others, use);
  }
}
