import { Readable } from "node:stream";
import type Docker from "dockerode";
import { digestOf } from "../system/digest";
import { about, DockformError, messageOf, says, statusOf, tolerating } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { END_OF_ARCHIVE } from "../system/tar";
import { timeLimit } from "../system/time-limit";
import { discardContainer } from "./containers";
import type { Daemon } from "./daemon";
import { importImage, pullImage } from "./images";
import { type Container, isActive } from "./inventory";
import { HELPER, LOCK } from "./labels";
import { upload } from "./upload";

const PINNED_IMAGES = {
  helper: "busybox:1.37.0",
  restic: "restic/restic:0.18.1",
  node: "node:22.20.0-alpine",
  tar: "debian:13.1-slim",
};
const ATTEMPTS = 5;

/** What a helper needs to read and set the extended attributes named `security.*` and `trusted.*`. */
export const ALL_ATTRIBUTES = ["SYS_ADMIN"];

export interface Mount {
  /** A volume's name, or the path of a data folder. A helper that may write to a missing folder creates it. */
  volume: string;
  readOnly?: boolean;
  /** In place of its mount point. */
  target?: string;
  /** A path of the host, in the volume's place. Unlike in a data folder, its files have the owners that the host sees. */
  folder?: string;
}

export class HelperImageMissing extends DockformError {}

export type OwnImage = keyof typeof PINNED_IMAGES;

export function variableOf(kind: OwnImage): string {
  return `DOCKFORM_${kind.toUpperCase()}_IMAGE`;
}

export function ownImage(kind: OwnImage): string {
  return process.env[variableOf(kind)] || PINNED_IMAGES[kind];
}

export function ownImages(): string[] {
  return (Object.keys(PINNED_IMAGES) as OwnImage[]).map(ownImage);
}

export function readOnly(volumes: string[]): Mount[] {
  return volumes.map((volume) => ({ volume, readOnly: true }));
}

/** Where a helper has the volume. */
export function mountPoint(volume: string): string {
  return `/dockform/${isDataFolder(volume) ? `.${digestOf(volume).slice(0, 16)}` : volume}`;
}

/** A container whose only job is to have volumes mounted, so that the archive API reaches them. */
export class Helper {
  constructor(
    readonly daemon: Daemon,
    private readonly container: Docker.Container,
  ) {}

  get id(): string {
    return this.container.id;
  }

  async read(path: string): Promise<Readable> {
    return (await this.container.getArchive({ path, abortSignal: this.daemon.signal })) as Readable;
  }

  /** Once this resolves, the daemon is no longer unpacking a write that was cut short. */
  discard(): Promise<void> {
    return discardContainer(this.daemon.docker, this.container.id);
  }

  async write(path: string, archive: Buffer | AsyncIterable<Uint8Array>, signal = this.daemon.signal): Promise<void> {
    // A small write is never cut short: the clean-up after an interrupt needs those.
    if (Buffer.isBuffer(archive)) return void (await this.container.putArchive(archive, { path }));
    const body = Readable.from(archive, { objectMode: false });
    await upload(body, signal, (abortSignal) => this.container.putArchive(body, { path, abortSignal }));
  }
}

/** Runs `use` with a helper that is never started. It needs no image from a registry. */
export function withHelper<T>(daemon: Daemon, mounts: Mount[], use: (helper: Helper) => Promise<T>): Promise<T> {
  const { docker } = daemon;
  const options = helperOptions(daemon, mounts);
  return againIfRemoved(async () => {
    let imported: string | undefined;
    try {
      let container = await tolerating([404], docker.createContainer(options));
      if (!container) {
        imported = await importEmptyImage(docker);
        container = await docker.createContainer({ ...options, Image: imported });
      }
      return await using(daemon, container, () => use(new Helper(daemon, container)));
    } finally {
      if (imported) await leaveOnFailure(docker.getImage(imported).remove());
    }
  });
}

/** A helper that neither runs nor belongs to a lock has no heartbeat, so a deploy may remove it before it is used. */
export async function againIfRemoved<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const isRemoved = statusOf(error) && says(error, /no such (container|image)|marked for removal|RWLayer/i);
      if (!isRemoved || attempt === ATTEMPTS) throw error;
    }
  }
}

/** Creates a container from one of our own images, which is pulled if the daemon lacks it. */
export async function createWithImage(
  docker: Docker,
  options: Docker.ContainerCreateOptions,
): Promise<Docker.Container> {
  const container = await tolerating([404], docker.createContainer(options));
  if (container) return container;
  await pullOwnImage(docker, options.Image as string);
  return docker.createContainer(options);
}

