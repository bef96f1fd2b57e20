/** A backup's part of the host's plan: its scheduler, and warnings if it has stopped happening. It is pure. */

import type { Container, Inventory } from "../docker/inventory";
import { BACKUP, BACKUP_TRAITS, isOurs } from "../docker/labels";
import type { RecordReader } from "../host/record";
import { warningOfFormerValues } from "../secrets/former-values";
import type { Change, Part } from "../system/changes";
import { digestOf } from "../system/digest";
import type { BackupSpec } from "../system/specs";
import { repositoryEntry } from "./catalog";
import {
  anonymousVolumesOf,
  type Coverage,
  describeCoverage,
  describeLeftOut,
  idleExclusions,
  listLabels,
} from "./coverage";
import { describeNewData, isFreshlyFilled } from "./history";
import { type BackupHealth, healthOf, scheduleText, warningsOf } from "./schedule";

export interface DesiredBackup {
  spec: BackupSpec;
  /** A digest of the scheduler's program and of the images that it uses. Missing without a schedule. */
  program?: string;
}

export interface BackupPart extends Part {
  desired: DesiredBackup;
  health: BackupHealth;
  /** A digest of what its stacks cover, for the record. */
  coverage?: string;
}

export function schedulerOf(
  name: string,
  identifier: string,
  { containers }: Pick<Inventory, "containers">,
): Container | undefined {
  return containers.find((each) => isOurs(each, identifier) && each.labels[BACKUP] === name);
}

/** By the words that a plan uses for each. */
export function schedulerTraits({ spec, program }: DesiredBackup): Record<string, string> {
  const { keys, formerKeys: _formerKeys, ...settings } = spec;
  return { "its settings": digestOf(settings), "its keys": digestOf(keys), "its program": program ?? "" };
}

/** `coverage` is missing while one of its stacks waits for another resource's output. */
export function planBackupPart(
  desired: DesiredBackup,
  seen: { identifier: string; inventory: Inventory; record: RecordReader; now: number },
  coverage?: Coverage,
): BackupPart {
  const { spec } = desired;
  const { identifier, inventory, record, now } = seen;
  const health = healthOf(spec, record, now);
  const scheduler = schedulerOf(spec.name, identifier, inventory);
  const entry = record.get("schedules", spec.name);
  const change = spec.schedule ? changeOf(desired, scheduler) : undefined;
  const subject = `${spec.context}/${spec.name}`;
  const noted = record.get("coverage", spec.name);
  const lines = spec.stacks && coverage ? describeCoverage(coverage) : [];
  const digest = spec.stacks && (coverage ? digestOf(lines) : noted);
  const action = noted ? "update" : "create";
  return {
    desired,
    health,
    coverage: digest,
    changes: [
      ...(change ? [{ subject, ...change }] : []),
      ...(digest === noted ? [] : lines.map((text): Change => ({ subject, action, text }))),
    ],
    warnings: [
      ...warningsOf(health, now),
      ...warningsOfRepository(spec, record),
      ...(coverage ? idleExclusions(spec, coverage) : []).map(
        (entry) =>
          `"${entry}" in "exclude" leaves nothing out. It takes a whole volume or folder that the backup covers.`,
      ),
      ...warningsOfAnonymousVolumes(spec, seen),
      ...warningsOfFormerKeys(spec, scheduler),
    ],
    recordIsBehind: digest !== noted || entry?.text !== (spec.schedule ? scheduleText(spec) : undefined),
  };
}

function warningsOfRepository(spec: BackupSpec, record: RecordReader): string[] {
  const { repository: former, newData } = record.get("backups", spec.name) ?? {};
  const now = repositoryEntry(spec);
  if (former && former.digest !== now.digest) {
    return [
      `it has written to ${former.shown} so far, and now names ${now.shown}. If that is a typing error, the next run ` +
        "creates an empty repository there.",
    ];
  }
  const volumes = newData?.volumes.filter(({ name }) => !isFreshlyFilled(record.get("histories", name))) ?? [];
  if (!newData || volumes.length === 0) return [];
  if (spec.startOver !== newData.code) return [describeNewData({ ...newData, volumes })];
  const labels = listLabels(volumes);
  return [`its next run starts over with this host's ${labels}. From then on, "keep" deletes their earlier backups.`];
}

function warningsOfAnonymousVolumes(
  spec: BackupSpec,
  { inventory, record }: { inventory: Inventory; record: RecordReader },
): string[] {
  const own = inventory.containers.filter(({ project = "" }) =>
    spec.stacks?.keys.includes(record.get("stacks", project)?.key ?? ""),
  );
  return describeLeftOut(anonymousVolumesOf(spec, own)).map((line) => `it has to ${line}.`);
}

function warningsOfFormerKeys({ keys, formerKeys = {} }: BackupSpec, scheduler?: Container): string[] {
  const names = Object.keys(formerKeys);
  const hasThem = names.length > 0 && deployedTraits(scheduler)["its keys"] === digestOf({ ...keys, ...formerKeys });
  return hasThem ? [warningOfFormerValues("its scheduler", names)] : [];
}

function deployedTraits(scheduler?: Container): Record<string, string> {
  return JSON.parse(scheduler?.labels[BACKUP_TRAITS] ?? "{}") as Record<string, string>;
}

function changeOf(desired: DesiredBackup, scheduler?: Container): Omit<Change, "subject"> | undefined {
  const grant = "It gets the Docker socket and the repository's keys";
  if (!scheduler)
    return { action: "create", text: `create a container that backs up at ${scheduleText(desired.spec)}. ${grant}` };
  const reason = whyOutdated(desired, scheduler);
  return reason ? { action: "update", text: `recreate the backup's scheduler: ${reason}. ${grant}` } : undefined;
}

export function whyOutdated(desired: DesiredBackup, scheduler: Container): string | undefined {
  const deployed = deployedTraits(scheduler);
  const changed = Object.entries(schedulerTraits(desired)).filter(([trait, digest]) => deployed[trait] !== digest);
  if (changed.length > 0) return `${changed.map(([trait]) => trait).join(" and ")} changed`;
  return scheduler.state === "running" ? undefined : `it is ${scheduler.state}, so no backup is made`;
}
