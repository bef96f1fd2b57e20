/** Restores a backup into a scratch volume, to show that it can be. */
import { randomUUID } from "node:crypto";
import type { Host } from "../host/host";
import { createSideVolume, removeSideVolume } from "../host/side-volumes";
import { listOf, sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { chooseBackup, chooseFor, DUMPS, labelOf, listBackups, nodesOf, patternOf } from "./catalog";
import type { Covered } from "./coverage";
import { type Restic, withRestic } from "./restic";
import { restoreFlags, TARGET } from "./restore";

export interface Verification {
  /** What the backup must have. */
  covered: Covered[];
  /** Nothing else is restored. */
  isPart: boolean;
  at?: string;
}

interface Verified {
  label: string;
  files: number;
  bytes: number;
}

export async function verifyBackup(host: Host, backup: BackupSpec, what: Verification): Promise<Verified> {
  const name = randomUUID();
  const mounts = [{ volume: await createSideVolume(host, "trial", name), target: TARGET }];
  try {
    return await withRestic(host, backup, { mounts }, (restic) => restoreAndCompare(restic, what));
  } finally {
    await removeSideVolume(host, "trial", name).catch(() => undefined);
  }
}

/** restic compares each restored file with the hashes in the backup. The cache is left out, or it could hide a loss. */
async function restoreAndCompare(restic: Restic, { covered, isPart, at }: Verification): Promise<Verified> {
  const { backup } = restic;
  const all = await listBackups(restic);
  const stored = isPart ? chooseFor(all, covered, at) : chooseBackup(all, backup.name, at);
  const label = labelOf(backup, stored);
  const paths = covered.map(({ storedAs }) => storedAs);
  const lacking = new Set([...paths, ...(isPart ? [] : backup.dumps.map(({ file }) => `${DUMPS}/${file}`))]);
  let [files, bytes] = [0, 0];
  for await (const { type, path, size = 0 } of nodesOf(restic, stored)) {
    lacking.delete(path);
    const isWanted = !isPart || paths.some((folder) => isAtOrBelow(folder, path));
    if (type === "file" && isWanted) [files, bytes] = [files + 1, bytes + size];
  }
  // An attribute that the scratch volume does not take would end restic before it compares.
  const flags = [...(await restoreFlags(restic, "*")), "--no-cache", "--verify"];
  const selection = isPart ? paths.map((path) => `--include=${patternOf(path)}`) : [];
  await during(`restoring ${sizeOf(bytes)} into a scratch volume`, () =>
    restic.run([...flags, ...selection, stored.id]),
  );
  const restored = Number(await restic.shell.run(`find ${TARGET} -type f -print0 | tr -dc '\\0' | wc -c`));
  if (restored !== files)
    throw new DockformError("tool", `${label} lists ${files} files, but ${restored} were restored`);
  // An older backup may well be from before a volume was added.
  if (lacking.size > 0 && !at) {
    const names = maskName(listOf([...lacking]));
    throw new DockformError("tool", `${label} lacks ${names}, which the backup covers. Run it again.`);
  }
  return { label, files, bytes };
}
