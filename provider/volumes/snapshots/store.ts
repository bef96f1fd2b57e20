import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, utimes, writeFileSync } from "node:fs";
import { join, resolve, sep } from "node:path";
import { IDENTIFIER } from "../../docker/labels";
import { codeOf, inputError } from "../../system/errors";
import { removeIfKilled } from "../../system/scratch";
import type { SnapshotPlace } from "../../system/specs";
import { type FoundSidecar, readSidecar, type Sidecar, sidecarPath } from "./sidecar";

export interface StoredSnapshot {
  path: string;
  /** The UTC start time, from the file's name. */
  stamp: string;
  size: number;
  sidecar?: FoundSidecar;
}

const NAME = /^(\d{4}-\d\d-\d\dT\d\d-\d\d-\d\dZ)__spec-[0-9a-f]+\.tar\.zst$/;
/** A draft is touched as a heartbeat, since other machines may share its folder. The limit allows for their clocks. */
const DRAFT = { beat: 10_000, abandonedAfter: 600_000 };

/** The folder that a volume's snapshots are written to, then the other layout's, which is read too. */
export function snapshotFolders(place: SnapshotPlace, context: string, volume: string): [string, string] {
  const [flat, nested] = [resolve(place.directory, volume), resolve(place.directory, context, volume)];
  return place.perContext ? [nested, flat] : [flat, nested];
}

/** Where the snapshots go that are taken before a context's data is replaced or removed. */
export interface SafetyPlace {
  context: string;
  snapshots: SnapshotPlace;
}

export function destinationOf(
  { context, snapshots }: SafetyPlace,
  volume: string,
): { folder: string; context: string } {
  return { folder: snapshotFolders(snapshots, context, volume)[0], context };
}

/** Oldest first. */
export function listSnapshots(folders: string[]): StoredSnapshot[] {
  const found = folders.filter(existsSync).flatMap((folder) =>
    readdirSync(folder).flatMap((name) => {
      const [path, stamp] = [join(folder, name), NAME.exec(name)?.[1]];
      return stamp ? [{ path, stamp, size: statSync(path).size, sidecar: readSidecar(path) }] : [];
    }),
  );
  return found.sort((a, b) => (a.stamp < b.stamp ? -1 : 1));
}

/** Whether it was taken in this context or on this daemon. Undefined if its sidecar tells neither. */
export function isFrom({ sidecar }: StoredSnapshot, origin: Pick<Sidecar, "context" | "daemon">): boolean | undefined {
  if (!sidecar?.daemon) return undefined;
  return sidecar.daemon === origin.daemon || (sidecar.context !== undefined && sidecar.context === origin.context);
}

/**
 * A safety snapshot holds what a restore was meant to replace, and a partial one half a restore, so neither is ever
 * "the latest". One with a damaged sidecar may be either, or neither.
 */
export function latestSnapshot(all: StoredSnapshot[]): StoredSnapshot | undefined {
  const latest = all.findLast(({ sidecar }) => sidecar?.kind !== "safety" && !sidecar?.partial);
  if (!latest?.sidecar?.damage) return latest;
  throw inputError(`cannot tell which snapshot is the latest, because ${latest.sidecar.damage}`);
}

/** Creates a folder that only the user can enter. A `.dockform` folder on the way is made to ignore itself in git. */
function makePrivateFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const parts = resolve(folder).split(sep);
  const ignoreFile = join(parts.slice(0, parts.lastIndexOf(".dockform") + 1).join(sep), ".gitignore");
  if (parts.includes(".dockform") && !existsSync(ignoreFile)) writeFileSync(ignoreFile, "*\n");
}

/** Where an archive is written until it is whole. The drafts that killed runs left are removed. */
export function draftPath(folder: string): string {
  makePrivateFolder(folder);
  for (const name of readdirSync(folder).filter((each) => /^\.[\da-f-]{36,}\.partial$/.test(each))) {
    const touched = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (Date.now() - touched > DRAFT.abandonedAfter) rmSync(join(folder, name), { force: true });
  }
  const draft = join(folder, `.${randomUUID()}.partial`);
  removeIfKilled(draft);
  setInterval(() => utimes(draft, new Date(), new Date(), () => undefined), DRAFT.beat).unref();
  return draft;
}

/** Gives a whole archive its name. Creating the sidecar claims that name, so two snapshots never get the same one. */
export function publish(draft: string, started: Date, sidecar: Sidecar): string {
  const folder = join(draft, "..");
  const stampAt = (time: number): string => new Date(time).toISOString().replace(/\.\d+/, "").replaceAll(":", "-");
  // Snapshots that came within the same second got later stamps, and this one must sort after them.
  const newest = listSnapshots([folder]).findLast(({ stamp }) => stamp <= stampAt(Date.now() + 60_000))?.stamp ?? "";
  for (let time = started.getTime(); ; time += 1000) {
    const path = join(folder, `${stampAt(time)}__spec-${sidecar.spec_hash}.tar.zst`);
    if (stampAt(time) <= newest || existsSync(path)) continue;
    try {
      writeFileSync(sidecarPath(path), `${JSON.stringify(sidecar, null, 2)}\n`, {
        flag: "wx",
        mode: 0o600,
        flush: true,
      });
    } catch (error) {
      if (codeOf(error) === "EEXIST") continue;
      rmSync(sidecarPath(path), { force: true });
      throw error;
    }
    renameSync(draft, path);
    return path;
  }
}

/**
 * Removes all but the newest `keep` regular snapshots beside `taken`. One without a sound sidecar is of unknown kind, and
 * stays, as does one of another project or context that shares the folder. So does the newest of the most trustworthy.
 */
export function applyRetention(taken: string, keep: number): string[] {
  const own = readSidecar(taken) ?? {};
  const others = listSnapshots([join(taken, "..")]).filter((other) => {
    const { path, sidecar } = other;
    const isRegular = sidecar && !sidecar.damage && !sidecar.partial && (sidecar.kind ?? "regular") === "regular";
    return (
      path !== taken &&
      isRegular &&
      sidecar.labels?.[IDENTIFIER] === own.labels?.[IDENTIFIER] &&
      isFrom(other, own) !== false
    );
  });
  const best = mostTrustworthy([...others.map(({ path }) => path), taken]);
  const expired = others
    .slice(0, Math.max(others.length - (keep - 1), 0))
    .map(({ path }) => path)
    .filter((path) => path !== best);
  for (const path of expired.flatMap((archive) => [archive, sidecarPath(archive)])) rmSync(path, { force: true });
  return expired;
}

/** The newest consistent snapshot, and failing that the newest that is not known to be inconsistent. */
function mostTrustworthy(paths: string[]): string | undefined {
  const newestThatIs = (verdict?: boolean): string | undefined =>
    paths.findLast((path) => readSidecar(path)?.consistent === verdict);
  return newestThatIs(true) ?? newestThatIs(undefined);
}
