import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { usersOf, withUsersStopped } from "../../containers/users";
import { isActive } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import { type Shell, withShell } from "../../docker/shell";
import type { RestoreEntry } from "../../host/entries";
import type { Host } from "../../host/host";
import { listOf } from "../../system/changes";
import { DockformError, inputError, kindOf, messageOf } from "../../system/errors";
import { shownPath } from "../../system/text";
import { isEmpty } from "../contents";
import { archiveSource, replaceContents, type Source } from "./source";
import { requireVolume, takeSnapshot } from "./take";
import { proveRoom, proveWritable, removeTrial } from "./trial";
import { verifyArchive } from "./verify";

const UNDO_ATTEMPTS = 5;

export interface RestoreOptions {
  force: boolean;
  stopContainers: boolean;
  /** Where the safety snapshot goes; without it, none is taken. */
  safetyFolder?: string;
  context?: string;
  /** Goes into the record when the restore is done, so that it is not done again. */
  rememberAs?: string;
  say: (message: string) => void;
}

/** Says what a restore that was cut short left behind, if one was. */
export function unfinishedRestore(volume: string, entry?: RestoreEntry): string | undefined {
  return entry?.unfinished && describeHalfRestore(volume, entry.unfinished.safety);
}

function describeHalfRestore(volume: string, safety?: string): string {
  const old = safety ? ` Its old data is in ${shownPath(safety)}.` : "";
  return `a restore into volume ${volume} was cut short, so it holds only part of a snapshot.${old}`;
}

/** Restores a snapshot or a backup. If that fails halfway, the volume gets back what it held. */
export async function restoreVolume(host: Host, name: string, source: Source, options: RestoreOptions): Promise<void> {
  const volume = await requireVolume(host, name);
  const record = await host.record();
  const entry = record.get("restores", name);
  const done = entry?.done ?? [];
  const earlier = unfinishedRestore(name, entry);
  for (const warning of [earlier, ...source.warnings(volume)]) if (warning) options.say(`warning: ${warning}`);
  const running = (await usersOf(host, name)).filter(isActive).map((user) => user.name);
  if (running.length > 0 && !options.stopContainers) {
    throw inputError(
      `volume ${name} is in use by ${listOf(running)}. To have the restore stop what uses it, pass --stop-containers, or in a program stopContainers.`,
    );
  }

  await withShell(host.daemon, [{ volume: name }], async (shell) => {
    // Half a restore into an empty volume is ours to clear.
    const mayClear = options.force || (entry?.unfinished !== undefined && !entry.unfinished.safety);
    const refuseData = async (): Promise<boolean> => {
      const empty = await isEmpty(shell, name);
      if (empty || mayClear) return empty;
      throw inputError(`volume ${name} is not empty. To replace what it holds, pass --force, or in a program force.`);
    };
    await removeTrial(shell, name);
    const wasEmpty = await refuseData();
    const owners = await OwnerMap.of(host.daemon, shell);
    await proveWritable(shell, name, source, owners);
    if (!wasEmpty) await proveRoom(shell, name, source);
    if (!wasEmpty) await source.proveReadable?.();
    await withUsersStopped(host, name, options.stopContainers, async () => {
      // Asked again, because a container may write as it stops.
      const empty = await refuseData();
      const folder = empty ? undefined : options.safetyFolder;
      const saved =
        folder &&
        (await takeSnapshot(host, name, { folder, context: options.context, kind: "safety", note: "before a restore" }))
          .path;
      if (saved) options.say(`saved what volume ${name} held to ${shownPath(saved)}`);
      const safety = entry?.unfinished?.safety ?? saved;
      const undo = safety && existsSync(safety) ? archiveSource(await verifyArchive(safety)) : undefined;
      if (undo) await proveWritable(shell, name, undo, owners);
      const halfRestored = describeHalfRestore(name, safety);
      await record.set("restores", name, { done, unfinished: { safety } });
      await host.daemon.reportingIfLost(halfRestored, async () => {
        try {
          await replaceContents(shell, name, source, host.daemon.signal);
        } catch (error) {
          const recoverable = undo !== undefined || (empty && !safety);
          const outcome = recoverable ? await rollBack(host, shell, name, undo, { done, halfRestored }) : halfRestored;
          throw new DockformError(
            kindOf(error),
            `cannot restore volume ${name}: ${messageOf(error)}; ${outcome}`,
            error,
          );
        }
      });
      const { rememberAs } = options;
      const all = rememberAs ? [...done.filter((each) => each !== rememberAs), rememberAs] : done;
      const own = record.get("volumes", name);
      await Promise.all([
        record.set("restores", name, all.length > 0 ? { done: all } : undefined),
        record.set("volumes", name, own && { ...own, unfilled: undefined }),
      ]);
    });
  });
}

/** An interrupt or a broken connection may be why this is needed, so neither ends it at once. */
async function rollBack(
  host: Host,
  failed: Shell,
  name: string,
  undo: Source | undefined,
  { done, halfRestored }: { done: string[]; halfRestored: string },
): Promise<string> {
  for (let attempt = 1; ; attempt++) {
    try {
      await failed.discard();
      await withShell(host.daemon, [{ volume: name }], (shell) =>
        replaceContents(shell, name, undo, new AbortController().signal),
      );
      await (await host.record()).set("restores", name, done.length > 0 ? { done } : undefined);
      return undo ? "its old data is back" : "it is empty again";
    } catch (error) {
      if (attempt === UNDO_ATTEMPTS || kindOf(error) !== "unreachable")
        return `undoing it failed too (${messageOf(error)}): ${halfRestored}`;
      await sleep(1000);
    }
  }
}
