/** Copies a backup's volumes, holds their users for that, and finds out whether the copy is of one moment. */

import { type Hold, whileHeld } from "../containers/hold";
import { usersOfAll } from "../containers/users";
import type { Volume } from "../docker/inventory";
import { TASK } from "../docker/labels";
import type { Host } from "../host/host";
import { during } from "../system/progress";
import { within } from "../system/time-limit";
import { noticingChanges, warningAfterCopy } from "../volumes/snapshots/changes";
import { refuseHalfFilled } from "../volumes/snapshots/take";
import { draftTag, type StoredBackup } from "./catalog";
import { type Copy, copy } from "./copy";
import { type Covered, listLabels } from "./coverage";
import type { Parent } from "./parent";
import type { Restic } from "./restic";

/** In seconds. */
const DEFAULT_HOLD_TIMEOUT = 1800;

export interface Contents {
  covered: Covered[];
  volumes: Volume[];
  paths: string[];
  tags: string[];
  /** The latest backup so far. */
  last?: StoredBackup;
}

export interface Stored extends Copy {
  /** No file changed while it was copied. */
  isConsistent: boolean;
  heldSeconds?: number;
}

/** A draft is made while the services run, so that they are held only for what has changed since. */
export async function store(restic: Restic, contents: Contents): Promise<Stored> {
  const { host, backup } = restic;
  const { covered, paths, last } = contents;
  const parent = last && parentOf(last);
  const held = covered.filter(({ consistency }) => consistency !== "live");
  if (held.length === 0) return copyAndCompare(restic, contents, parent);

  const draft = await copy(restic, { paths, parent, tags: [draftTag(backup)], mayLack: "any" });
  const seconds = (backup.holdTimeout ?? DEFAULT_HOLD_TIMEOUT) || Number.POSITIVE_INFINITY;
  const problem = `the copy had not ended after ${seconds} s of holding the services. Raise "hold_timeout" if it needs longer`;
  const work = (): Promise<Stored> => within({ seconds, problem }, () => copyAndCompare(restic, contents, draft));
  return withHostLock(host, async () => {
    for (const { name } of covered) await refuseHalfFilled(host, name);
    const began = Date.now();
    const step = `holding the users of ${listLabels(held, 5)}`;
    const stored = await during(step, () => whileHeld(host, holdsFor(host, held), work));
    return { ...stored, added: draft.added + stored.added, heldSeconds: (Date.now() - began) / 1000 };
  });
}

export async function withHostLock<T>(host: Host, work: () => Promise<T>): Promise<T> {
  try {
    await host.takeLock();
    return await work();
  } finally {
    await host.lock.release();
  }
}

function parentOf({ id, time, summary }: StoredBackup): Parent {
  const ended = summary && Date.parse(summary.backup_end) / 1000;
  return { id, bytes: summary?.total_bytes_processed, began: Date.parse(time) / 1000, ended };
}

/**
 * One hold for each way, so that services stop and start in the order of their dependencies. A stop would remove a
 * task's container, so a task runs on, and the comparison shows whether it has written.
 */
function holdsFor(host: Host, held: Covered[]): Hold[] {
  return [...Map.groupBy(held, ({ consistency }) => consistency)].map(([consistency, group]): Hold => {
    const names = group.map(({ name }) => name);
    const [volume = "", ...others] = names;
    const choose: Hold["choose"] = async (lifecycle) =>
      lifecycle.withFollowers((await usersOfAll(host, names)).filter(({ labels }) => !labels[TASK]));
    return { volume, others, consistency, choose };
  });
}

async function copyAndCompare(restic: Restic, { volumes, paths, tags }: Contents, parent?: Parent): Promise<Stored> {
  const { host, shell } = restic;
  let stored: Copy | undefined;
  const copyAll = async (): Promise<void> => {
    stored = await copy(restic, { paths, tags, parent, mayLack: "deleted" });
  };
  const verdicts = await noticingChanges(host, volumes, copyAll, shell);
  const warnings = [...verdicts].flatMap(([volume, verdict]) => warningAfterCopy(volume, verdict) ?? []);
  for (const warning of warnings) host.warn(warning);
  return { ...(stored as Copy), isConsistent: warnings.length === 0 };
}
