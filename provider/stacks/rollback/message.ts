/** The message of a failed deploy: what failed, what runs now, and then the logs. Nothing here touches a daemon. */

import { LOG_HEADING } from "../../containers/logs";
import { volumeLabel } from "../../docker/inventory";
import { listOf } from "../../system/changes";
import { DockformError, kindOf, messageOf } from "../../system/errors";
import { shownPath } from "../../system/text";

/** What a rollback has achieved. Services are given by name. */
export interface Outcome {
  running: string[];
  down: string[];
  /** The volumes whose old files, or whose whole data, are back. */
  filesBack: string[];
  dataBack: string[];
  /** The paths of the safety snapshots. */
  snapshots: string[];
  /** What went wrong on the way back. */
  problems: string[];
}

/** The failure of a deploy after which all runs as it did before. */
export class WentBack extends DockformError {}

/** Services in `downBefore` have no working version to go back to. The failed one could write to `writtenVolumes`. */
export function rolledBack(
  error: unknown,
  outcome: Outcome & { downBefore: string[]; writtenVolumes: string[] },
): DockformError {
  const { filesBack, dataBack, snapshots, problems } = outcome;
  const down = namesOf(outcome.down);
  const running = namesOf(outcome.running.filter((name) => !outcome.down.includes(name)));
  const state = down
    ? `Going back failed too, and these services are DOWN: ${down}.${running && ` These run as before: ${running}.`}`
    : `Rolled back${problems.length > 0 ? " in part" : ""}, and ${running ? `these services run as before: ${running}` : "the other services were not touched"}.`;
  const downBefore = namesOf(outcome.downBefore);
  const stillDown = downBefore && ` These were not up before the deploy either: ${downBefore}.`;
  const written = outcome.writtenVolumes.filter((name) => !dataBack.includes(name));
  const notes = [
    filesBack.length > 0 && `The old files are back in ${volumesOf(filesBack)}.`,
    dataBack.length > 0 && `The old data is back in ${volumesOf(dataBack)}.`,
    snapshots.length > 0 && `What the failed deploy left there is saved in ${pathsOf(snapshots)}.`,
    written.length > 0 && `Volumes are not rolled back, and the failed deploy could write to ${volumesOf(written)}.`,
  ];
  const later = problems.map((problem) => `On the way back: ${problem}`);
  const failure = withState(error, [state + stillDown, notes.filter(Boolean).join(" ")], later);
  return down || problems.length > 0 ? failure : new WentBack(failure.kind, failure.message, error);
}

export function finishedRollback(volumes: string[], snapshots: string[]): string {
  const saved = snapshots.length > 0 ? ` What was there before is saved in ${pathsOf(snapshots)}.` : "";
  return `an earlier run's rollback is finished: the old data is back in ${volumesOf(volumes)}, without what was written since it was copied.${saved}`;
}

/** `reason` says why there was no rollback. */
export function leftAsItIs(error: unknown, reason: string, down: string[]): DockformError {
  const state = down.length > 0 ? ` These services are DOWN: ${namesOf(down)}.` : "";
  return withState(error, [`${reason}, so the stack is left as it is.${state}`]);
}

export function leftDown(down: string[], isCertain: boolean): string {
  return `the run was interrupted, and these services ${isCertain ? "are" : "may be"} DOWN until the next one: ${namesOf(down)}`;
}

/** Puts the state after the failure's first sentence, and before its log. */
export function withState(error: unknown, state: string[], later: string[] = []): DockformError {
  const text = messageOf(error);
  const logAt = text.includes(LOG_HEADING) ? text.indexOf(LOG_HEADING) : text.length;
  const [first, ...more] = state.filter(Boolean);
  const log = text.slice(logAt).replace(LOG_HEADING, "The last log lines of what failed:");
  const lines = [`${text.slice(0, logAt).trimEnd().replace(/\.$/, "")}. ${first}`, ...more, log, ...later];
  return new DockformError(kindOf(error), lines.filter(Boolean).join("\n"), error);
}

function pathsOf(snapshots: string[]): string {
  return snapshots.map(shownPath).join(", ");
}

function namesOf(names: string[]): string {
  return listOf([...new Set(names)].sort(), 30);
}

export function volumesOf(names: string[]): string {
  return namesOf(names.map(volumeLabel));
}
