import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { whileHeld } from "../../containers/hold";
import { usersOf } from "../../containers/users";
import { isActive } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import { type Shell, withShell } from "../../docker/shell";
import type { Host } from "../../host/host";
import { describeHalfRestore, whyNotWhole } from "../../host/unfinished";
import { listOf } from "../../system/changes";
import { DockformError, inputError, kindOf, messageOf } from "../../system/errors";
import { shownPath } from "../../system/text";
import { isEmpty } from "../contents";
import { fill, type Replacement, replaceData } from "../replace";
import { hasGnuTar } from "../tar-helper";
import { archiveSource, type Source } from "./source";
import { requireVolume } from "./take";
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

/** Restores a snapshot or a backup. If that fails halfway, the volume gets back what it held. */
export async function restoreVolume(host: Host, name: string, source: Source, options: RestoreOptions): Promise<void> {
  const volume = await requireVolume(host, name);
  const record = await host.record();
  const entry = record.get("restores", name);
  const earlier = entry?.unfinished && whyNotWhole(record, name);
  for (const warning of [earlier, ...source.warnings(volume)]) if (warning) options.say(`warning: ${warning}`);
  const running = (await usersOf(host, name)).filter(isActive).map((user) => user.name);
  if (running.length > 0 && !options.stopContainers) {
    throw inputError(
      `volume ${name} is in use by ${listOf(running)}. To have the restore stop what uses it, pass --stop-containers, or in a program stopContainers.`,
    );
  }

  await hasGnuTar(host);
  await withShell(host.daemon, [{ volume: name }], async (shell) => {
    // Half a restore into an empty volume is ours to clear.
    const mayClear = options.force || (entry?.unfinished && !entry.unfinished.safety && !entry.unfinished.isUncertain);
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
    await whileHeld(host, [{ volume: name, consistency: "stop" }], async () =>
      // Asked again, because a container may write as it stops.
      replaceOrUndo(host, shell, { name, source, owners, isEmpty: await refuseData() }, options),
    );
  });
}

async function replaceOrUndo(
  host: Host,
  shell: Shell,
  { name, source, owners, isEmpty }: { name: string; source: Source; owners?: OwnerMap; isEmpty: boolean },
  { safetyFolder: folder, context, rememberAs, say }: RestoreOptions,
): Promise<void> {
  const record = await host.record();
  const { done = [], unfinished } = record.get("restores", name) ?? {};
  const noteDone = (all: string[]): Promise<void> =>
    record.set("restores", name, all.length > 0 ? { done: all } : undefined);
  let begun: { undo?: Source; safety?: string } | undefined;
  const replacement: Replacement = {
    sources: { [name]: source },
    safety: folder ? () => ({ folder, context, note: "before a restore" }) : undefined,
    async noteStart([saved]) {
      if (saved) say(`saved what volume ${name} held to ${shownPath(saved.path)}`);
      // After a restore that was cut short, the old data is in that one's safety snapshot.
      const earlier = unfinished?.safety;
      const whole = saved?.sidecar?.partial && !unfinished?.isUncertain ? undefined : saved;
      const safety = earlier ?? whole?.path;
      const archive = !earlier ? whole : existsSync(earlier) ? await verifyArchive(earlier) : undefined;
      const undo = archive ? archiveSource(host, archive) : undefined;
      if (undo) await proveWritable(shell, name, undo, owners);
      await record.set("restores", name, { done, unfinished: { safety, from: source.origin } });
      begun = { undo, safety };
    },
    noteEnd() {
      // The volume is whole, and a failure to note that is no reason to empty it.
      begun = undefined;
      const own = record.get("volumes", name);
      return Promise.all([
        noteDone(rememberAs ? [...done.filter((each) => each !== rememberAs), rememberAs] : done),
        record.set("volumes", name, own && { ...own, unfilled: undefined }),
      ]);
    },
  };
  const undoAfter = async (error: unknown): Promise<never> => {
    if (!begun) throw error;
    const { undo, safety } = begun;
    let outcome = describeHalfRestore(name, safety);
    try {
      if (undo || (isEmpty && !safety)) {
        await fillAgain(host, shell, name, undo);
        await record.durably(() => noteDone(done));
        outcome = undo ? "its old data is back" : "it is empty again";
      }
    } catch (failure) {
      outcome = `undoing it failed too (${messageOf(failure)}): ${outcome}`;
    }
    throw new DockformError(kindOf(error), `cannot restore volume ${name}: ${messageOf(error)}; ${outcome}`, error);
  };
  await host.daemon.reportingIfLost(
    () => begun && describeHalfRestore(name, begun.safety),
    () => replaceData(host, shell, replacement).catch(undoAfter),
  );
}

/** An interrupt or a broken connection may be why this is needed, so neither ends it at once. */
async function fillAgain(host: Host, failed: Shell, name: string, undo?: Source): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await failed.discard();
      return await withShell(host.daemon, [{ volume: name }], (shell) =>
        fill(shell, name, undo, new AbortController().signal),
      );
    } catch (error) {
      if (attempt === UNDO_ATTEMPTS || kindOf(error) !== "unreachable") throw error;
      await sleep(1000);
    }
  }
}
