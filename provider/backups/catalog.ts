/** How backups are filed in a repository. Each is one restic snapshot. Repositories outlive releases, so this is fixed. */

import type { BackupEntry } from "../host/entries";
import type { Host } from "../host/host";
import { listOf } from "../system/changes";
import { digestOf } from "../system/digest";
import { inputError } from "../system/errors";
import { maskName } from "../system/masking";
import type { BackupSpec } from "../system/specs";
import { ResticFailed, shownRepository, withoutPassword } from "./failures";
import type { Restic } from "./restic";

const TIME = /^\d{4}-\d\d-\d\d/;

export const DUMPS = "/dumps";
/** Each backup is stored with the first tag. It gets the second in its place once it is known that no file changed. */
export const [UNPROVEN, CONSISTENT] = ["unproven", "consistent"];
/** Release 0.2.0 added this where it saw a change, and could not tell of the others. */
const CHANGED = "changed-during-copy";

export interface StoredBackup {
  id: string;
  /** The ID that it had before it was tagged. */
  original?: string;
  time: string;
  paths: string[];
  tags?: string[];
  /** From restic 0.17 on. */
  summary?: { backup_end: string; total_bytes_processed: number };
}

export interface StoredNode {
  struct_type?: string;
  message_type?: string;
  type: string;
  path: string;
  uid: number;
  gid: number;
  size?: number;
}

/** restic's "host" stays the same on a new server, so that retention and increments go on there. */
export function hostFlag({ identifier }: Host): string {
  return `--host=dockform-${identifier}`;
}

/** A copy that was made while the services still ran has this tag, and never counts as a backup. */
export function draftTag({ name }: BackupSpec): string {
  return `draft:${name}`;
}

/** For a volume that is not the one which its earlier backups came from. restic would split a tag at a comma. */
export function newDataTag(storedAs: string): string {
  return `new-data:${storedAs.replaceAll(",", "%2C").trim()}`;
}

export function hasNewData({ tags = [] }: StoredBackup): boolean {
  return tags.some((tag) => tag.startsWith(newDataTag("")));
}

export function isOfNewData({ tags }: StoredBackup, storedAs: string): boolean {
  return Boolean(tags?.includes(newDataTag(storedAs)));
}

/** Undefined where that is not known. */
export function isConsistent({ tags = [] }: StoredBackup): boolean | undefined {
  if (tags.includes(CONSISTENT)) return true;
  return tags.includes(UNPROVEN) || tags.includes(CHANGED) ? false : undefined;
}

export function repositoryEntry({ repository }: BackupSpec): NonNullable<BackupEntry["repository"]> {
  return { digest: digestOf(withoutPassword(repository).replace(/\/+$/, "")), shown: shownRepository(repository) };
}

/** All of the identifier's, oldest first. A reader takes no lock, since one that a kill left would block the next prune. */
export async function listSnapshots(restic: Restic): Promise<StoredBackup[]> {
  if (!restic.repositoryId) throw new ResticFailed(restic.backup, "missing");
  const output = await restic.run(["snapshots", "--no-lock", "--json", hostFlag(restic.host)]);
  const all = JSON.parse(output) as StoredBackup[] | null;
  return (all ?? []).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}

/** Append-only storage keeps a snapshot also as it was before it was tagged, and that one is left out. */
export async function listBackups(restic: Restic): Promise<StoredBackup[]> {
  const all = await listSnapshots(restic);
  for (const { id, tags } of all) if (tags?.includes(draftTag(restic.backup))) restic.drafts.add(id);
  const own = all.filter(({ tags }) => tags?.includes(restic.backup.name));
  const replaced = new Set(own.map(({ original }) => original));
  return own.filter(({ id }) => !replaced.has(id));
}

/** Those that have the path, but for the ones in which it is of new data. */
export function backupsOf(all: StoredBackup[], storedAs: string): StoredBackup[] {
  return all.filter((each) => each.paths.includes(storedAs) && !isOfNewData(each, storedAs));
}

export async function* nodesOf(restic: Restic, { id }: StoredBackup, folder?: string): AsyncGenerator<StoredNode> {
  const selection = folder ? ["--recursive", folder] : [];
  for await (const node of restic.messages<StoredNode>(["ls", "--no-lock", id, ...selection])) {
    if ((node.struct_type ?? node.message_type) === "node") yield node;
  }
}

/** The pattern that matches this path alone. */
export function patternOf(path: string): string {
  return path.replace(/[\\*?[\]]/g, "\\$&");
}

/** A backup that has any of these. One of new data is taken only by its ID. */
export function chooseFor(
  all: StoredBackup[],
  wanted: { label: string; storedAs: string }[],
  at?: string,
): StoredBackup {
  const having = all.filter(({ paths }) => wanted.some(({ storedAs }) => paths.includes(storedAs)));
  const good = having.filter((each) => !wanted.some(({ storedAs }) => isOfNewData(each, storedAs)));
  const isById = at !== undefined && !TIME.test(at);
  return chooseBackup(
    isById || good.length === 0 ? having : good,
    maskName(listOf(wanted.map(({ label }) => label))),
    at,
  );
}

/** `at` is the start of an ID, or a time, which means the last backup that began by then. A date means the end of that day. */
export function chooseBackup(all: StoredBackup[], what: string, at?: string): StoredBackup {
  const isTime = TIME.test(at ?? "");
  const limit = isTime && at ? timeOf(at) : Number.POSITIVE_INFINITY;
  if (Number.isNaN(limit) || (at && !isTime && !/^[0-9a-f]{4,64}$/.test(at))) {
    throw inputError(`--at takes a backup's ID, or a time such as "2026-01-31 08:00", and not "${at}"`);
  }
  const chosen = all.findLast(({ id, original, time }) =>
    at && !isTime ? id.startsWith(at) || original?.startsWith(at) : Date.parse(time) <= limit,
  );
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
