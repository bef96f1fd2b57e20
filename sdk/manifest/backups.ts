/** Turns the manifest's backups into the model, and checks what refers to them or to another context's volume. */

import { resolve } from "node:path";
import {
  type BackupSpec,
  messageOf,
  nearPath,
  ownCommand,
  secondsOf,
  shownPath,
  type VolumeSpec,
} from "../../provider/basics";
import { localPathOf, nextRun } from "../../provider/projects";
import type { BackupData } from "./backup-schema";
import { isFile } from "./discovery";
import type { BackupModel, ContextModel } from "./model";
import { checkName, checkVolumeName, contextOf } from "./names";
import { noSuch, type Path, type Problems } from "./problems";
import type { ManifestContext } from "./stacks";
import { type Origin, secretsOf } from "./values";

export function backupOf(
  name: string,
  data: BackupData,
  contexts: ContextModel[],
  { baseDir, problems }: ManifestContext,
): BackupModel {
  const at = ["backups", name];
  checkName(name, at, problems);
  const context = contextOfBackup(data, contexts, at, problems);
  const volumes = [...new Set(data.volumes)].map((key, index) => {
    const volume = key.slice(key.indexOf("/") + 1);
    checkVolumeName(volume, [...at, "volumes", index], problems);
    const declared = context?.volumes.find(({ spec }) => spec.name === volume);
    return { name: volume, consistency: declared?.ownConsistency ?? data.consistency ?? "live" };
  });
  const keys = context?.stacks.map(({ key }) => key) ?? [];
  for (const [index, key] of (data.stacks ?? []).entries())
    if (context && !keys.includes(key)) problems.add([...at, "stacks", index], noSuch("stack", key, keys));
  if (data.exclude && !data.stacks?.length)
    problems.add([...at, "exclude"], 'it takes "stacks" to leave something out of');
  const dumps = Object.entries(data.dumps ?? {}).map(([file, dump]) => {
    if (!/^\w[\w.-]*$/.test(file))
      problems.add([...at, "dumps", file], 'the name of a dump takes letters, digits, "_", "." and "-" only');
    if (context && dump.stack && !keys.includes(dump.stack))
      problems.add([...at, "dumps", file, "stack"], noSuch("stack", dump.stack, keys));
    return { file, ...dump };
  });

  const { repository = "", schedule, timezone = "UTC", keep = {}, ping, startOver, holdTimeout = true } = data;
  if (repository.startsWith("local:") && !localPathOf({ repository }))
    problems.add([...at, "repository"], "a folder on the host needs an absolute path");
  if (schedule !== undefined) checkSchedule(schedule, timezone, at, problems);
  return {
    at,
    ...keysOf(data, { at, folder: baseDir, problems }),
    settings: {
      name,
      context: context?.name ?? "",
      repository,
      volumes,
      dumps,
      schedule,
      timezone,
      keep,
      ping,
      stacks: stacksOf(data, context),
      restoresMissing: data.restore === "missing" || undefined,
      startOver,
      holdTimeout: holdTimeout === true ? undefined : secondsOf(holdTimeout || 0),
    },
  };
}

function keysOf({ secrets = {} }: BackupData, origin: Origin): Pick<BackupModel, "keys" | "secrets"> {
  if (typeof secrets !== "string") {
    const isBlock = Object.values(secrets).some(Array.isArray);
    return isBlock
      ? { keys: {}, secrets: secretsOf(secrets, origin) }
      : { keys: secrets as Record<string, string>, secrets: [] };
  }
  const file = resolve(origin.folder, secrets);
  if (!isFile(file))
    origin.problems.add(
      [...origin.at, "secrets"],
      `${shownPath(file)} does not exist. "${ownCommand("secrets", "create", nearPath(file))}" writes one.`,
    );
  return { keys: {}, secrets: [file] };
}

