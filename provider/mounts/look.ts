/** Looks at stacks' folders on a host. It asks only about the paths that are ours, so the server's data costs nothing. */

import { posix } from "node:path";
import type { Daemon } from "../docker/daemon";
import { withExisting } from "../docker/host-folders";
import type { Shell } from "../docker/shell";
import { parentsOf } from "../filesets/index-file";
import { hashPaths, isNewer, type Stat, statPaths } from "../filesets/probe";
import { ownFolderIn } from "../system/host-paths";
import { type FolderContents, NO_FOLDER, type Question } from "./contents";
import { contentOfLink } from "./desired";
import { foreignFoldersOf } from "./doubts";
import { type IndexEntry, indexPath, parseIndex } from "./index-file";

const READ_INDEXES = `sh -c 'for file in "$1"/*.json "$1"/*.new; do
  if [ -f "$file" ]; then printf "%s\\0" "\${file##*/}"; cat "$file" || exit 255; printf "\\0"; fi;
done' sh`.replaceAll("\n", " ");
const READ_LINKS = `sh -c 'for link; do readlink "$link"; printf "\\0"; done' sh`;
/** In bytes of names. It is enough to show that a folder holds more than we know of. */
const SHORT_LISTING = 20_000;

/** By project. One helper serves all the questions. */
export async function lookAtFolders(daemon: Daemon, questions: Question[]): Promise<Map<string, FolderContents>> {
  const byTop = Map.groupBy(questions, ({ top }) => top);
  const found = new Map(questions.map(({ project }) => [project, NO_FOLDER]));
  await withExisting(daemon, [...byTop.keys()], async (shell, top, root) => {
    for (const [project, contents] of await lookAt(shell, root, byTop.get(top) ?? [])) found.set(project, contents);
  });
  return found;
}

/** The questions share their `top`, which the helper has at `root`. */
export async function lookAt(shell: Shell, root: string, questions: Question[]): Promise<Map<string, FolderContents>> {
  const identifier = questions[0]?.identifier ?? "";
  const indexes = await readIndexes(shell, `${root}/${ownFolderIn(identifier)}`);
  const entries = Map.groupBy([...indexes.values()].flat(), ({ path }) => path);
  const looks = questions.map((question) => {
    const { project, files = [], emptyFolders = [], mounts } = question;
    const unfinished = indexes.get(`${project}.new`);
    const index = new Map((unfinished ?? indexes.get(`${project}.json`))?.map((entry) => [entry.path, entry]));
    const ownIndex = indexPath(identifier, project, "json");
    const paths = [...index.keys(), ...mounts.map(({ path }) => path), ...emptyFolders, ownIndex];
    const newFiles = files.map(({ path }) => path).filter((path) => !index.has(path));
    return { ...question, index, isUnfinished: Boolean(unfinished), ownIndex, paths, newFiles };
  });
  const stats = await statBelow(
    shell,
    root,
    looks.flatMap(({ paths }) => paths),
    looks.flatMap(({ newFiles }) => newFiles),
  );

  const contents = new Map<string, string>();
  const suspects = new Set<string>();
  for (const { index, isUnfinished, ownIndex, files = [] } of looks) {
    const wanted = new Map(files.map(({ path, content }) => [path, content]));
    const writtenAt = isUnfinished ? undefined : stats.get(ownIndex)?.changed;
    for (const path of new Set([...index.keys(), ...wanted.keys()])) {
      const [stat, entry] = [stats.get(path), index.get(path)];
      if (!stat || stat.type === "folder") continue;
      // A file is read before it is replaced or deleted, whatever its age says.
      const stays = entry && (files.length === 0 || wanted.get(path) === entry.content);
      if (stays && !entry.differs && !isNewer(stat.changed, writtenAt)) contents.set(path, entry.content);
      else suspects.add(path);
    }
  }
  for (const [path, content] of await readContents(shell, root, [...suspects], stats)) contents.set(path, content);

  const listings = new Map<string, string[]>();
  for (const path of new Set(looks.flatMap((look) => foldersInDoubt(look, { entries, stats }))))
    listings.set(
      path,
      (await listFiles(shell, `${root}/${path}`)).map((name) => posix.join(path, name)),
    );
  return new Map(
    looks.map(({ project, index, isUnfinished }) => [
      project,
      { index, isUnfinished, entries, stats, contents, listings },
    ]),
  );
}

/** The first files at or below a path of the helper, from that path on. */
export async function listFiles(shell: Shell, path: string, mostBytes = SHORT_LISTING): Promise<string[]> {
  const output = await shell.each(`sh -c 'find "$1" ! -type d -print0 | head -c ${mostBytes}' sh`, [path]);
  return output
    .split("\0")
    .slice(0, -1)
    .map((name) => name.slice(path.length + 1));
}

/** A folder without our files that is to get some, and one that stands where a file should go. */
function foldersInDoubt(question: Question, seen: Pick<FolderContents, "entries" | "stats">): string[] {
  const inTheWay = (question.files ?? []).filter(({ path }) => seen.stats.get(path)?.type === "folder");
  return [...foreignFoldersOf(question, seen).values(), ...inTheWay.map(({ path }) => path)];
}

async function readIndexes(shell: Shell, folder: string): Promise<Map<string, IndexEntry[]>> {
  const output = await shell.each(READ_INDEXES, [folder]);
  const files = [...output.matchAll(/([^\0]*)\0([^\0]*)\0/g)].flatMap(([, name = "", text = ""]) => {
    const index = parseIndex(text);
    return index ? [[name, index] as const] : [];
  });
  return new Map(files);
}

/** A new file is asked about only if the host has its folder. A link leads elsewhere in the helper, so it is no folder. */
async function statBelow(shell: Shell, root: string, paths: string[], newFiles: string[]): Promise<Map<string, Stat>> {
  const stats = new Map<string, Stat>();
  const isInFolder = (path: string): boolean =>
    stats.get(path.slice(0, Math.max(path.lastIndexOf("/"), 0)))?.type === "folder";
  const ask = async (some: string[]): Promise<void> => {
    const found = await statPaths(
      shell,
      some.map((path) => `${root}/${path}`),
    );
    for (const path of some) {
      const stat = found.get(`${root}/${path}`);
      if (stat && (path === "" || isInFolder(path))) stats.set(path, stat);
    }
  };
  await ask([...new Set(["", ...parentsOf([...paths, ...newFiles]), ...paths])]);
  await ask(newFiles.filter(isInFolder));
  return stats;
}

async function readContents(
  shell: Shell,
  root: string,
  paths: string[],
  stats: Map<string, Stat>,
): Promise<Map<string, string>> {
  const at = (path: string): string => `${root}/${path}`;
  const files = paths.filter((path) => stats.get(path)?.type === "file");
  const links = paths.filter((path) => stats.get(path)?.isLink);
  const hashes = await hashPaths(shell, files.map(at));
  const targets = (await shell.each(READ_LINKS, links.map(at))).split("\n\0");
  return new Map([
    ...files.map((path) => [path, hashes.get(at(path)) ?? ""] as const),
    ...links.map((path, position) => [path, contentOfLink(targets[position] ?? "")] as const),
  ]);
}
