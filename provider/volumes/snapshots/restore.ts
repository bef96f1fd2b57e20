import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { whileHeld } from "../../containers/hold";
import { usersOf } from "../../containers/users";
import { describeVolume, isActive } from "../../docker/inventory";
import { OwnerMap } from "../../docker/owners";
import { type Shell, withShell } from "../../docker/shell";
import type { RestoreEntry } from "../../host/entries";
import type { Host } from "../../host/host";
import type { HostRecord } from "../../host/record";
import { describeHalfRestore, whyNotWhole } from "../../host/unfinished";
import { listOf } from "../../system/changes";
import { DockformError, inputError, kindOf, messageOf } from "../../system/errors";
import { shownPath } from "../../system/text";
import { noteFilled } from "../apply";
import { isEmpty } from "../contents";
import { fill, type Replacement, replaceData } from "../replace";
import { hasGnuTar } from "../tar-helper";
import { archiveSource, type Source } from "./source";
import { requireVolume } from "./take";
import { proveRoom, proveWritable, removeTrial } from "./trial";
import { type VerifiedArchive, verifyArchive } from "./verify";

const UNDO_ATTEMPTS = 5;

export interface RestoreOptions {
  force: boolean;
  stopContainers: boolean;
  /** Where a volume's safety snapshot goes; without it, none is taken. */
  safetyFolderOf?(volume: string): string;
  context?: string;
  /** Goes into the record when the restore is done, so that it is not done again. */
  rememberAs?: string;
  say: (message: string) => void;
}

/** One volume of a restore. */
interface Target {
  name: string;
  source: Source;
  /** Its note from before this restore. */
  entry?: RestoreEntry;
  wasEmpty?: boolean;
  /** What it held, once that is saved. */
  undo?: Source;
  safety?: string;
}

/** Restores snapshots or a backup, by volume. If that fails halfway, each volume gets back what it held. */
export async function restoreVolumes(host: Host, sources: Map<string, Source>, options: RestoreOptions): Promise<void> {
  const record = await host.record();
  const targets = [...sources].map(([name, source]): Target => ({ name, source, entry: record.get("restores", name) }));
  for (const target of targets) await warnAndRefuseUsers(host, target, options);
  await hasGnuTar(host);

  const mounts = targets.map(({ name }) => ({ volume: name }));
  await withShell(host.daemon, mounts, async (shell) => {
    const owners = await OwnerMap.of(host.daemon, shell);
    for (const target of targets) {
      const { name, source } = target;
      await removeTrial(shell, name);
      await refuseData(shell, target, options);
      await proveWritable(shell, name, source, owners);
      if (!target.wasEmpty) await proveRoom(shell, name, source);
      if (!target.wasEmpty) await source.proveReadable?.();
    }
    const [volume = "", ...others] = sources.keys();
    await whileHeld(host, [{ volume, others, consistency: "stop" }], async () => {
      // Asked again, because a container may write as it stops.
      for (const target of targets) await refuseData(shell, target, options);
      await replaceOrUndo(host, shell, targets, { ...options, owners });
    });
  });
}

async function warnAndRefuseUsers(host: Host, { name, source, entry }: Target, options: RestoreOptions): Promise<void> {
  const volume = await requireVolume(host, name);
  const earlier = entry?.unfinished && whyNotWhole(await host.record(), name);
  for (const warning of [earlier, ...source.warnings(volume)]) if (warning) options.say(`warning: ${warning}`);
  const running = (await usersOf(host, name)).filter(isActive).map((user) => user.name);
  if (running.length === 0 || options.stopContainers) return;
  throw inputError(
    `${describeVolume(name)} is in use by ${listOf(running)}. To have the restore stop what uses it, pass --stop-containers, or in a program stopContainers.`,
  );
}

