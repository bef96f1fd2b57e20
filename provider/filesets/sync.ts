import { join } from "node:path";
import { readFile } from "../containers/files";
import { type Hold, whileHeld } from "../containers/hold";
import { mountPoint } from "../docker/helper";
import { type Container, listContainers } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { type Shell, withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { aroundSecrets, hidePrevious } from "../secrets/previous";
import { listOf } from "../system/changes";
import { DockformError, kindOf, messageOf } from "../system/errors";
import type { FilesetSpec } from "../system/specs";
import { formatIndex, INDEX_NAME, parentsOf } from "./index-file";
import { needOf, noteRestarted, owe } from "./owed";
import { permissionDigests } from "./permissions";
import { type FilesetPlan, planFileset } from "./plan";
import { type Contents, probeVolumes, statPaths } from "./probe";
import type { SourceFile } from "./scan";
import { setPermissions } from "./set-permissions";
import { clearWay, withStaging } from "./staging";
import { type DesiredFileset, targetsOf, usersOf } from "./targets";
import { type KeepOldFiles, putOldFilesBack, type TouchedPaths, withStoreOfOldFiles } from "./undo";
import { type ArchiveEntry, upload } from "./upload";

/** Makes the volume hold the fileset. The record says what is under way first, so a killed run is finished by the next. */
export async function syncFileset(host: Host, fileset: DesiredFileset, keptFor: string[]): Promise<void> {
  const { spec, files } = fileset;
  const { volume } = spec;
  const { docker } = host.daemon;
  const record = await host.record();
  // Mounting a volume that is missing would create it, without our label.
  await docker.getVolume(volume).inspect();
  const sync = async (shell: Shell, keepOldFiles?: KeepOldFiles): Promise<void> => {
    const entry = record.get("filesets", volume);
    const probed = await probeVolumes(shell, [{ volume, entry, paths: files.map(({ path }) => path) }]);
    const contents = probed.get(volume) as Contents;
    const plan = planFileset(spec, files, contents, entry);
    let watermark = [...contents.stats.values()].reduce(
      (newest, { changed }) => (changed > newest ? changed : newest),
      "",
    );

    if (plan.actions.length > 0) {
      await refuseObstacles(shell, volume, plan, contents);
      await hidePreviousSecrets(shell, spec, plan, contents);
      const ours = plan.disturbs ? await listContainers(docker, { label: [`${IDENTIFIER}=${host.identifier}`] }) : [];
      const users = usersOf(fileset, plan);
      const targets = targetsOf(volume, users, ours, host.identifier);
      await keepOldFiles?.({ ...pathsOf(plan, contents), users, entry, projects: keptFor, containers: ours });
      const inFlight = [
        ...new Set([...(entry?.inFlight ?? []), ...plan.uploads.map(({ path }) => path), ...plan.deletions]),
      ];
      const before = entry ?? { ...permissionDigests(spec, files), watermark: "", edited: [] };
      await Promise.all([
        record.set("filesets", volume, { ...before, inFlight }),
        owe(record, targets, (target) => needOf(target, users)),
      ]);
      const write = async (): Promise<void> => {
        try {
          watermark = await writeFiles(shell, fileset, plan, contents);
        } catch (error) {
          if (keptFor.length === 0 || host.daemon.signal.aborted || kindOf(error) === "unreachable") throw error;
          await shell.discard();
          await putOldFilesBack(host, volume);
          throw new DockformError(kindOf(error), `${messageOf(error)} (the old files are back)`, error);
        }
      };
      await (spec.cold ? whileStopped(host, volume, targets, keptFor.length > 0, write) : write());
    }
    await record.set("filesets", volume, {
      ...permissionDigests(spec, files),
      watermark,
      edited: plan.keptEdits,
      inFlight: [],
    });
  };
  await (keptFor.length > 0 ? withStoreOfOldFiles(host, { volume }, sync) : withShell(host.daemon, [{ volume }], sync));
}

function pathsOf({ uploads, deletions, permissions }: FilesetPlan, { stats, index }: Contents): TouchedPaths {
  return {
    uploads: [...uploads.map(({ path }) => path), INDEX_NAME],
    deletions,
    mended: [...permissions.fixes.keys()],
    stats,
    isFile: (path) => (path === INDEX_NAME ? index !== undefined : (stats.get(path)?.type ?? "folder") !== "folder"),
  };
}

/** A service that fails on the new files, or on the old ones when they are back, may print a secret's previous value. */
async function hidePreviousSecrets(
  shell: Shell,
  { volume, content }: FilesetSpec,
  { uploads }: FilesetPlan,
  { stats }: Contents,
): Promise<void> {
  for (const { path } of uploads.filter((each) => Object.hasOwn(content, each.path) && stats.has(each.path))) {
    const around = aroundSecrets(content[path] as string);
    const old = around && (await readFile(shell.daemon.docker.getContainer(shell.id), `${mountPoint(volume)}/${path}`));
    if (old) hidePrevious(old.content.toString(), around);
  }
}

/** With `stacksMayGoBack`, a container that does not start is left to its stack, which tries again and then rolls back. */
async function whileStopped(
  host: Host,
  volume: string,
  targets: Container[],
  stacksMayGoBack: boolean,
  work: () => Promise<void>,
): Promise<void> {
  let running: Container[] = [];
  let isWritten = false;
  const choose: Hold["choose"] = async (lifecycle) => (running = await lifecycle.withFollowers(targets));
  const need = await whileHeld(host, [{ volume, consistency: "stop", choose }], async () => {
    await work();
    isWritten = true;
    return "wait" as const;
  }).catch((error: unknown) =>
    isWritten && stacksMayGoBack && kindOf(error) === "tool" ? "restart" : Promise.reject(error),
  );
  const ours = running.filter((each) => each.project && isOurs(each, host.identifier));
  await noteRestarted(await host.record(), ours, need);
}

/** Nothing changes until all has arrived. Then deletions come first, and the index last. Returns the new watermark. */
async function writeFiles(
  shell: Shell,
  { spec, files }: DesiredFileset,
  plan: FilesetPlan,
  contents: Contents,
): Promise<string> {
  const root = mountPoint(spec.volume);
  const index = `${root}/${INDEX_NAME}`;
  const uploads = plan.uploads.map(({ path }) => path);
  const neededFolders = parentsOf(files.map(({ path }) => path));
  await withStaging(shell, spec, async (folder, move) => {
    await upload(
      shell,
      folder,
      archiveEntries(spec, plan, formatIndex(files, spec.targetPath, spec.exclude)),
      uploads.length,
    );
    await clearWay(shell, root, { deletions: plan.deletions, uploads, stats: contents.stats, neededFolders });
    await move(uploads);
    await setPermissions(shell, root, plan.permissions.fixes);
    await move([INDEX_NAME]);
  });
  return (await statPaths(shell, [index])).get(index)?.changed ?? "";
}

function archiveEntries(spec: FilesetSpec, { uploads, permissions }: FilesetPlan, index: string): ArchiveEntry[] {
  const { uid = 0, gid = 0, mode } = permissions.file;
  const folders = [...parentsOf(uploads.map(({ path }) => path))];
  const sourceOf = (file: SourceFile): Partial<ArchiveEntry> =>
    Object.hasOwn(spec.content, file.path)
      ? { content: spec.content[file.path] }
      : { from: { ...file, path: join(spec.source as string, file.path) } };
  return [
    ...folders.map(
      (path): ArchiveEntry => ({ type: "Directory", path, mode: permissions.folder.mode ?? 0o755, uid, gid }),
    ),
    ...uploads.map((file) => ({ path: file.path, mode: mode ?? file.mode, uid, gid, ...sourceOf(file) })),
    { path: INDEX_NAME, mode: 0o644, content: index },
  ];
}

/** The daemon would replace whatever stands where an upload goes, so an application's files must not stand there. */
async function refuseObstacles(shell: Shell, volume: string, plan: FilesetPlan, contents: Contents): Promise<void> {
  const root = `${mountPoint(volume)}/`;
  const uploads = plan.uploads.map(({ path }) => path);
  const folders = uploads.filter((path) => contents.stats.get(path)?.type === "folder").map((path) => root + path);
  const inside = (await shell.each(`sh -c 'find "$@" ! -type d -print0' sh`, folders)).split("\0").filter(Boolean);
  const notFolders = [...parentsOf(uploads)].filter(
    (path) => (contents.stats.get(path)?.type ?? "folder") !== "folder",
  );
  const deletions = new Set(plan.deletions);
  const obstacles = [...inside.map((path) => path.slice(root.length)), ...notFolders].filter(
    (path) => !deletions.has(path),
  );
  if (obstacles.length === 0) return;
  throw new DockformError(
    "other",
    `syncing would delete ${listOf(obstacles)} in volume ${volume}, which the fileset did not put there. Move them away first.`,
  );
}
