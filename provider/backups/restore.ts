/** Reads backups: into a volume, as a dump's stream, or into a scratch volume to verify them. */
import { randomUUID } from "node:crypto";
import { type Mount, mountPoint } from "../docker/helper";
import type { Host } from "../host/host";
import { createSideVolume, removeSideVolume } from "../host/side-volumes";
import { listOf, sizeOf } from "../system/changes";
import { DockformError, kindOf, messageOf } from "../system/errors";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { Needs, type Sample } from "../volumes/snapshots/needs";
import type { Source } from "../volumes/snapshots/source";
import { CHANGED, chooseBackup, DUMPS, labelOf, listBackups, type StoredBackup } from "./catalog";
import { failedFor } from "./failures";
import { type Restic, withRestic } from "./restic";

interface Node {
  struct_type?: string;
  message_type?: string;
  type: string;
  path: string;
  uid: number;
  gid: number;
  size?: number;
}

const TARGET = "/restored";
const TYPES: Record<string, Sample["type"]> = {
  dir: "Directory",
  symlink: "SymbolicLink",
  fifo: "FIFO",
  chardev: "CharacterDevice",
  dev: "BlockDevice",
};

/** `volume` is its name in the backup. */
export function backupSource(host: Host, backup: BackupSpec, volume: string, at?: string): Promise<Source> {
  const path = mountPoint(volume);
  return withRestic(host, backup, [], async (restic) => {
    const all = (await listBackups(restic, host, backup.name)).filter(({ paths }) => paths.includes(path));
    const stored = chooseBackup(all, `volume ${volume}`, at);
    const label = labelOf(backup, stored);
    const needs = new Needs();
    for await (const node of nodesOf(restic, stored, path))
      needs.add({ ...node, type: TYPES[node.type] ?? "File", mode: 0o700 }, node.size ?? 0);
    const run = async (step: string, mounts: Mount[], args: string[], redirection?: string): Promise<void> => {
      await during(`${step} (${sizeOf(needs.bytes)})`, () =>
        withRestic(host, backup, mounts, (each) => each.run(["--no-lock", ...args], redirection)),
      );
    };
    return {
      label,
      origin: { backup: backup.name, id: stored.id, volume },
      needs,
      warnings: () =>
        stored.tags?.includes(CHANGED)
          ? [`${label} was taken while files changed, so a database in it may be corrupt`]
          : [],
      proveReadable: () => run("reading the backup through", [], ["dump", stored.id, path], ">/dev/null"),
      writeTo: (_shell, into) =>
        run(
          `restoring volume ${into}`,
          [{ volume: into, target: TARGET + path }],
          ["restore", stored.id, `--target=${TARGET}`, `--include=${path}`],
        ),
    };
  });
}

/** The latest backup, for a volume's `restore_from`. */
export async function sourceForNewVolume(host: Host, backup: BackupSpec, volume: string): Promise<Source> {
  try {
    const source = await backupSource(host, backup, volume);
    host.say(`volume ${volume} is filled from ${source.label}`);
    return source;
  } catch (error) {
    const isNew = kindOf(error) === "input" || failedFor(error, "missing");
    const advice = isNew
      ? '\nCheck the address. Only for a volume that has never had a backup, leave "restore_from" out.'
      : "";
    throw new DockformError(kindOf(error), `cannot fill the volume: ${messageOf(error)}${advice}`, error);
  }
}

/** `write` must fail if the stream does, since a dump can break off. Returns the backup's name in messages. */
export function readDump(
  host: Host,
  backup: BackupSpec,
  file: string,
  at: string | undefined,
  write: (dump: AsyncIterable<Buffer>) => Promise<void>,
): Promise<string> {
  return withRestic(host, backup, [], async (restic) => {
    const all = (await listBackups(restic, host, backup.name)).filter(({ paths }) => paths.includes(DUMPS));
    const stored = chooseBackup(all, `the dump ${file}`, at);
    await write(restic.output(["dump", "--no-lock", stored.id, `${DUMPS}/${file}`]));
    return labelOf(backup, stored);
  });
}

/** restic compares each restored file with the hashes in the backup. The cache is left out, or it could hide a loss. */
export async function verifyBackup(
  host: Host,
  backup: BackupSpec,
  at?: string,
): Promise<{ label: string; files: number; bytes: number }> {
  const name = randomUUID();
  const mounts = [{ volume: await createSideVolume(host, "trial", name), target: TARGET }];
  try {
    return await withRestic(host, backup, mounts, async (restic) => {
      const stored = chooseBackup(await listBackups(restic, host, backup.name), backup.name, at);
      const label = labelOf(backup, stored);
      const lacking = new Set([
        ...backup.volumes.map((volume) => mountPoint(volume.name)),
        ...backup.dumps.map(({ file }) => `${DUMPS}/${file}`),
      ]);
      let [files, bytes] = [0, 0];
      for await (const { type, path, size = 0 } of nodesOf(restic, stored)) {
        lacking.delete(path);
        if (type === "file") [files, bytes] = [files + 1, bytes + size];
      }
      await during(`restoring ${sizeOf(bytes)} into a scratch volume`, () =>
        restic.run(["restore", "--no-lock", "--no-cache", "--verify", stored.id, `--target=${TARGET}`]),
      );
      const restored = Number(await restic.shell.run(`find ${TARGET} -type f -print0 | tr -dc '\\0' | wc -c`));
      if (restored !== files)
        throw new DockformError("tool", `${label} lists ${files} files, but ${restored} were restored`);
      // An older backup may well be from before a volume was added.
      if (lacking.size > 0 && !at)
        throw new DockformError(
          "tool",
          `${label} lacks ${listOf([...lacking])}, which the manifest lists. Run the backup again.`,
        );
      return { label, files, bytes };
    });
  } finally {
    await removeSideVolume(host, "trial", name).catch(() => undefined);
  }
}

async function* nodesOf(restic: Restic, { id }: StoredBackup, folder?: string): AsyncGenerator<Node> {
  for await (const node of restic.messages<Node>(["ls", "--no-lock", id, ...(folder ? ["--recursive", folder] : [])])) {
    if ((node.struct_type ?? node.message_type) === "node") yield node;
  }
}
