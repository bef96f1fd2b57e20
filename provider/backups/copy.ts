/** One run of `restic backup`. */

import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { draftTag, hostFlag, shownTime } from "./catalog";
import { failedFor } from "./failures";
import { PRIVATE } from "./keys";
import { filesInDoubt, flush, type Parent, timeOnHost } from "./parent";
import type { Restic } from "./restic";
import { forget } from "./retention";

export interface Copy {
  id: string;
  files: number;
  bytes: number;
  /** What the repository did not have yet. */
  added: number;
}

export interface CopyOptions {
  paths: string[];
  tags: string[];
  parent?: Parent;
  /** Which files it may lack: any for a draft, and otherwise those that were deleted meanwhile. */
  mayLack: "any" | "deleted";
}

interface Message {
  message_type: string;
  bytes_done?: number;
  snapshot_id: string;
  total_files_processed: number;
  total_bytes_processed: number;
  data_added: number;
}

const PATTERNS = `${PRIVATE}/in-doubt`;

/** Each file in the copy was read now, or is known to be as its parent has it. */
export async function copy(restic: Restic, options: CopyOptions): Promise<Copy & Parent> {
  const began = await flush(restic, options.paths);
  const { flags, added } = await buildOnParent(restic, options, began);
  const result = await attempt(restic, options, flags);
  return { ...result, added: result.added + added, began, ended: await timeOnHost(restic) };
}

/** restic cannot be told to read some files again. So a draft without them takes the parent's place. */
async function buildOnParent(
  restic: Restic,
  { paths, parent }: CopyOptions,
  began: number,
): Promise<{ flags: string[]; added: number }> {
  const doubts = parent ? await filesInDoubt(restic, parent, paths) : "all";
  if (doubts === "all") return { flags: ["--force"], added: 0 };
  const onParent = `--parent=${parent?.id}`;
  if (doubts.length === 0) return { flags: [onParent], added: 0 };
  await restic.shell.run(`tr '\\0' '\\n' >${PATTERNS}`, doubts);
  const draft = { paths, tags: [draftTag(restic.backup)], mayLack: "any" as const };
  const { id, added } = await attempt(restic, draft, [onParent, `--exclude-file=${PATTERNS}`]);
  // The next backup must doubt the files that changed during this draft too.
  return { flags: [`--parent=${id}`, `--time=${shownTime(began * 1000)}`], added };
}

async function attempt(restic: Restic, { paths, tags, mayLack }: CopyOptions, flags: string[]): Promise<Copy> {
  const { host } = restic;
  const args = ["backup", hostFlag(host), ...tags.map((tag) => `--tag=${tag}`), ...flags, "--", ...paths];
  let summary: Message | undefined;
  try {
    await during("copying", async (setDetail) => {
      for await (const message of restic.messages<Message>(args)) {
        if (message.message_type === "summary") summary = message;
        else if (message.bytes_done) setDetail(sizeOf(message.bytes_done));
      }
    });
  } catch (error) {
    if (!(failedFor(error, "incomplete") && summary)) throw error;
    if (mayLack !== "any" && !error.complaints.areAllAbout("deleted")) {
      const { snapshot_id: id } = summary;
      await forget(restic, [id]).catch(() =>
        host.warn(`the incomplete snapshot ${id} is still in the repository. Remove it with "restic forget".`),
      );
      throw error;
    }
  }
  if (!summary) throw new DockformError("tool", "restic ended without naming its snapshot");
  if (tags.includes(draftTag(restic.backup))) restic.drafts.add(summary.snapshot_id);
  return {
    id: summary.snapshot_id,
    files: summary.total_files_processed,
    bytes: summary.total_bytes_processed,
    added: summary.data_added,
  };
}
