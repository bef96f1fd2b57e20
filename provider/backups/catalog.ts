/** How backups are filed in a repository. Each is one restic snapshot. Repositories outlive releases, so this is fixed. */

import type { Host } from "../host/host";
import { inputError } from "../system/errors";
import type { BackupSpec } from "../system/specs";
import type { Restic } from "./restic";

export const DUMPS = "/dumps";
/** On a backup during which files changed. */
export const CHANGED = "changed-during-copy";

export interface StoredBackup {
  id: string;
  time: string;
  paths: string[];
  tags?: string[];
}

/** restic's "host" stays the same on a new server, so that retention and increments go on there. */
export function hostFlag({ identifier }: Host): string {
  return `--host=dockform-${identifier}`;
}

/** A copy that was made while the services still ran has this tag, and never counts as a backup. */
export function draftTag({ name }: BackupSpec): string {
  return `draft:${name}`;
}

/** Oldest first. A reader takes no lock, since one that a kill left behind would block the next prune. */
export async function listBackups(restic: Restic, host: Host, tag: string): Promise<StoredBackup[]> {
  const output = await restic.run(["snapshots", "--no-lock", "--json", hostFlag(host), `--tag=${tag}`]);
  const all = JSON.parse(output) as StoredBackup[] | null;
  return (all ?? []).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}

/** `at` is the start of an ID, or a time, which means the last backup that began by then. A date means the end of that day. */
export function chooseBackup(all: StoredBackup[], what: string, at?: string): StoredBackup {
  const isTime = /^\d{4}-\d\d-\d\d/.test(at ?? "");
  const limit = isTime && at ? timeOf(at) : Number.POSITIVE_INFINITY;
  if (Number.isNaN(limit) || (at && !isTime && !/^[0-9a-f]{4,64}$/.test(at))) {
    throw inputError(`--at takes a backup's ID, or a time such as "2026-01-31 08:00", and not "${at}"`);
  }
  const chosen = all.findLast(({ id, time }) => (at && !isTime ? id.startsWith(at) : Date.parse(time) <= limit));
  if (chosen) return chosen;
  throw inputError(`the repository has no backup of ${what}${at ? ` ${isTime ? "by" : "with the ID"} ${at}` : ""}`);
}

/** Without a zone it is UTC, and it reaches to the end of its last unit. */
function timeOf(text: string): number {
  const time = text.replace(/ ?UTC$/, "").replace(" ", "T");
  if (/T.*(Z|[+-]\d\d:?\d\d)$/.test(time)) return Date.parse(time) + 999;
  return Date.parse(`${time}${"0000-00-00T23:59:59.999".slice(time.length)}Z`);
}

export function shownTime(time: string | number): string {
  return new Date(time).toISOString().replace(/T(.{8}).*/, " $1");
}

export function labelOf({ name }: BackupSpec, { id, time }: StoredBackup): string {
  return `backup ${name} ${id.slice(0, 8)} of ${shownTime(time)} UTC`;
}
