import { printable } from "./printable";

/** One line of a plan. */
export interface Change {
  /** `context/name`, in the manifest's words. */
  subject: string;
  /** `adopt` changes nothing but the record. */
  action: "create" | "update" | "delete" | "adopt";
  text: string;
  /** Keys of the things that this change removes. */
  removes?: string[];
  /** Why a reviewer should read it first. Data is what the project's files cannot bring back. */
  risk?: "removes data" | "stops a service";
}

export interface Plan {
  changes: Change[];
  warnings: string[];
}

/** What a host's plan holds for one resource. */
export interface Part extends Plan {
  /** Changes that another part's line has printed already. */
  announced?: Change[];
  /** The end of its first line, with a name for each container by its ID. Those that are recreated are left out. */
  restarts?: { words: string; names: [id: string, name: string][] };
  /** What its changes would replace on the host. Two plans may read alike, and differ in this. */
  replaces?: unknown;
  /** The host's record has to be brought up to date. */
  recordIsBehind?: boolean;
}

export function hasWork({ changes, announced, recordIsBehind }: Part): boolean {
  return changes.length > 0 || Boolean(announced?.length || recordIsBehind);
}

/** `width` is that of the longest subject which may stand above or below it. */
export function formatChange(change: Change, width = 0): string {
  return printable(`${change.subject.padEnd(width)}  ${change.text}`);
}

/** "a, b, c and 4 more" */
export function listOf(names: readonly string[], most = 5): string {
  const shown = printable(names.slice(0, most).join(", "));
  return names.length <= most ? shown : `${shown} and ${names.length - most} more`;
}

export function listNames(things: readonly { name: string }[]): string {
  return listOf(things.map(({ name }) => name));
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

export function sizeOf(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const step = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** step).toFixed(step === 0 ? 0 : 1)} ${units[step]}`;
}

/** Text as one word of a command that the user may paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export function describeRestarts({ words, names }: NonNullable<Part["restarts"]>, recreated: string[] = []): string {
  const shown = listOf([...new Set(names.flatMap(([id, name]) => (recreated.includes(id) ? [] : name)))], 20);
  return shown && `; ${words} ${shown}`;
}
