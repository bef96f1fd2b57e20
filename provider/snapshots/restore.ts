import { createHash } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import { posix } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { listOf, sizeOf } from "../changes";
import { mountPoint } from "../docker/helper";
import { isActive } from "../docker/inventory";
import { OwnerMap } from "../docker/owners";
import { type Shell, withShell } from "../docker/shell";
import { DockformError, kindOf, messageOf } from "../errors";
import type { RestoreEntry } from "../host/entries";
import type { Host } from "../host/host";
import { during } from "../progress";
import { END_OF_ARCHIVE, entryHeader, withoutSpans } from "../system/tar";
import { withOwners } from "../system/tar-owners";
import { shownPath } from "../system/text";
import { isEmpty } from "../volumes/contents";
import { warningBeforeRestore } from "./changes";
import { specHash } from "./sidecar";
import { requireVolume, takeSnapshot } from "./take";
import { correctionFor, proveRoom, proveWritable, removeTrial } from "./trial";
import { usersOf, withUsersStopped } from "./users";
import { openArchive, type VerifiedArchive, verifyArchive } from "./verify";

const UNDO_ATTEMPTS = 5;

export interface RestoreOptions {
  force: boolean;
  stopContainers: boolean;
  /** Where the safety snapshot goes; without it, none is taken. */
  safetyFolder?: string;
  /** Goes into the record when the restore is done, so that it is not done again. */
  rememberAs?: string;
  say: (message: string) => void;
  /** Called with the number of the file's bytes restored so far. */
  onProgress?: (bytes: number) => void;
}

/** Says what a restore that was cut short left behind, if one was. */
export function unfinishedRestore(volume: string, entry?: RestoreEntry): string | undefined {
  if (!entry?.unfinished) return undefined;
  const { safety } = entry.unfinished;
  const old = safety ? ` Its old data is in ${shownPath(safety)}.` : "";
  return `a restore into volume ${volume} was cut short, so it holds only part of a snapshot.${old}`;
}

