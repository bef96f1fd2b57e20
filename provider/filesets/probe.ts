import type { Daemon } from "../docker/daemon";
import { mountPoint } from "../docker/helper";
import { type Shell, withShell } from "../docker/shell";
import type { FilesetEntry } from "../host/entries";
import { LIMITS } from "../system/limits";
import { INDEX_NAME, type IndexedFile, parentsOf, parseIndex, TOO_LARGE } from "./index-file";

export interface Stat {
  type: "file" | "folder" | "other";
  isLink?: boolean;
  mode: number;
  size: number;
  uid: number;
  gid: number;
  /** The change time, as text that sorts. Unlike the modification time, no program can set it back. */
  changed: string;
}

/** What a volume really holds of a fileset. The volume's root has the path "". */
export interface Contents {
  index?: IndexedFile[];
  stats: Map<string, Stat>;
  /** Indexed files whose content is not what the index says. */
  edited: Set<string>;
  /** The helper image's users and groups, which give meaning to the names in `ownership`. */
  accounts: { users: Map<string, number>; groups: Map<string, number> };
}

export interface Probe {
  volume: string;
  entry?: FilesetEntry;
  /** Paths to look at besides the indexed ones. */
  paths?: string[];
}

export const NOTHING: Contents = {
  stats: new Map(),
  edited: new Set(),
  accounts: { users: new Map(), groups: new Map() },
};

const READ = `if [ "$(stat -Lc %s "$file")" -gt ${LIMITS.filesetIndex} ]; then printf ${TOO_LARGE}; else cat "$file"; fi`;
const READ_EACH = `sh -c 'for file; do if [ -f "$file" ]; then ${READ} || exit 255; fi; printf "\\0"; done' sh`;
// No path holds "//", so it ends an entry whatever the name is. A path that is missing is an answer, not a failure.
const STAT_EACH = `sh -c 'stat -c "%f %s %u %g %z %n//" "$@" 2>/dev/null; [ $? -le 1 ]' sh`;

/** Looks at any number of volumes in three requests. Sizes and times come first; only suspects are hashed. */
export async function probeVolumes(shell: Shell, probes: Probe[]): Promise<Map<string, Contents>> {
  const at = (volume: string, path: string): string => `${mountPoint(volume)}/${path}`;
  const indexFiles = probes.map(({ volume }) => at(volume, INDEX_NAME));
  const [passwd = "", group = "", ...texts] = (
    await shell.each(READ_EACH, ["/etc/passwd", "/etc/group", ...indexFiles])
  ).split("\0");
  const accounts = { users: parseAccounts(passwd), groups: parseAccounts(group) };
  const looks = probes.map((probe, position) => {
    const index = parseIndex(texts[position] ?? "", probe.volume);
    const files = new Set([
      ...(index ?? []).map(({ path }) => path),
      ...(probe.entry?.inFlight ?? []),
      ...(probe.paths ?? []),
    ]);
    return { ...probe, index, paths: [...new Set(["", ...parentsOf(files), ...files])] };
  });
  const allPaths = looks.flatMap(({ volume, paths }) => paths.map((path) => at(volume, path)));
  const stats = await statPaths(shell, allPaths);

  const suspects = looks.flatMap(({ volume, index, entry }) => {
    const known = new Set(entry?.edited);
    const isSuspect = ({ path, size }: IndexedFile): boolean => {
      const stat = stats.get(at(volume, path));
      return (
        stat?.type === "file" && stat.size === size && (known.has(path) || isNewer(stat.changed, entry?.watermark))
      );
    };
    return (index ?? []).filter(isSuspect).map(({ path }) => at(volume, path));
  });
  const hashes = await hashPaths(shell, suspects);

  return new Map(
    looks.map(({ volume, index, paths }) => {
      const isEdited = ({ path, size, sha256 }: IndexedFile): boolean => {
        const stat = stats.get(at(volume, path));
        return (
          stat !== undefined &&
          (stat.type !== "file" || stat.size !== size || (hashes.get(at(volume, path)) ?? sha256) !== sha256)
        );
      };
      const found = new Map<string, Stat>();
      for (const path of paths) {
        const stat = stats.get(at(volume, path));
        if (stat) found.set(path, stat);
      }
      const edited = new Set((index ?? []).filter(isEdited).map(({ path }) => path));
      return [volume, { index, stats: found, edited, accounts }];
    }),
  );
}

/** A probe covers what the index lists. The application may have files of its own where a fileset's new ones go. */
export async function withUnindexedPaths(
  daemon: Daemon,
  volume: string,
  known: Contents,
  paths: string[],
): Promise<Contents> {
  const root = `${mountPoint(volume)}/`;
  const indexed = new Set(known.index?.map(({ path }) => path));
  const added = paths.filter((path) => !indexed.has(path)).map((path) => root + path);
  if (added.length === 0) return known;
  const found = await withShell(daemon, [{ volume, readOnly: true }], (shell) => statPaths(shell, added));
  const stats = [...found].map(([path, stat]) => [path.slice(root.length), stat] as const);
  return { ...known, stats: new Map([...known.stats, ...stats]) };
}

export async function statPaths(shell: Shell, paths: string[]): Promise<Map<string, Stat>> {
  const stats = new Map<string, Stat>();
  const entry = /([0-9a-f]+) (\d+) (\d+) (\d+) (\S+ \S+) \S+ (\/.*?)\/\/\n/gs;
  const output = await shell.each(STAT_EACH, paths);
  for (const [, raw = "", size, uid, gid, changed = "", path = ""] of output.matchAll(entry)) {
    const mode = Number.parseInt(raw, 16);
    const type = ({ 8: "file", 4: "folder" } as const)[mode >> 12] ?? "other";
    stats.set(path, {
      type,
      isLink: mode >> 12 === 10,
      mode: mode & 0o7777,
      size: Number(size),
      uid: Number(uid),
      gid: Number(gid),
      changed,
    });
  }
  return stats;
}

/** Some busybox builds escape odd names in this output and some do not, so the hashes are taken in order. */
export async function hashPaths(shell: Shell, paths: string[]): Promise<Map<string, string>> {
  const isPlain = (path: string): boolean => !/[\n\r\\]/.test(path);
  const [plain, odd] = [paths.filter(isPlain), paths.filter((path) => !isPlain(path))];
  const output =
    (await shell.each("sha256sum", plain)) +
    (await shell.each(`sh -c 'for file; do sha256sum <"$file"; done' sh`, odd));
  const lines = output.split("\n");
  return new Map([...plain, ...odd].map((path, position) => [path, lines[position]?.slice(0, 64) ?? ""]));
}

/** Where the helper prints whole seconds only, a change in the watermark's own second must count. */
export function isNewer(changed: string, watermark = ""): boolean {
  return changed > watermark || (changed === watermark && changed.endsWith(".000000000"));
}

function parseAccounts(text: string): Map<string, number> {
  const rows = text.split("\n").map((line) => line.split(":"));
  return new Map(rows.filter((row) => row.length > 2).map((row) => [row[0] as string, Number(row[2])]));
}
