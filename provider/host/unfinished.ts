/**
 * Tells from a host's record what work has begun and not ended. It belongs to whoever holds the host's lock, and to a
 * killed run if nobody does. It is pure.
 */

import { type Container, describeVolume, volumeLabel } from "../docker/inventory";
import { listOf } from "../system/changes";
import { isDataFolder } from "../system/host-paths";
import { ownCommand } from "../system/own-command";
import { nearPath, shownPath } from "../system/text";
import type { Entries, Owed, RollbackPoint } from "./entries";
import type { RecordReader } from "./record";
import { labelOnHost } from "./stack-data";

/** A version that a killed run deployed, and that has run steadily for this many milliseconds, is the one to go back to. */
export const PROVEN_AFTER = 10 * 60_000;

export interface Unfinished {
  text: string;
  /** The command that finishes it. */
  command: string;
}

const PHASES: Record<RollbackPoint["phase"], string> = {
  deploying: "a deploy has not finished",
  "rolling back": "a rollback has not finished",
  "restoring data": "a rollback has not finished putting the old data back",
  over: "the copies from before an unfinished deploy have yet to be saved",
};

/** `context` is one that leads to this host. */
export function listUnfinished(record: RecordReader, containers: Container[], context: string): Unfinished[] {
  const stack = (project: string): string => record.get("stacks", project)?.key ?? project;
  const list = <Kind extends keyof Entries>(
    kind: Kind,
    describe: (name: string, entry: Entries[Kind]) => string | false | undefined,
    commandFor = (_name: string): string => ownCommand("apply"),
  ): Unfinished[] =>
    record.all(kind).flatMap(([name, entry]) => {
      const text = describe(name, entry);
      return text ? { text, command: commandFor(name) } : [];
    });
  const hasNoPoint = (project: string): boolean => !record.get("rollbacks", project);
  const isOwed = (owed: Owed): boolean => containers.some(({ id }) => id in owed);
  const others = [
    ...describeDamage(record),
    ...heldVolumes(record).flatMap((volume) => describeHold(record, volume, containers)),
  ];
  return [
    ...list(
      "restores",
      (volume, { unfinished }) => unfinished && whyNotWhole(record, volume),
      (volume) => commandToFinishRestore(record, context, volume),
    ),
    ...list(
      "newHosts",
      (name) => `context ${name} has not finished changing to this host`,
      () => "pulumi up",
    ),
    ...list(
      "stacks",
      (name, { key, unsettled }) => unsettled.length > 0 && hasNoPoint(name) && `${key}: ${PHASES.deploying}`,
    ),
    ...list("rollbacks", (project, { phase }) => `${stack(project)}: ${PHASES[phase]}`),
    ...list("volumes", (volume, { unfilled }) => unfilled && whyNotWhole(record, volume)),
    ...list(
      "moves",
      (volume, { state }) => state === "copied" && `${describeVolume(volume)} is here, but its move has not finished`,
    ),
    ...list(
      "filesets",
      (volume, { inFlight }) => inFlight.length > 0 && `a sync into volume ${volume} has not finished`,
    ),
    ...list("restarts", (name, owed) => isOwed(owed) && `${stack(name)} has yet to come up with its changed files`),
    ...list("networks", (name, { rejoin }) => rejoin && `the recreation of network ${name} has not finished`),
    ...others.map((text) => ({ text, command: ownCommand("apply") })),
  ];
}

/** With the daemon's `address`, it works without a manifest. */
export function commandToFinishRestore(
  record: RecordReader,
  context: string,
  volume: string,
  address?: string,
): string {
  const { safety, from = safety ? { path: safety } : undefined } = record.get("restores", volume)?.unfinished ?? {};
  const flags = ["--force", "--stop-containers", "--create", ...(address ? ["--host", address] : [])];
  const target = `${context}/${labelOnHost(record, volume)}`;
  if (from && "backup" in from) {
    const run = ["--at", from.id.slice(0, 8), ...(isDataFolder(volume) ? [] : ["--source", from.volume]), from.backup];
    return ownCommand("backup", "restore", ...flags, ...run, target);
  }
  return ownCommand("volume", "restore", ...flags, target, from ? nearPath(from.path) : "latest");
}

/** Says why a volume holds only part of its data, if it does. Nothing may start on it then, or take it for a good copy. */
export function whyNotWhole(record: RecordReader, volume: string): string | undefined {
  const name = describeVolume(volume);
  const restore = record.get("restores", volume)?.unfinished;
  if (restore?.isUncertain) return `a restore into ${name} may have been cut short, since its note is damaged.`;
  if (restore) return describeHalfRestore(volume, restore.safety);
  if (
    record.all("rollbacks").some(([, point]) => point.phase === "restoring data" && point.savedVolumes.includes(volume))
  )
    return `${name} holds only part of its data, because a rollback has not finished putting it back.`;
  if (!record.get("volumes", volume)?.unfilled) return undefined;
  return `${name} holds only part of its data, because ${record.get("moves", volume) ? "its move" : "filling it"} has not finished.`;
}

export function describeHalfRestore(volume: string, safety?: string): string {
  const old = safety ? ` Its old data is in ${shownPath(safety)}.` : "";
  return `a restore into ${describeVolume(volume)} was cut short, so it holds only part of a snapshot.${old}`;
}

export function describeDamage(record: RecordReader): string[] {
  const entries = record.all("damaged").map(([key]) => key);
  return entries.length > 0 ? [`the host's record is damaged, as after a power cut: ${listOf(entries, 20)}`] : [];
}

export function heldVolumes(record: RecordReader): string[] {
  return [...new Set([...record.all("stopped"), ...record.all("paused")].map(([volume]) => volume))];
}

/** The IDs of the containers that are stopped or paused for the volume. */
export function heldFor(record: RecordReader, volume: string): string[] {
  return [...(record.get("stopped", volume) ?? []), ...(record.get("paused", volume) ?? [])];
}

/**
 * The two cases in which a container that we stopped for `heldVolume` must not come back. `takenBack` names the volumes
 * whose moves a deploy gives up.
 */
export function whyStaysStopped(
  record: RecordReader,
  heldVolume: string,
  container: Container,
  takenBack: string[] = [],
): string | undefined {
  if (container.state === "paused" || container.state === "running") return undefined;
  const reasons = [heldVolume, ...container.volumes, ...container.binds].flatMap((volume) => {
    const target = takenBack.includes(volume) ? undefined : record.get("movedAway", volume)?.to;
    if (target) return `${volumeLabel(volume)} has been copied to ${target}, where its services may be writing to it`;
    return whyNotWhole(record, volume) ? `${volumeLabel(volume)} holds only part of its data` : [];
  });
  return reasons[0] && `${container.name} stays stopped, because ${reasons[0]}`;
}

function describeHold(record: RecordReader, volume: string, containers: Container[]): string[] {
  return containers
    .filter(({ id, state }) => heldFor(record, volume).includes(id) && state !== "running")
    .map(
      (each) =>
        whyStaysStopped(record, volume, each) ??
        `${each.name} is ${each.state === "paused" ? "paused" : "stopped"} for work on ${volumeLabel(volume)}`,
    );
}
