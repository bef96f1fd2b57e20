/** Finds the stacks whose data no backup covers. It is pure. */

import { maskName } from "../../provider/basics";
import { coverageOf } from "../../provider/command";
import { type DesiredStack, labelOfData } from "../../provider/projects";
import type { Model } from "../../sdk/manifest/model";

export interface NotBackedUp {
  stack: string;
  /** Volumes and folders, as a backup's `exclude` names them. */
  data: string[];
}

/** A fileset's volume holds what the checkout has, and a dump stands for the data of its service. */
export function findNotBackedUp({ backups, contexts }: Model, stacks: DesiredStack[]): NotBackedUp[] {
  const dataOf = (key: string): NonNullable<DesiredStack["data"]> =>
    stacks.find((each) => each.key === key)?.data ?? [];
  const own = backups
    .map(({ settings }) => settings)
    .filter(({ context }) => stacks.some((each) => each.context === context));
  const covered = own.flatMap((backup) => coverageOf(backup, dataOf).covered.map(({ name }) => name));
  return stacks.flatMap(({ key, context, summary }) => {
    if (own.some((backup) => backup.stacks?.keys.includes(key))) return [];
    const dumps = own.flatMap((backup) => backup.dumps.filter(({ stack }) => stack === key));
    const dumped = summary.services.filter(({ name }) => dumps.some(({ service }) => service === name));
    const synced = contexts.find(({ name }) => name === context)?.filesets.map(({ spec }) => spec.volume) ?? [];
    const safe = new Set([...covered, ...dumped.flatMap(({ writes }) => writes), ...synced]);
    const data = dataOf(key).filter(({ name, leftOut }) => !leftOut && !safe.has(name));
    return data.length > 0 ? { stack: key, data: data.map((each) => maskName(labelOfData(key, each))) } : [];
  });
}
