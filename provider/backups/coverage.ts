/** What a backup covers on its host, and what it leaves out. It is pure. */

import { mountPoint } from "../docker/helper";
import { type Container, isAnonymous } from "../docker/inventory";
import { labelOfData } from "../host/stack-data";
import { listOf } from "../system/changes";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import type { BackupSpec, Consistency, StackData } from "../system/specs";
import { type FolderStates, SINGLE_FILE } from "../volumes/data-folders";
import { localPathOf } from "./keys";

export interface Covered {
  /** A volume's name, or a data folder's path on the host. */
  name: string;
  /** For messages: `shop_uploads`, or `shop:./db`. */
  label: string;
  /** Its path in the backup. */
  storedAs: string;
  consistency: Consistency;
}

export interface Coverage {
  covered: Covered[];
  leftOut: { label: string; reason: string }[];
}

type Settings = Pick<BackupSpec, "context" | "repository" | "volumes" | "stacks">;

/** `dataOf` gives what a stack writes to. Of its folders, `folders` may tell that one is a file. */
export function coverageOf(backup: Settings, dataOf: (key: string) => StackData[], folders?: FolderStates): Coverage {
  const { stacks } = backup;
  const coverage: Coverage = {
    covered: backup.volumes.map((each) => ({ ...coveredVolume(each.name), ...each })),
    leftOut: [],
  };
  for (const key of stacks?.keys ?? []) {
    for (const data of dataOf(key)) {
      const own = coveredData(key, data);
      if ([...coverage.covered, ...coverage.leftOut].some(({ label }) => label === own.label)) continue;
      const reason = whyLeftOut(backup, own.label, data, folders);
      const consistency = stacks?.volumes.find(({ name }) => name === data.name)?.consistency ?? stacks?.consistency;
      if (reason) coverage.leftOut.push({ label: own.label, reason });
      else coverage.covered.push({ ...own, consistency: consistency ?? "live" });
    }
  }
  return coverage;
}

export function coveredVolume(name: string): Covered {
  return { name, label: name, storedAs: mountPoint(name), consistency: "live" };
}

/** A folder of the project is stored by its path from the stack's root, so another host finds it wherever it keeps that. */
export function coveredData(key: string, data: StackData): Covered {
  const { name, path } = data;
  if (!path) return coveredVolume(name);
  const [, up = "", below = ""] = /^(?:\.(?=\/|$))?((?:\/?\.\.(?=\/|$))*)(.*)$/s.exec(path) ?? [];
  const stack = key.slice(key.indexOf("/") + 1) + up.replace(/\/?\.\./g, "^");
  const storedAs = path.startsWith("/") ? `/host${path}` : `/stacks/${stack}${below}`;
  return { name, label: labelOfData(key, data), storedAs, consistency: "live" };
}

/** The reverse, for the list of backups. */
export function labelOfStored(storedAs: string): string {
  const [, stack, up = "", below] = /^\/stacks\/([^/^]+)(\^*)(.*)$/s.exec(storedAs) ?? [];
  if (stack) return `${stack}:${up.replaceAll("^", "/..").slice(1) || "."}${below}`;
  return storedAs.replace(/^\/dockform\/|^\/host/, "");
}

function whyLeftOut(backup: Settings, label: string, data: StackData, folders?: FolderStates): string | undefined {
  const repository = localPathOf(backup);
  if (isExcluded(backup, label)) return 'it is in "exclude"';
  if (folders?.get(data.name) === "file") return SINGLE_FILE;
  if (repository && (isAtOrBelow(data.name, repository) || isAtOrBelow(repository, data.name)))
    return data.leftOut ?? "it overlaps the repository";
  return data.leftOut;
}

function isExcluded({ stacks, context }: Settings, label: string): boolean {
  return Boolean(stacks?.exclude.some((entry) => namesIt(entry, label, context)));
}

/** An entry of `exclude` is what the preview prints. It may have the context in front, and need not have the stack. */
function namesIt(entry: string, label: string, context: string): boolean {
  return [label, `${context}/${label}`, label.slice(label.indexOf(":") + 1)].includes(entry.replace(/(?<=.)\/$/, ""));
}

/** The entries of `exclude` that leave nothing out. One with ":/" may mean an anonymous volume that is yet to be made. */
export function idleExclusions(backup: Settings, { leftOut }: Coverage): string[] {
  return (backup.stacks?.exclude ?? []).filter(
    (entry) => !entry.includes(":/") && !leftOut.some(({ label }) => namesIt(entry, label, backup.context)),
  );
}

/** An image may ask for such a volume, so only the stacks' containers show them. A new host would give it another name. */
export function anonymousVolumesOf(backup: Settings, containers: Container[]): Coverage["leftOut"] {
  const labels = containers
    .filter(({ oneOff }) => !oneOff)
    .flatMap(({ service, storage }) =>
      Object.entries(storage).flatMap(([target, name]) => (isAnonymous(name) ? `${service}:${target}` : [])),
    );
  return [...new Set(labels)]
    .filter((label) => !isExcluded(backup, label))
    .map((label) => ({ label, reason: 'it is an anonymous volume. Give it a name, or put it in "exclude"' }));
}

export function describeCoverage({ covered, leftOut }: Coverage): string[] {
  return [`cover ${listLabels(covered, 100) || "no volume or folder"}`, ...describeLeftOut(leftOut)];
}

export function describeLeftOut(leftOut: Coverage["leftOut"]): string[] {
  return leftOut.map((each) => `leave out ${listLabels([each])}: ${each.reason}`);
}

export function listLabels(things: { label: string }[], most = 20): string {
  return listOf(
    things.map(({ label }) => maskName(label)),
    most,
  );
}
