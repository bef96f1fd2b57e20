/** Reads the configs and secrets that Compose copied into a container, which go when the container is removed. */
import type Docker from "dockerode";
import { readFile } from "../../containers/files";
import type { SavedContainer } from "../../host/entries";

const MOST_CANDIDATES = 100;
const LARGEST_FILE = 1 << 20;
const DELETED = 2;

/** `known` are their paths, if the record has those. `likely` are the paths that the new version uses. */
export async function readCopiedFiles(
  container: Docker.Container,
  { State, Mounts }: Docker.ContainerInspectInfo,
  { known, likely }: { known?: string[]; likely: string[] },
): Promise<SavedContainer["files"]> {
  const paths = known ?? [...(await guessCopiedFiles(container, State.StartedAt)), ...likely];
  const files: SavedContainer["files"] = [];
  for (const path of new Set(paths.filter((each) => !Mounts.some(({ Destination }) => Destination === each)))) {
    const file = await readFile(container, path);
    if (file)
      files.push({ path, content: file.content.toString("base64"), mode: file.mode, uid: file.uid, gid: file.gid });
  }
  return files;
}

/**
 * Without a record, as after a takeover, nothing lists them. But they are among the small files that the container has
 * on top of its image, and that were there when it started. Any other such file would survive a restart too.
 */
async function guessCopiedFiles(container: Docker.Container, startedAt: string): Promise<string[]> {
  const answer: unknown = await container.changes();
  // For a container without changes the daemon sends no list.
  const changes = (Array.isArray(answer) ? answer : []) as { Path: string; Kind: number }[];
  const parents = new Set(changes.map(({ Path }) => Path.slice(0, Path.lastIndexOf("/"))));
  const rank = (path: string): number => (/^\/(run\/secrets|etc)\//.test(path) ? 0 : path.split("/").length);
  const candidates = changes
    .filter(({ Path, Kind }) => Kind !== DELETED && !parents.has(Path))
    .map(({ Path }) => Path)
    .sort((a, b) => rank(a) - rank(b))
    .slice(0, MOST_CANDIDATES);

  const found: string[] = [];
  for (const path of candidates) {
    const { size, mtime } = (await statOf(container, path)) ?? {};
    // An archive's times are rounded to whole seconds.
    if (size && size <= LARGEST_FILE && Date.parse(mtime ?? "") <= Date.parse(startedAt) + 1000) found.push(path);
  }
  return found;
}

async function statOf(container: Docker.Container, path: string): Promise<{ size: number; mtime: string } | undefined> {
  const answer = await container.infoArchive({ path }).catch(() => undefined);
  const header = answer?.resume().headers["x-docker-container-path-stat"] as string | undefined;
  return header ? JSON.parse(Buffer.from(header, "base64").toString()) : undefined;
}
