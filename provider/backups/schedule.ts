/** When a backup is due, and whether it has stopped happening. It is pure. */

import type { RecordReader } from "../host/record";
import { ownCommand } from "../system/own-command";
import type { BackupSpec } from "../system/specs";

type Timed = Pick<BackupSpec, "schedule" | "timezone">;

export interface BackupHealth {
  name: string;
  schedule: string | null;
  /** Of the last run. */
  outcome: "succeeded" | "failed" | "never";
  error: string | null;
  lastRun: string | null;
  lastSuccess: string | null;
  overdue: boolean;
}

/** A run may take this long, or twice as long as the last one did, before it counts as overdue. */
const GRACE = 3600_000;

/** It throws for a schedule or a time zone that is not valid. */
export function nextRun({ schedule = "", timezone }: Timed, after: number): number | undefined {
  const { Cron } = require("croner") as typeof import("croner");
  return new Cron(schedule, { timezone, mode: "5-part" }).nextRun(new Date(after))?.getTime();
}

export function scheduleText({ schedule, timezone }: Timed): string {
  return `"${schedule}" (${timezone})`;
}

/** Several missed runs are made up for by one. */
export function dueTime(backup: BackupSpec, record: RecordReader, startedAt: number): number | undefined {
  const since = record.get("schedules", backup.name)?.since ?? startedAt;
  return nextRun(backup, Math.max(since, record.get("backups", backup.name)?.last.startedAt ?? 0));
}

export function healthOf(backup: BackupSpec, record: RecordReader, now: number): BackupHealth {
  const { last, lastSuccess } = record.get("backups", backup.name) ?? {};
  const since = backup.schedule ? record.get("schedules", backup.name)?.since : undefined;
  const due = since === undefined ? undefined : nextRun(backup, Math.max(since, lastSuccess?.startedAt ?? 0));
  const grace = Math.max(GRACE, lastSuccess ? 2 * (lastSuccess.endedAt - lastSuccess.startedAt) : 0);
  return {
    name: backup.name,
    schedule: backup.schedule ?? null,
    outcome: last ? (last.error ? "failed" : "succeeded") : "never",
    error: last?.error ?? null,
    lastRun: last ? new Date(last.startedAt).toISOString() : null,
    lastSuccess: lastSuccess ? new Date(lastSuccess.startedAt).toISOString() : null,
    overdue: due !== undefined && now > due + grace,
  };
}

export function ageOf(time: string, now: number): string {
  const minutes = Math.max(Math.floor((now - Date.parse(time)) / 60_000), 0);
  if (minutes < 120) return `${minutes} min ago`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

export function warningsOf({ name, error, lastRun, lastSuccess, overdue }: BackupHealth, now: number): string[] {
  const good = lastSuccess ? `The last good one was ${ageOf(lastSuccess, now)}.` : "None has succeeded yet.";
  if (error && lastRun)
    return [
      `the last backup FAILED ${ageOf(lastRun, now)}: ${error.split("\n")[0]?.replace(/\.( restic says:)?$/, "")}. ${good}`,
    ];
  return overdue
    ? [`the backup is OVERDUE. ${good} Try "${ownCommand("backup", "run", name)}", and read its scheduler's log.`]
    : [];
}
