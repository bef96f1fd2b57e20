/** Turns the manifest's backups into the model, and checks what refers to them or to another context's volume. */
import { resolve } from "node:path";
import { localPathOf } from "../../provider/backups/restic";
import { nextRun } from "../../provider/backups/schedule";
import { DockformError, messageOf } from "../../provider/system/errors";
import { shownPath } from "../../provider/system/text";
import type { BackupData } from "./backup-schema";
import { isFile } from "./discovery";
import type { BackupModel, ContextModel } from "./model";
import { checkName, checkVolumeName } from "./names";
import { type Path, type Problems, suggestion } from "./problems";
import type { ManifestContext } from "./stacks";

export function backupOf(
  name: string,
  data: BackupData,
  contexts: ContextModel[],
  { baseDir, problems }: ManifestContext,
): BackupModel {
  const at = ["backups", name];
  checkName(name, at, problems);
  const context = contextOf(data, contexts, at, problems);
  const volumes = [...new Set(data.volumes)].map((key, index) => {
    const volume = key.slice(key.indexOf("/") + 1);
    checkVolumeName(volume, [...at, "volumes", index], problems);
    const declared = context?.volumes.find(({ spec }) => spec.name === volume);
    return { name: volume, consistency: declared?.ownConsistency ?? data.consistency ?? "live" };
  });
  const dumps = Object.entries(data.dumps ?? {}).map(([file, dump]) => {
    const keys = context?.stacks.map(({ key }) => key) ?? [];
    if (!/^\w[\w.-]*$/.test(file))
      problems.add([...at, "dumps", file], 'the name of a dump takes letters, digits, "_", "." and "-" only');
    if (context && dump.stack && !keys.includes(dump.stack))
      problems.add([...at, "dumps", file, "stack"], `no such stack "${dump.stack}".${suggestion(dump.stack, keys)}`);
    return { file, ...dump };
  });
  const secrets = typeof data.secrets === "string" ? resolve(baseDir, data.secrets) : (data.secrets ?? {});
  if (typeof secrets === "string" && !isFile(secrets))
    problems.add([...at, "secrets"], `${shownPath(secrets)} does not exist. "dockform secrets create" writes one.`);

  const { repository = "", schedule, timezone = "UTC", keep = {}, ping } = data;
  if (repository.startsWith("local:") && !localPathOf({ repository }))
    problems.add([...at, "repository"], "a folder on the host needs an absolute path");
  if (schedule !== undefined) checkSchedule(schedule, timezone, at, problems);
  return {
    at,
    secrets,
    settings: { name, context: context?.name ?? "", repository, volumes, dumps, schedule, timezone, keep, ping },
  };
}

function contextOf(data: BackupData, contexts: ContextModel[], at: Path, problems: Problems): ContextModel | undefined {
  const keys = [...(data.volumes ?? []), ...Object.values(data.dumps ?? {}).flatMap(({ stack }) => stack ?? [])];
  const [name, other] = new Set(keys.map((key) => key.slice(0, Math.max(key.indexOf("/"), 0))));
  const context = contexts.find((each) => each.name === name);
  const bare = keys.find((key) => !key.includes("/"));
  if (name === undefined) problems.add(at, 'needs "volumes" or "dumps"');
  else if (bare) problems.add(at, `"${bare}" must have the form context/name`);
  else if (other)
    problems.add(
      at,
      `a backup runs on one host, but this one is in the contexts ${name} and ${other}. Give each its own.`,
    );
  else if (!context)
    problems.add(
      at,
      `no such context "${name}".${suggestion(
        name,
        contexts.map((each) => each.name),
      )}`,
    );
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
  try {
    if (!/^(@\w+|\S+( +\S+){4})$/.test(schedule.trim()) || schedule.includes(":"))
      throw new DockformError("other", "it does not have five fields");
    if (nextRun({ schedule, timezone }, Date.now()) === undefined)
      throw new DockformError("other", "that time never comes");
  } catch (error) {
    problems.add(
      [...at, "schedule"],
      `"${schedule}" is no schedule: ${messageOf(error).replace(/^CronPattern: |\.$/g, "")}. ${advice}`,
    );
  }
}

export function checkVolumeSources(contexts: ContextModel[], backups: BackupModel[], problems: Problems): void {
  for (const context of contexts) {
    for (const { at, spec } of context.volumes) {
      const { name, restoreFrom, restoreFromBackup, moveFrom } = spec;
      const names = backups.map(({ settings }) => settings.name);
      if (restoreFromBackup && !names.includes(restoreFromBackup))
        problems.add(
          [...at, "restoreFrom", "backup"],
          `no such backup "${restoreFromBackup}".${suggestion(restoreFromBackup, names)}`,
        );
      if (!moveFrom) continue;
      const source = contexts.find((other) => other.name === moveFrom && other !== context);
      if (restoreFrom || restoreFromBackup)
        problems.add([...at, "moveFrom"], 'a volume is filled either by "move_from" or by "restore_from"');
      else if (!source)
        problems.add(
          [...at, "moveFrom"],
          `there is no other context "${moveFrom}". If the volume has moved, remove this key.`,
        );
      else if (source.volumes.some((other) => other.spec.name === name))
        problems.add(
          [...at, "moveFrom"],
          `the context ${moveFrom} still has the volume ${name}. Move its entry here, and the stacks that use it.`,
        );
    }
  }
}
