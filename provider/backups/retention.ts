/**
 * Changes to the snapshots that a repository has. restic exits 0 also where append-only storage has refused one, so each
 * is checked against the list afterwards.
 */
import { jsonObjectIn } from "../docker/frames";
import { count } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { CONSISTENT, hostFlag, listSnapshots, UNPROVEN } from "./catalog";
import { failedFor } from "./failures";
import type { Restic } from "./restic";

/** A tag gives the snapshot a new ID, which is returned. */
export async function markConsistent(restic: Restic, id: string): Promise<string> {
  const output = await restic.inTurn(() =>
    restic.run(["tag", "--json", `--add=${CONSISTENT}`, `--remove=${UNPROVEN}`, id]),
  );
  // Version 0.18 names the new snapshot, if it could also remove the old one.
  const changes = output.split("\n").map(jsonObjectIn) as ({ new_snapshot_id?: string } | undefined)[];
  const named = changes.find((each) => each?.new_snapshot_id)?.new_snapshot_id;
  if (named) return named;
  const marked = (await listSnapshots(restic)).find(({ original }) => original?.startsWith(id));
  if (!marked) throw new DockformError("tool", "the storage has not taken the tag");
  return marked.id;
}

export async function forget(restic: Restic, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  await restic.run(["forget", ...ids]);
  const left = (await listSnapshots(restic)).filter((each) => ids.some((id) => each.id.startsWith(id)));
  if (left.length > 0)
    throw new DockformError("tool", `the storage has kept ${count(left.length, "snapshot")} that restic was to remove`);
}

/** Removes the drafts and what `keep` does not cover. Only with `keep` is their room freed, which takes long. */
export async function removeExpired(restic: Restic, keep: Record<string, number>, isFull = false): Promise<void> {
  const hasPolicy = Object.keys(keep).length > 0;
  const expired = hasPolicy ? await findExpired(restic, keep) : [];
  if (!hasPolicy && restic.drafts.size === 0) return;
  await during("removing expired backups", async () => {
    await restic.inTurn(() => forget(restic, [...restic.drafts, ...expired]));
    restic.drafts.clear();
    if (expired.length > 0 || (hasPolicy && isFull)) await restic.inTurn(() => prune(restic));
  });
}

async function findExpired(restic: Restic, keep: Record<string, number>): Promise<string[]> {
  const policy = Object.entries(keep).map(([period, amount]) => `--keep-${period}=${amount}`);
  const selection = [hostFlag(restic.host), `--tag=${restic.backup.name}`, "--group-by=host"];
  const output = await restic.run(["forget", "--dry-run", "--no-lock", "--json", ...selection, ...policy]);
  const groups = JSON.parse(output.trim() || "[]") as { remove: { id: string }[] | null }[];
  return groups.flatMap(({ remove }) => remove ?? []).map(({ id }) => id);
}

/** A prune writes what is left of a partly used file anew. On full storage, it first deletes only the unused ones. */
async function prune(restic: Restic): Promise<void> {
  await restic.run(["prune"]).catch(async (error: unknown) => {
    if (!failedFor(error, "full")) throw error;
    await restic.run(["prune", "--max-repack-size=0"]);
  });
}
