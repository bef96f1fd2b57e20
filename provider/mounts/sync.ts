/** Brings a stack's files to its folder on the host. The containers that see them are restarted by their own stacks. */

import { mountPoint } from "../docker/helper";
import { type Container, listContainers } from "../docker/inventory";
import { IDENTIFIER } from "../docker/labels";
import { OwnerMap } from "../docker/owners";
import { type Shell, withShell } from "../docker/shell";
import { parentsOf } from "../filesets/index-file";
import { owe } from "../filesets/owed";
import { clearWay, withStaging } from "../filesets/staging";
import { withStoreOfOldFiles } from "../filesets/undo";
import { upload } from "../filesets/upload";
import type { FolderEntry, Owed } from "../host/entries";
import type { Host } from "../host/host";
import { digestOf } from "../system/digest";
import { inputError } from "../system/errors";
import { HOST_ROOT } from "../system/host-paths";
import type { ServiceRef } from "../system/specs";
import { archiveEntries } from "./archive";
import type { FolderContents } from "./contents";
import { describeDoubts } from "./describe";
import { type DesiredMounts, onHost } from "./desired";
import { indexPath } from "./index-file";
import { lookAt } from "./look";
import type { MountsPart } from "./part";
import { type MountsPlan, planMounts } from "./plan";
import { changedFilesOf, MountUsers } from "./users";

/** The paths of each host that this run has written or deleted. */
const done = new WeakMap<Host, Set<string>>();

export async function syncMounts(host: Host, part: MountsPart): Promise<void> {
  const { desired, isSettled, hasTop } = part;
  const { top, project } = desired;
  const place = { volume: nameFor(desired, project), folder: top };
  const written = done.get(host) ?? new Set();
  done.set(host, written);

  const sync = async (shell: Shell): Promise<void> => {
    const root = mountPoint(place.volume);
    if (!hasTop || top === HOST_ROOT) await shell.run(`chmod 700 ${root}`);
    const seen = (await lookAt(shell, root, [desired])).get(project) as FolderContents;
    const plan = planMounts(desired, seen, { isSettled, isDone: (path) => written.has(onHost(desired, path)) });
    if (plan.doubts.length > 0) throw inputError(describeDoubts(desired, seen, plan).join("\n"));

    const containers = await listContainers(host.daemon.docker, { label: [`${IDENTIFIER}=${host.identifier}`] });
    const users = new MountUsers(desired, { ...(await host.observe()), containers });
    if (part.mayGoBack.length > 0) await keepForRollbacks(host, part, { plan, seen, users, containers });
    const needs = users.needsAfter(plan);
    await owe(await host.record(), [...needs.keys()], (each) => needs.get(each) as Owed[string]);
    await writeFiles(shell, place, desired, plan, seen);
    for (const path of changedFilesOf(plan)) written.add(onHost(desired, path));
  };
  // Stacks may share files, and the folders above theirs.
  await withShell(host.daemon, [place], (shell) => host.exclusively(`folder ${top}`, () => sync(shell)));
}

/** Deletes the plain texts that `old` has and `current` lacks. */
export async function removeDecrypted(host: Host, old?: FolderEntry, current?: FolderEntry): Promise<void> {
  const paths = old?.decrypted.filter((path) => !current?.decrypted.includes(path)) ?? [];
  if (!old || paths.length === 0) return;
  const inHelper = paths.map((path) => `${mountPoint("top")}/${path.slice(old.top.length)}`);
  await withShell(host.daemon, [{ volume: "top", folder: old.top }], (shell) => shell.each("rm -f", inHelper));
}

/** It stands where a fileset has its volume's name, and no volume can have it. */
function nameFor({ identifier, top }: DesiredMounts, purpose: unknown): string {
  return `@${digestOf([identifier, top, purpose]).slice(0, 12)}`;
}

/** Files are kept apart by the stacks that use them, so that one stack's rollback takes back no file that is another's alone. */
async function keepForRollbacks(
  host: Host,
  { desired, mayGoBack }: MountsPart,
  {
    plan,
    seen: { stats },
    users,
    containers,
  }: { plan: MountsPlan; seen: FolderContents; users: MountUsers; containers: Container[] },
): Promise<void> {
  const record = await host.record();
  const projectsOf = (path: string): string =>
    [...new Set([desired.project, ...users.seeing(path).map(({ project }) => project)])].sort().join();
  const servicesOf = (some: Container[]): ServiceRef[] =>
    [...new Set(some)].map(({ project = "", service = "" }) => ({ project, service }));
  const deleted = new Set(plan.deletions);

  for (const [sharing, paths] of Map.groupBy(changedFilesOf(plan), projectsOf)) {
    const projects = sharing.split(",").filter((project) => mayGoBack.includes(project));
    if (projects.length === 0) continue;
    const volume = nameFor(desired, [sharing]);
    const earlier = record.get("undo", volume)?.restart;
    await withStoreOfOldFiles(host, { volume, folder: desired.top, readOnly: true }, (_, keep) =>
      keep({
        uploads: paths.filter((path) => !deleted.has(path)),
        deletions: paths.filter((path) => deleted.has(path)),
        mended: [],
        stats,
        isFile: (path) => (stats.get(path)?.type ?? "folder") !== "folder",
        users: {
          restart: [
            ...(Array.isArray(earlier) ? earlier : []),
            ...servicesOf(paths.flatMap((path) => users.seeing(path))),
          ],
          mountingAlone: servicesOf(paths.flatMap((path) => users.mountingAlone(path))),
        },
        projects,
        containers,
      }),
    );
  }
}

/** Nothing changes until all has arrived. The index comes first, so that what a kill leaves is known to be ours. */
async function writeFiles(
  shell: Shell,
  place: { volume: string; folder: string },
  desired: DesiredMounts,
  plan: MountsPlan,
  { stats }: FolderContents,
): Promise<void> {
  const root = mountPoint(place.volume);
  const owners = await OwnerMap.of(shell.daemon);
  const entries = archiveEntries(desired, plan, stats, owners?.toContainer ?? ((owner) => owner));
  const [unfinished, finished] = (["new", "json"] as const).map((ending) =>
    indexPath(desired.identifier, desired.project, ending),
  ) as [string, string];
  const uploads = plan.uploads.map(({ file }) => file.path);
  const created = [...uploads, ...plan.newFiles, ...plan.newFolders];
  const staying = [...desired.files, ...desired.mounts].map(({ path }) => path).concat(desired.emptyFolders);
  const above = parentsOf(created);

  await withStaging(shell, place, async (folder, move) => {
    await upload(shell, folder, entries, uploads.length);
    await move([unfinished]);
    await clearWay(shell, root, {
      deletions: plan.deletions,
      uploads,
      stats,
      neededFolders: new Set([...staying, ...parentsOf(staying)]),
    });
    await move(created.filter((path) => !above.has(path)));
    await shell.each("mv -f", [`${root}/${unfinished}`, `${root}/${finished}`]);
  });
}
