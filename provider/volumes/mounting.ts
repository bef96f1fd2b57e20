/** Looks into several volumes with one helper, and keeps one that cannot be mounted from hiding the others. */

import type { Daemon } from "../docker/daemon";
import { readOnly } from "../docker/helper";
import { type Shell, withShell } from "../docker/shell";
import { kindOf, messageOf } from "../system/errors";

/** Returns what `look` found, and the reason for each volume that it was not given. */
export async function lookInto<Finding>(
  daemon: Daemon,
  volumes: string[],
  look: (shell: Shell, mounted: string[]) => Promise<Map<string, Finding>>,
): Promise<{ found: Map<string, Finding>; unmountable: Map<string, string> }> {
  let hasStarted = false;
  const lookAt = async (mounted: string[]): Promise<Map<string, Finding>> => {
    if (mounted.length === 0) return new Map();
    return withShell(daemon, readOnly(mounted), (shell) => {
      hasStarted = true;
      return look(shell, mounted);
    });
  };
  try {
    return { found: await lookAt(volumes), unmountable: new Map() };
  } catch (error) {
    if (hasStarted || kindOf(error) !== "tool") throw error;
    const unmountable = await findUnmountable(daemon, volumes);
    return { found: await lookAt(volumes.filter((volume) => !unmountable.has(volume))), unmountable };
  }
}

async function findUnmountable(daemon: Daemon, volumes: string[]): Promise<Map<string, string>> {
  const mount = (some: string[]): Promise<void> => withShell(daemon, readOnly(some), async () => undefined);
  // If a helper without volumes fails too, then no volume is to blame.
  await mount([]);
  const unmountable = new Map<string, string>();
  for (const volume of volumes) {
    await mount([volume]).catch((error: unknown) => {
      if (kindOf(error) !== "tool") throw error;
      // The daemon quotes the mount's options, which may hold a password.
      const withoutOptions = new Error((error as Error).message.replace(/, data: .*(?=: )/, ""));
      unmountable.set(volume, messageOf(withoutOptions));
    });
  }
  return unmountable;
}