async function refuseData(shell: Shell, target: Target, { force }: RestoreOptions): Promise<void> {
  const { name, entry } = target;
  // Half a restore into an empty volume is ours to clear.
  const mayClear = force || (entry?.unfinished && !entry.unfinished.safety && !entry.unfinished.isUncertain);
  target.wasEmpty = await isEmpty(shell, name);
  if (target.wasEmpty || mayClear) return;
  throw inputError(
    `${describeVolume(name)} is not empty. To replace what it holds, pass --force, or in a program force.`,
  );
}

async function replaceOrUndo(
  host: Host,
  shell: Shell,
  targets: Target[],
  { safetyFolderOf, context, rememberAs, say, owners }: RestoreOptions & { owners?: OwnerMap },
): Promise<void> {
  const record = await host.record();
  let hasBegun = false;
  const replacement: Replacement = {
    sources: Object.fromEntries(targets.map(({ name, source }) => [name, source])),
    safety: safetyFolderOf && ((volume) => ({ folder: safetyFolderOf(volume), context, note: "before a restore" })),
    async noteStart(saved) {
      for (const [name, { path }] of saved) say(`saved what ${describeVolume(name)} held to ${shownPath(path)}`);
      for (const target of targets) {
        Object.assign(target, await wayBack(host, target, saved.get(target.name)));
        if (target.undo) await proveWritable(shell, target.name, target.undo, owners);
      }
      const notes = targets.map(({ name, source, entry, safety }) =>
        record.set("restores", name, { done: entry?.done ?? [], unfinished: { safety, from: source.origin } }),
      );
      await Promise.all(notes);
      hasBegun = true;
    },
    noteEnd() {
      // The volumes are whole, and a failure to note that is no reason to empty them.
      hasBegun = false;
      const notes = targets.flatMap((target) => {
        const own = record.get("volumes", target.name);
        return [
          noteDone(record, target, rememberAs),
          noteFilled(record, target.name, own && { ...own, unfilled: undefined }),
        ];
      });
      return Promise.all(notes);
    },
  };
  const undoAfter = async (error: unknown): Promise<never> => {
    if (!hasBegun) throw error;
    const outcomes = new Set<string>();
    for (const target of targets) outcomes.add(await undo(host, shell, target));
    const what = listOf(targets.map(({ name }) => describeVolume(name)));
    throw new DockformError(
      kindOf(error),
      `cannot restore ${what}: ${messageOf(error)}; ${[...outcomes].join("; ")}`,
      error,
    );
  };
  await host.daemon.reportingIfLost(
    () => (hasBegun ? targets.map(({ name, safety }) => describeHalfRestore(name, safety)).join(" ") : undefined),
    () => replaceData(host, shell, replacement).catch(undoAfter),
  );
}

/** After a restore that was cut short, the old data is in that one's safety snapshot. */
async function wayBack(
  host: Host,
  { entry }: Target,
  saved?: VerifiedArchive,
): Promise<Pick<Target, "undo" | "safety">> {
  const earlier = entry?.unfinished?.safety;
  const whole = saved?.sidecar?.partial && !entry?.unfinished?.isUncertain ? undefined : saved;
  const archive = !earlier ? whole : existsSync(earlier) ? await verifyArchive(earlier) : undefined;
  return { safety: earlier ?? whole?.path, undo: archive && archiveSource(host, archive) };
}

function noteDone(record: HostRecord, { name, entry }: Target, rememberAs?: string): Promise<void> {
  const done = [...(entry?.done ?? []).filter((each) => each !== rememberAs), ...(rememberAs ? [rememberAs] : [])];
  return record.set("restores", name, done.length > 0 ? { done } : undefined);
}

/** Returns what has become of the volume. */
async function undo(host: Host, shell: Shell, target: Target): Promise<string> {
  const { name, safety, wasEmpty } = target;
  if (!target.undo && (safety || !wasEmpty)) return describeHalfRestore(name, safety);
  try {
    await fillAgain(host, shell, name, target.undo);
    const record = await host.record();
    await record.durably(() => noteDone(record, target));
    return target.undo ? "its old data is back" : "it is empty again";
  } catch (failure) {
    return `undoing it failed too (${messageOf(failure)}): ${describeHalfRestore(name, safety)}`;
  }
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
