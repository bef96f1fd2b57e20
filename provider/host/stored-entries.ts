/** How an entry is kept in a file of the record, and what stands for one whose files are damaged. It is pure. */
import type { Entries, RollbackPoint } from "./entries";

export const FORMAT = 1;

/** Each phase is stored as a flag, which earlier releases read too. Where several are set, the first counts. */
const FLAGS = { "restoring data": "isRestoringData", over: "isOver", "rolling back": "isRollingBack" } as const;

/** What is assumed in place of a damaged entry, where its absence would allow a loss. */
const CAUTIOUS: Partial<Entries> = {
  volumes: { context: "", keep: true, finalSnapshot: true, customised: false },
  networks: { context: "", keep: true, declared: [] },
  restores: { done: [], unfinished: { isUncertain: true } },
  newHosts: { onNewHost: "move" },
  movedAway: { to: "another host" },
};

/** `key` is `kind/name`. */
export function formatEntry(key: string, value: unknown = null): string {
  if (!key.startsWith("rollbacks/") || !value) return JSON.stringify({ format: FORMAT, value });
  const { phase, ...point } = value as RollbackPoint;
  return JSON.stringify({
    format: FORMAT,
    value: { ...point, ...(phase !== "deploying" && { [FLAGS[phase]]: true }) },
  });
}

/** Undefined for a file that is missing, empty or cut short. The value of an entry that was removed is null. */
export function parseEntry(key: string, text = ""): { format: number; value: unknown } | undefined {
  try {
    const { format, value } = JSON.parse(text) as { format?: number; value: Record<string, unknown> | null };
    if (!format) return undefined;
    if (!key.startsWith("rollbacks/") || !value) return { format, value };
    const phase = Object.entries(FLAGS).find(([, flag]) => value[flag])?.[0] ?? "deploying";
    for (const flag of Object.values(FLAGS)) delete value[flag];
    return { format, value: { ...value, phase } };
  } catch {
    return undefined;
  }
}

export function cautiousEntry(key: string): unknown {
  return CAUTIOUS[key.split("/")[0] as keyof Entries];
}

/** An entry's file, without its ending. A data folder's name begins with "/", and a path cannot have two in a row. */
export function fileOfKey(key: string): string {
  return key.replace(/^(\w+)\/\//, "$1/%/");
}

export function keyOfFile(file: string): string {
  return file.replace(/^(\w+)\/%\//, "$1//");
}