/** Restores a verified archive. If that fails halfway, the volume gets back what it held. */
export async function restoreVolume(
  host: Host,
  name: string,
  archive: VerifiedArchive,
  options: RestoreOptions,
): Promise<void> {
  const volume = await requireVolume(host, name);
  const record = await host.record();
  const entry = record.get("restores", name);
  const done = entry?.done ?? [];
  const earlier = unfinishedRestore(name, entry);
  for (const warning of [earlier, warningBeforeRestore(archive.path)]) if (warning) options.say(`warning: ${warning}`);
  const recordedSpec = archive.sidecar?.spec_hash;
  if (recordedSpec && recordedSpec !== specHash(volume)) {
    options.say(
      `warning: the snapshot is of a volume with another driver, options or labels (spec hash ${recordedSpec}, now ${specHash(volume)})`,
    );
  }
  const running = (await usersOf(host, name)).filter(isActive).map((user) => user.name);
  if (running.length > 0 && !options.stopContainers) {
    throw new DockformError(
      "input",
      `volume ${name} is in use by ${listOf(running)}. Stop them, or let the restore do it (--stop-containers, or stopContainers).`,
    );
  }

  await withShell(host.daemon, [{ volume: name }], async (shell) => {
    // Half a restore into an empty volume is ours to clear.
    const mayClear = options.force || (entry?.unfinished !== undefined && !entry.unfinished.safety);
    const refuseData = async (): Promise<boolean> => {
      const empty = await isEmpty(shell, name);
      if (empty || mayClear) return empty;
      throw new DockformError(
        "input",
        `volume ${name} is not empty. To replace what it holds, force the restore (--force, or force).`,
      );
    };
    await removeTrial(shell, name);
    const wasEmpty = await refuseData();
    const owners = await OwnerMap.of(host.daemon, shell);
    await proveWritable(shell, name, archive, owners);
    if (!wasEmpty) await proveRoom(shell, name, archive);
    await withUsersStopped(host, name, options.stopContainers, async () => {
      // Asked again, because a container may write as it stops.
      const empty = await refuseData();
      const folder = empty ? undefined : options.safetyFolder;
      const saved =
        folder && (await takeSnapshot(host, name, { folder, kind: "safety", note: "before a restore" })).path;
      if (saved) options.say(`saved what volume ${name} held to ${shownPath(saved)}`);
      const safety = entry?.unfinished?.safety ?? saved;
      const undo = safety && existsSync(safety) ? await verifyArchive(safety) : undefined;
      if (undo) await proveWritable(shell, name, undo, owners);
      await record.set("restores", name, { done, unfinished: { safety } });
      try {
        await replaceContents(shell, name, archive, host.daemon.signal, options.onProgress);
      } catch (error) {
        const recoverable = undo !== undefined || (empty && !safety);
        const outcome = recoverable
          ? await rollBack(host, shell, name, undo, done)
          : unfinishedRestore(name, { done, unfinished: { safety } });
        throw new DockformError(kindOf(error), `cannot restore volume ${name}: ${messageOf(error)}; ${outcome}`, error);
      }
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
  undo: VerifiedArchive | undefined,
  done: string[],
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
      const state = unfinishedRestore(name, { done, unfinished: { safety: undo?.path } });
      if (attempt === UNDO_ATTEMPTS || kindOf(error) !== "unreachable")
        return `undoing it failed too (${messageOf(error)}): ${state}`;
      await sleep(1000);
    }
  }
}

/** Empties the volume, and fills it from the archive if there is one. */
export async function replaceContents(
  shell: Shell,
  volume: string,
  archive: VerifiedArchive | undefined,
  signal: AbortSignal,
  onProgress?: (bytes: number) => void,
): Promise<void> {
  const root = mountPoint(volume);
  const correct = archive && correctionFor(archive, await OwnerMap.of(shell.daemon, shell));
  await shell.each(`sh -c 'find "$1" -mindepth 1 -maxdepth 1 -exec rm -rf {} +' sh`, [root]);
  if (!archive) return;
  const hash = createHash("sha256");
  let read = 0;
  await during(`restoring volume ${volume}`, (setDetail) => {
    const size = statSync(archive.path).size;
    const onRead = (chunk: Buffer): void => {
      hash.update(chunk);
      read += chunk.length;
      onProgress?.(read);
      setDetail(`${sizeOf(read)} of ${sizeOf(size)}`);
    };
    const entries = withoutSpans(withTailLast(openArchive(archive.path, onRead), archive.bytes), archive.outward);
    return shell.write(root, correct ? withOwners(entries, correct) : entries, signal);
  });
  if (hash.digest("hex") !== archive.checksum)
    throw new Error(`${shownPath(archive.path)} changed after it was verified`);
  for (const [mode, files] of Map.groupBy(archive.specialModes, ([, each]) => each)) {
    await shell.each(
      `chmod ${mode.toString(8)}`,
      files.map(([path]) => `${root}/${path}`),
    );
  }
  const late = [...archive.late].map(([path, { uid = 0, gid = 0, ...header }]) =>
    entryHeader({ ...header, uid, gid, ...correct?.({ uid, gid }), path: posix.join(".", root, path) }),
  );
  if (late.length > 0) await shell.write("/", Buffer.concat([...late, END_OF_ARCHIVE]));
}

/**
 * The daemon answers as soon as it has read the end marker, which may be before the file is read to its end and
 * hashed. So the archive's last megabyte waits until then.
 */
async function* withTailLast(stream: AsyncIterable<Uint8Array>, total: number): AsyncGenerator<Uint8Array> {
  const tail: Uint8Array[] = [];
  let sent = 0;
  for await (const chunk of stream) {
    sent += chunk.length;
    if (sent > total) throw new Error("the snapshot changed after it was verified");
    if (sent > total - (1 << 20)) tail.push(chunk);
    else yield chunk;
  }
  yield Buffer.concat(tail);
}