/** Only held services give one moment, and a pause is the shorter way. */
function stacksOf(
  { stacks, exclude = [], consistency = "pause" }: BackupData,
  context?: ContextModel,
): BackupSpec["stacks"] {
  if (!stacks?.length) return undefined;
  const volumes = (context?.volumes ?? []).flatMap(({ spec: { name }, ownConsistency }) =>
    ownConsistency ? { name, consistency: ownConsistency } : [],
  );
  return { keys: [...new Set(stacks)], exclude, consistency, volumes };
}

function contextOfBackup(
  data: BackupData,
  all: ContextModel[],
  at: Path,
  problems: Problems,
): ContextModel | undefined {
  const keys = [
    ...(data.stacks ?? []),
    ...(data.volumes ?? []),
    ...Object.values(data.dumps ?? {}).flatMap(({ stack }) => stack ?? []),
  ];
  const [name, other] = new Set(keys.map(contextOf));
  const known = all.map((each) => each.name);
  const context = all.find((each) => each.name === name);
  const bare = keys.find((key) => !key.includes("/"));
  if (name === undefined) problems.add(at, 'needs "stacks", "volumes" or "dumps"');
  else if (bare) problems.add(at, `"${bare}" must have the form context/name`);
  else if (other)
    problems.add(
      at,
      `a backup runs on one host, but this one is in the contexts ${name} and ${other}. Give each its own.`,
    );
  else if (!context) problems.add(at, noSuch("context", name, known));
  return bare || other ? undefined : context;
}

function checkSchedule(schedule: string, timezone: string, at: Path, problems: Problems): void {
  const advice = 'Write minute, hour, day, month and weekday, such as "0 3 * * *" for 03:00 each day.';
  try {
    new Intl.DateTimeFormat("en", { timeZone: timezone });
  } catch {
    problems.add([...at, "timezone"], `"${timezone}" is no time zone. Write one such as "Europe/Berlin".`);
    return;
  }
  const fault = faultOfSchedule(schedule, timezone);
  if (fault) problems.add([...at, "schedule"], `"${schedule}" is no schedule: ${fault}. ${advice}`);
}

function faultOfSchedule(schedule: string, timezone: string): string | undefined {
  if (!/^(@\w+|\S+( +\S+){4})$/.test(schedule.trim()) || schedule.includes(":")) return "it does not have five fields";
  try {
    return nextRun({ schedule, timezone }, Date.now()) === undefined ? "that time never comes" : undefined;
  } catch (error) {
    return messageOf(error).replace(/^CronPattern: |\.$/g, "");
  }
}

export function checkVolumeSources(contexts: ContextModel[], backups: BackupModel[], problems: Problems): void {
  const names = backups.map(({ settings }) => settings.name);
  for (const context of contexts) {
    for (const { at, spec } of context.volumes) {
      if (spec.restoreFromBackup && !names.includes(spec.restoreFromBackup))
        problems.add([...at, "restoreFrom", "backup"], noSuch("backup", spec.restoreFromBackup, names));
      const source = contexts.find((other) => other.name === spec.moveFrom && other !== context);
      const fault = spec.moveFrom && faultOfMove(spec, source);
      if (fault) problems.add([...at, "moveFrom"], fault);
    }
    for (const { at, moveFrom } of context.stacks) {
      if (moveFrom && !contexts.some((other) => other.name === moveFrom && other !== context))
        problems.add(
          [...at, "moveFrom"],
          `there is no other context "${moveFrom}". If the stack has moved, remove this key.`,
        );
    }
  }
}

function faultOfMove(volume: VolumeSpec, source?: ContextModel): string | undefined {
  const { name, restoreFrom, restoreFromBackup, moveFrom } = volume;
  if (restoreFrom || restoreFromBackup) return 'a volume is filled either by "move_from" or by "restore_from"';
  if (!source) return `there is no other context "${moveFrom}". If the volume has moved, remove this key.`;
  if (!source.volumes.some(({ spec }) => spec.name === name)) return undefined;
  return `the context ${moveFrom} still has the volume ${name}. Move its entry here, and the stacks that use it.`;
}