export async function pullOwnImage(docker: Docker, image: string): Promise<void> {
  try {
    await pullImage(docker, image);
  } catch (error) {
    const kind = (Object.keys(PINNED_IMAGES) as OwnImage[]).find((each) => ownImage(each) === image) ?? "helper";
    const advice = `Load it on the host, or name another ${kind === "helper" ? "busybox" : "one"} in ${variableOf(kind)}.`;
    throw new HelperImageMissing(
      "tool",
      `cannot pull the ${kind} image ${image}: ${messageOf(error)}. ${advice}`,
      error,
    );
  }
}

export async function using<T>(daemon: Daemon, container: Docker.Container, use: () => Promise<T>): Promise<T> {
  try {
    return await use();
  } finally {
    await removeHelper(daemon, container);
  }
}

export function removeHelper({ docker }: Daemon, { id }: Docker.Container): Promise<void> {
  // A stalled archive keeps the daemon from removing it, and held containers must not wait for that.
  return leaveOnFailure(discardContainer(docker, id, timeLimit()?.aborted ? AbortSignal.timeout(5000) : undefined));
}

export function helperOptions(daemon: Daemon, mounts: Mount[]): Docker.ContainerCreateOptions {
  const created = mounts.filter((mount) => hostPathOf(mount) && !mount.readOnly);
  return {
    Image: ownImage("helper"),
    Entrypoint: ["sh"],
    User: "0:0",
    Labels: helperLabels(daemon),
    NetworkDisabled: true,
    // A shell ignores the usual signal, and a daemon that restarts would wait ten seconds for it.
    StopSignal: "SIGKILL",
    HostConfig: {
      NetworkMode: "none",
      LogConfig: { Type: "none", Config: {} },
      Mounts: mounts.filter((mount) => !created.includes(mount)).map(settingsOf),
      Binds: created.map((mount) => `${hostPathOf(mount)}:${settingsOf(mount).Target}`),
      // The host's files have the host's owners and SELinux labels, and must keep them.
      ...(mounts.some(({ folder }) => folder) && { UsernsMode: "host" }),
      ...(mounts.some(hostPathOf) && { SecurityOpt: ["label=disable"] }),
    },
  };
}

function hostPathOf({ volume, folder }: Mount): string | undefined {
  return isDataFolder(volume) ? volume : folder;
}

function settingsOf(mount: Mount): Docker.MountSettings {
  const { volume, readOnly, target = mountPoint(volume) } = mount;
  const folder = hostPathOf(mount);
  const common = { Target: target, ReadOnly: readOnly };
  if (folder) return { ...common, Type: "bind", Source: folder };
  return {
    ...common,
    Type: "volume",
    Source: volume,
    VolumeOptions: { NoCopy: true } as Docker.MountSettings["VolumeOptions"],
  };
}

export function isHelper(container: Container): boolean {
  return container.labels[HELPER] !== undefined || container.labels[LOCK] !== undefined;
}

export function helperLabels({ locks }: Daemon): Record<string, string> {
  return { [HELPER]: [...locks].join(",") };
}

/**
 * Removes the helpers that killed runs left, and the empty images that they were made from. One that was made under a
 * lock ends with that lock. Any other has a heartbeat of its own for as long as it runs.
 */
export async function removeAbandonedHelpers(
  docker: Docker,
  all: Container[],
  isOwnVolume: (name: string) => boolean,
): Promise<void> {
  const running = new Set(all.filter(isActive).map(({ id }) => id));
  const removals = all.flatMap(({ id, labels, volumes }) => {
    const locks = labels[HELPER]?.match(/[0-9a-f]{64}/g);
    if (locks) return locks.some((lock) => running.has(lock)) ? [] : discardContainer(docker, id);
    if (labels[HELPER] === undefined || running.has(id) || volumes.length === 0 || !volumes.every(isOwnVolume))
      return [];
    // The daemon refuses if it has started since, and puts the removal off while an archive is read from it.
    return docker.getContainer(id).remove({ abortSignal: AbortSignal.timeout(2000) } as Docker.ContainerRemoveOptions);
  });
  if (removals.length === 0) return;
  await Promise.all(removals.map(leaveOnFailure));
  const images = await docker.listImages({ filters: JSON.stringify({ label: [HELPER] }) });
  await Promise.all(images.map(({ Id }) => leaveOnFailure(docker.getImage(Id).remove())));
}

async function importEmptyImage(docker: Docker): Promise<string> {
  try {
    return await importImage(docker, Readable.from([END_OF_ARCHIVE]), { changes: `LABEL ${HELPER}=empty` });
  } catch (error) {
    throw statusOf(error) ? about("cannot import an empty helper image", error) : error;
  }
}

/** A helper that cannot be removed now must not hide the work's own outcome; the next run removes it. */
async function leaveOnFailure(removal: Promise<unknown>): Promise<void> {
  await removal.catch(() => undefined);
}
