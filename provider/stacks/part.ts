/** A stack's part of the host's plan: its steps, and the lines that a preview prints for them. It is pure. */

import type { Fill } from "../backups/restore";
import { type Container, replicasOf } from "../docker/inventory";
import type { Owed } from "../host/entries";
import type { RecordReader } from "../host/record";
import { whyNotWhole } from "../host/unfinished";
import type { OldImage } from "../images/history";
import { folderEntryOf } from "../mounts/desired";
import type { MountsPart } from "../mounts/part";
import { type Change, count, type Part } from "../system/changes";
import { same } from "../system/digest";
import { checkBuilds, describeLocalBuilds } from "./builds";
import { hasCurrentRules } from "./entry";
import { describeHandover, type Handover } from "./handover";
import { describeOldImages } from "./old-images";
import type { PlannedStack } from "./plan";
import { describeCopies } from "./rollback/plan-data";
import { describeStack, type Step } from "./steps";
import { describeUnknown } from "./unknown";

export interface StackPart extends Part, PlannedStack {
  handovers: Handover[];
  mounts?: MountsPart;
  oldImages: OldImage[];
  /** The data that it brings back from a backup first. */
  fills?: Fill[];
}

/** What the plan of the whole host adds to a stack's own. */
interface FromWholeHost extends Pick<StackPart, "handovers" | "mounts" | "oldImages" | "warnings"> {
  /** What this run's filesets will owe. */
  expected: Owed;
}

const CUT_ROLLBACK = "its last deploy failed, and the rollback has not finished";

export function describeStackPart(
  stack: PlannedStack,
  record: RecordReader,
  { expected, mounts, handovers, oldImages, warnings }: FromWholeHost,
): StackPart {
  const { desired, seen, plan } = stack;
  const subject = desired.key;
  const update = (text: string, risk?: Change["risk"]): Change => ({ subject, action: "update", text, risk });
  const isOnFilesetsLine = ({ forFileset, service }: Step): boolean =>
    Boolean(forFileset) && replicasOf(seen.containers, service).some(({ id }) => expected[id]);
  const shown = plan.steps.filter((step) => !isOnFilesetsLine(step));
  const halfRestored = [...desired.summary.volumes, ...(desired.data ?? []).filter(({ path }) => path)].flatMap(
    ({ name }) => (record.get("restores", name)?.unfinished && whyNotWhole(record, name)) ?? [],
  );
  const cutRollback = seen.rollbackPoint?.phase === "rolling back" ? [CUT_ROLLBACK] : [];
  return {
    ...stack,
    handovers,
    mounts,
    oldImages,
    replaces: [
      plan.steps.flatMap(({ service }) => replicasOf(seen.containers, service).map(({ id }) => id)),
      mounts?.replaces,
    ],
    changes: [
      ...adoption(stack),
      ...describeLocalBuilds(stack).map((text) => update(text)),
      ...(mounts?.changes ?? []),
      ...handovers.map((each) =>
        update(describeHandover(each), each.release === "stop" ? "stops a service" : undefined),
      ),
      ...describeCopies(plan.savedVolumes, seen).map(({ text, risk }) => update(text, risk)),
      ...describeStack(subject, { ...plan, steps: shown }, seen.containers),
      ...(oldImages.length > 0 ? [update(describeOldImages(oldImages, desired.summary))] : []),
      ...describeUnknown(subject, desired.summary.services, plan.steps),
    ],
    announced: describeStack(
      subject,
      { steps: plan.steps.filter(isOnFilesetsLine), dropped: [], surplus: [] },
      seen.containers,
    ),
    warnings: [
      ...(mounts?.warnings ?? []),
      ...plan.warnings,
      ...checkBuilds(stack).warnings,
      ...warnings,
      ...halfRestored,
      ...cutRollback,
    ],
    recordIsBehind:
      mounts?.recordIsBehind || !isRecordCurrent(stack) || keepsOldVersion(record, desired.summary.project),
  };
}

/** A run was killed after its work was done, and before it could drop what it had kept for a rollback. */
function keepsOldVersion(record: RecordReader, project: string): boolean {
  const keepsFiles = record.all("undo").some(([, { projects }]) => projects.includes(project));
  return keepsFiles || record.get("rollbacks", project) !== undefined;
}

function adoption({ desired, seen, plan }: PlannedStack): Change[] {
  const adopted = seen.containers.filter(({ service }) => !plan.steps.some((step) => step.service === service));
  if (seen.entry || adopted.length === 0) return [];
  const text = `adopt ${count(adopted.length, "container")}, restarting none of them`;
  return [{ subject: desired.key, action: "adopt", text }];
}

function isRecordCurrent({ desired, seen: { entry, containers } }: PlannedStack): boolean {
  if (entry?.key !== desired.key || entry.discovered !== desired.discovered || entry.unsettled.length > 0) return false;
  if (!desired.only && !same(entry.folder, desired.mounts && folderEntryOf(desired.mounts))) return false;
  return desired.summary.services.every(
    (service) => service.name in entry.services && hasCurrentRules(service, containers, entry.services[service.name]),
  );
}

/** The containers that the stack's steps replace, whatever becomes of their images. */
export function surelyRecreated({ seen, plan }: PlannedStack): Container[] {
  const steps = plan.steps.filter(({ verb, ifImageChanges }) => verb === "recreate" && !ifImageChanges);
  return steps.flatMap(({ service }) => replicasOf(seen.containers, service));
}
