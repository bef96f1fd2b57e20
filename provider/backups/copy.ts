/** One run of `restic backup`. */

import type { Host } from "../host/host";
import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { hostFlag } from "./catalog";
import { failedFor, ResticFailed } from "./failures";
import type { Restic } from "./restic";

export interface Copy {
  id: string;
  files: number;
  bytes: number;
  /** What the repository did not have yet. */
  added: number;
}

export interface CopyOptions {
  paths: string[];
  tag: string;
  parent?: string;
  /** Which files it may lack: any for a draft, and for a live volume those that were deleted meanwhile. */
  mayLack?: "any" | "deleted";
}

interface Message {
  message_type: string;
  bytes_done?: number;
  snapshot_id: string;
  total_files_processed: number;
  total_bytes_processed: number;
  data_added: number;
}

/** The first backup creates the repository. */
export async function copy(restic: Restic, host: Host, options: CopyOptions): Promise<Copy> {
  try {
    return await attempt(restic, host, options);
  } catch (error) {
    if (failedFor(error, "missing")) {
      await during("creating the repository", () => restic.run(["init"]));
      const hadOne = (await host.record()).get("backups", restic.backup.name)?.lastSuccess;
      const doubt = hadOne ? "warning: earlier backups are not at this address, so check it. " : "";
      host.say(`${doubt}There was no repository, and one was created.`);
    } else if (failedFor(error, "locked")) {
      await restic.removeStaleLocks();
    } else {
      throw error;
    }
    return attempt(restic, host, options);
  }
}

async function attempt(restic: Restic, host: Host, { paths, tag, parent, mayLack }: CopyOptions): Promise<Copy> {
  const args = ["backup", hostFlag(host), `--tag=${tag}`, ...(parent ? [`--parent=${parent}`] : []), "--", ...paths];
  let summary: Message | undefined;
  try {
    await during(parent ? "copying what has changed" : "copying", async (setDetail) => {
      for await (const message of restic.messages<Message>(args)) {
        if (message.message_type === "summary") summary = message;
        else if (message.bytes_done) setDetail(sizeOf(message.bytes_done));
      }
    });
  } catch (error) {
    if (!(error instanceof ResticFailed && error.isIncomplete && summary)) throw error;
    const isAcceptable = mayLack === "any" || (mayLack === "deleted" && error.lacksOnlyDeleted);
    if (!isAcceptable) {
      const { snapshot_id: id } = summary;
      await restic
        .run(["forget", id])
        .catch(() =>
          host.warn(`the incomplete snapshot ${id} is still in the repository. Remove it with "restic forget".`),
        );
      throw error;
    }
  }
  if (!summary) throw new DockformError("tool", "restic ended without naming its snapshot");
  return {
    id: summary.snapshot_id,
    files: summary.total_files_processed,
    bytes: summary.total_bytes_processed,
    added: summary.data_added,
  };
}
