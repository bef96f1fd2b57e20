/** Tells whether a host's disk is full, and what fills it. On such a host no helper may start, so none is relied on. */
import { stat } from "node:fs/promises";
import { dirname } from "node:path/posix";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { maskName, says, sizeOf, tolerating } from "../../provider/basics";
import { type Daemon, ownImage, type Shell, statPaths, withShell } from "../../provider/command";

export interface FullDisk {
  /** Largest first. `bytes` is null for a log that has no size limit and cannot be measured. */
  largest: { name: string; bytes: number | null }[];
}

interface Usage {
  Images?: { Id: string; RepoTags: string[] | null; Size: number }[];
  Containers?: { Names: string[]; SizeRw?: number }[];
  Volumes?: { Name: string; UsageData?: { Size: number } }[];
  BuildCache?: { Size: number }[];
}

/** A disk is full when less than this is free, and less than a fiftieth of it. */
const LEAST_FREE = 100e6;
/** The daemon walks through every volume to measure it. */
const MEASURING_LIMIT = 20_000;

/** Given the `failure` of other work on the host, it goes by that alone. */
export async function findFullDisk(daemon: Daemon, failure?: unknown): Promise<FullDisk | null> {
  const lacksRoom = (error: unknown): boolean => says(error, /(?<!ENOSPC: )no space left|disk quota exceeded/i);
  if (!(failure ? lacksRoom(failure) : await isFull(daemon).catch(lacksRoom))) return null;
  const measured = [logsOf(daemon), usageOf(daemon)].map((work) =>
    Promise.race([work.catch(() => []), sleep(MEASURING_LIMIT, [], { ref: false })]),
  );
  const all = (await Promise.all(measured)).flat().sort((a, b) => (b.bytes ?? 0) - (a.bytes ?? 0));
  const known = all.filter(({ bytes }) => (bytes ?? 0) > 0);
  return { largest: [...known.slice(0, 5), ...all.filter(({ bytes }) => bytes === null)] };
}

export function describeFullDisk({ largest }: FullDisk): string {
  const lines = largest.map(
    ({ name, bytes }) => `  ${(bytes === null ? "no limit" : sizeOf(bytes)).padStart(8)}  ${name}`,
  );
  return [`the host's disk is FULL.${lines.length > 0 ? " Docker's largest things on it:" : ""}`, ...lines].join("\n");
}

/** Root may write where services no longer can, so a helper that starts proves nothing. */
async function isFull(daemon: Daemon): Promise<boolean> {
  // A look at a host is no reason to pull an image.
  await daemon.docker.getImage(ownImage("helper")).inspect();
  // Images and the daemon's other data may be on different disks. With a network mode, /etc/hostname is of the latter.
  const measure = (shell: Shell): Promise<string> => shell.run('stat -fc "%a %b %S" / /etc/hostname');
  const disks = await withShell(daemon, [], measure, { network: "none" });
  return disks.split("\n").some((line) => {
    const [free = 0, total = 0, blockSize = 0] = line.split(" ").map(Number);
    return free * blockSize < LEAST_FREE && free < total / 50;
  });
}

async function usageOf({ docker }: Daemon): Promise<FullDisk["largest"]> {
  const { Images, Containers, Volumes, BuildCache } = (await docker.df()) as Usage;
  return [
    ...(Images ?? []).map(({ Id, RepoTags, Size }) => ({
      name: `image ${maskName(RepoTags?.[0] ?? Id)}`,
      bytes: Size,
    })),
    ...(Containers ?? []).map(({ Names, SizeRw = 0 }) => ({ name: `files in ${Names[0]?.slice(1)}`, bytes: SizeRw })),
    ...(Volumes ?? []).map(({ Name, UsageData }) => ({ name: `volume ${Name}`, bytes: UsageData?.Size ?? 0 })),
    { name: "the build cache", bytes: (BuildCache ?? []).reduce((sum, { Size }) => sum + Size, 0) },
  ];
}

/** The API tells no log's size. A log's path has its container's ID, so a file of that path on this machine is the same. */
async function logsOf(daemon: Daemon): Promise<FullDisk["largest"]> {
  const { docker } = daemon;
  const logged: Docker.ContainerInspectInfo[] = [];
  for (const { Id } of await docker.listContainers({ all: true })) {
    const details = await tolerating([404], docker.getContainer(Id).inspect());
    if (details?.LogPath) logged.push(details);
  }
  const paths = logged.map(({ LogPath }) => LogPath);
  const binds = [...new Set(paths.map((path) => dirname(dirname(path))))].map((folder) => `${folder}:${folder}:ro`);
  const seen = await withShell(daemon, [], (shell) => statPaths(shell, paths), { binds }).catch(() => undefined);
  const logs = logged.map(async ({ Name, LogPath, HostConfig }) => {
    const file = seen?.get(LogPath) ?? (await stat(LogPath).catch(() => undefined));
    return {
      name: `log of ${Name.slice(1)}`,
      bytes: file?.size ?? (HostConfig.LogConfig?.Config?.["max-size"] ? 0 : null),
    };
  });
  return Promise.all(logs);
}
