/** Goes through a mounted path of the checkout, and sorts what it holds into the project's files and all else. */

import { type Dirent, readdirSync, readlinkSync, type Stats, statSync } from "node:fs";
import { basename, sep } from "node:path";
import { setImmediate } from "node:timers/promises";
import { isFinderFile } from "../filesets/exclude";
import { describeFile } from "../filesets/scan";
import { codeOf, inputError, messageOf } from "../system/errors";
import type { MountRule } from "../system/specs";
import { shownPath } from "../system/text";
import { contentOfLink, type SentFile } from "./desired";
import type { Tracking } from "./git";
import { isPrivate } from "./local-files";
import { settingFor } from "./rules";

const NEVER_SENT = [".git", ".dockform", ".pulumi"];

export interface WalkSettings {
  rules: MountRule[];
  tracking?: Tracking;
  /** Whether only what git tracks counts at this path. */
  needsTracking(path: string): boolean;
  /** Private keys and snapshots. */
  isWithheld(path: string): boolean;
}

/** Each path is this machine's. */
export interface Found {
  files: SentFile[];
  emptyFolders: string[];
  /** Of the files and folders, those that only their owner may read. */
  private: string[];
  untracked: string[];
  withheld: string[];
}

export async function walk(mounted: string, settings: WalkSettings): Promise<Found> {
  const { rules, tracking, needsTracking, isWithheld } = settings;
  const found: Found = { files: [], emptyFolders: [], private: [], untracked: [], withheld: [] };
  const leadsToUpload = (path: string): boolean =>
    rules.some((rule) => rule.type === "upload" && rule.path.startsWith(path + sep));
  const pending: [string, Stats | Dirent][] = [[mounted, statSync(mounted)]];

  const addFile = (path: string, kind: Stats | Dirent): void => {
    const isUntracked = !tracking?.isTracked(path) || undefined;
    if (kind.isSymbolicLink()) {
      const link = readlinkSync(path);
      found.files.push({ path, content: contentOfLink(link), size: 0, link, isUntracked });
    } else if (kind.isFile()) {
      const { sha256: content, size, mode } = describeFile(path);
      const isExecutable = Boolean(mode & 0o100) || undefined;
      found.files.push({ path, content, size, isExecutable, mode: settingFor(rules, "mode", path), isUntracked });
      if (isPrivate(mode)) found.private.push(path);
    }
  };
  const addFolder = (path: string): void => {
    const entries = readdirSync(path, { withFileTypes: true }).filter(({ name }) => !isFinderFile(name));
    if (entries.length === 0) found.emptyFolders.push(path);
    if (isPrivate(statSync(path).mode)) found.private.push(path);
    for (const entry of entries) pending.push([path + sep + entry.name, entry]);
  };
  const visit = (path: string, kind: Stats | Dirent): unknown => {
    const type = settingFor(rules, "type", path);
    if (type === "data") return kind.isDirectory() && leadsToUpload(path) && addFolder(path);
    if (NEVER_SENT.includes(basename(path)) || isWithheld(path)) return found.withheld.push(path);
    // Such a folder may be a database's, which is huge, or which this user cannot read.
    if (!type && needsTracking(path) && !tracking?.isTracked(path) && !leadsToUpload(path))
      return holdsFiles(path, kind) && found.untracked.push(path);
    return kind.isDirectory() ? addFolder(path) : addFile(path, kind);
  };

  let yieldedAt = performance.now();
  for (const [path, kind] of pending) {
    try {
      visit(path, kind);
    } catch (error) {
      const cause = path.includes("\uFFFD") ? "its name is not UTF-8. Rename it." : messageOf(error);
      throw inputError(`cannot read ${shownPath(path)}: ${cause}`, error);
    }
    // Blocking reads are several times faster here, but the programs that run beside them need turns.
    if (performance.now() - yieldedAt > 20) yieldedAt = await setImmediate().then(() => performance.now());
  }
  return found;
}

function holdsFiles(path: string, kind: Stats | Dirent): boolean {
  if (!kind.isDirectory()) return (kind.isFile() || kind.isSymbolicLink()) && !isFinderFile(basename(path));
  try {
    return readdirSync(path, { withFileTypes: true }).some((entry) => holdsFiles(path + sep + entry.name, entry));
  } catch (error) {
    return codeOf(error) === "EACCES";
  }
}
