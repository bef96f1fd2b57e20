/** Runs restic in a container on the host, so that data goes straight between the host and the repository. */

import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { CommandFailed, execute } from "../docker/exec";
import { linesOf } from "../docker/frames";
import { ALL_ATTRIBUTES, type Mount, ownImage } from "../docker/helper";
import { RECORD } from "../docker/labels";
import { type Shell, withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { lockTimeout } from "../host/lock";
import { hasSideVolume, sideVolume } from "../host/side-volumes";
import { digestOf } from "../system/digest";
import { about, says } from "../system/errors";
import { maskOutput } from "../system/masking";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { type Complaints, failedFor, ResticFailed } from "./failures";
import { CACHE, handOverKeys, hideKeysOf, LOCAL_REPOSITORY, localPathOf, PRIVATE } from "./keys";
import { AT_FIRST_CONTACT, AT_WORK, StorageWatch } from "./storage-watch";

const LOCK_POLL = 5000;

export class Restic {
  /** The repository's own ID, once it is open. It is missing if there is no repository. */
  repositoryId?: string;
  /** The IDs of the drafts that this run has made or seen. Each call of restic costs half a second, so it keeps count. */
  readonly drafts = new Set<string>();

  constructor(
    readonly host: Host,
    readonly shell: Shell,
    readonly backup: BackupSpec,
  ) {}

  /** It fails soon if the storage does. */
  async open(): Promise<void> {
    this.repositoryId = await this.readId().catch((error: unknown) =>
      failedFor(error, "missing") ? undefined : Promise.reject(error),
    );
  }

  /** Whenever it shows no progress, a second restic finds out whether the storage still answers. */
  async *output(args: string[], redirection = ""): AsyncGenerator<Buffer> {
    const { daemon, id } = this.shell;
    const watch = new StorageWatch(AT_WORK, this.keepsFailing, () => this.readId());
    try {
      yield* this.watched(args, redirection, watch);
    } finally {
      // On this signal it removes its lock, if the storage lets it.
      if (watch.signal.aborted) await text(execute(daemon, id, ["killall", "-INT", "restic"])).catch(() => undefined);
    }
  }

  run(args: string[], redirection?: string): Promise<string> {
    return text(this.output(args, redirection));
  }

  /** For the commands that print one JSON object on each line. */
  async *messages<Message>(args: string[]): AsyncGenerator<Message> {
    for await (const line of linesOf(this.output(["--json", ...args]))) {
      const start = line.indexOf("{");
      if (start >= 0) yield JSON.parse(line.slice(start)) as Message;
    }
  }

  /** The 18 of version 0.18.1. */
  async minorVersion(): Promise<number> {
    const [, major, minor] = /(\d+)\.(\d+)/.exec(await this.run(["version"])) ?? [];
    return Number(major) > 0 ? Number.POSITIVE_INFINITY : Number(minor);
  }

  /** Does `work` again for as long as another restic has the repository locked, up to the limit for locks. */
  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    const [seconds, began] = [lockTimeout(), Date.now()];
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        if (!failedFor(error, "locked")) throw error;
        if (attempt === 2) this.host.say(describeWait(error, seconds));
        if (attempt > 1 && Date.now() - began >= seconds * 1000) throw about(`gave up after ${seconds} s`, error);
      }
      const { signal } = this.host.daemon;
      if (attempt > 1) await during("waiting for the repository", () => sleep(LOCK_POLL, undefined, { signal }));
      await this.removeStaleLocks();
    }
  }

  /**
   * Removes the locks of runs that have ended. restic takes a lock for alive while a process has its ID. In a new
   * container that may be this very call or one of its threads, so a second call follows, which has other IDs.
   */
  private async removeStaleLocks(): Promise<void> {
    await this.run(["unlock"]);
    await this.run(["unlock"]);
  }

  private readonly keepsFailing = (complaints: Complaints): Error =>
    new ResticFailed(this.backup, "failing", complaints);

  private async readId(): Promise<string> {
    const watch = new StorageWatch(AT_FIRST_CONTACT, this.keepsFailing, (complaints) =>
      Promise.reject(new ResticFailed(this.backup, "silent", complaints)),
    );
    const config = await text(this.watched(["cat", "config", "--json", "--no-lock"], "", watch));
    return (JSON.parse(config) as { id: string }).id;
  }

  private async *watched(args: string[], redirection: string, watch: StorageWatch): AsyncGenerator<Buffer> {
    const { daemon, id } = this.shell;
    const script = `. ${PRIVATE}/env && exec restic $OPTIONS "$@" ${redirection}`;
    const options = {
      signal: AbortSignal.any([daemon.signal, watch.signal]),
      onComplaint: (line: string): void => watch.noteComplaint(line),
    };
    try {
      for await (const chunk of execute(daemon, id, ["sh", "-c", script, "sh", ...args], options)) {
        watch.noteOutput(chunk);
        yield chunk;
      }
    } catch (error) {
      if (error instanceof CommandFailed) throw new ResticFailed(this.backup, error.exitCode, watch.complaints);
      throw watch.signal.aborted ? watch.signal.reason : error;
    } finally {
      watch.end();
    }
  }
}

function describeWait({ complaints }: ResticFailed, seconds: number): string {
  const holder = complaints.lines.filter((line) => /locked .*by PID|lock was created/.test(line)).slice(0, 2);
  return [
    `Waiting for another restic, which has locked the repository, for up to ${seconds} s. If that has been killed, its ` +
      'lock expires within 30 minutes, and "restic unlock --remove-all" removes it now.',
    ...holder.map((line) => `  | ${maskOutput(line)}`),
  ].join("\n");
}

/**
 * The container ends with our connection, and takes a running restic with it. So a killed run finishes no backup.
 * Unless it `writes` to the repository, it leaves nothing on the host, which suits a preview.
 */
export async function withRestic<T>(
  host: Host,
  backup: BackupSpec,
  { mounts = [], writes = false }: { mounts?: Mount[]; writes?: boolean },
  use: (restic: Restic) => Promise<T>,
): Promise<T> {
  const { daemon, identifier } = host;
  hideKeysOf(backup);
  const cache = { volume: sideVolume(host, "cache", "restic"), target: CACHE };
  if (writes) await daemon.docker.createVolume({ Name: cache.volume, Labels: { [RECORD]: identifier } });
  const path = localPathOf(backup);
  const own = [
    ...((await hasSideVolume(host, "cache", "restic")) ? [cache] : []),
    ...(path ? [{ volume: path, target: LOCAL_REPOSITORY, readOnly: !writes }] : []),
  ];
  const settings = {
    Image: ownImage("restic"),
    // restic clears a killed run's lock only from the same host name, and must not clear another backup's.
    Hostname: `dockform-${digestOf([daemon.id, identifier, backup.name]).slice(0, 16)}`,
    network: daemon.remapsOwners ? "bridge" : "host",
    capabilities: mounts.length > 0 ? ALL_ATTRIBUTES : undefined,
  };
  const work = async (shell: Shell): Promise<T> => {
    await handOverKeys(shell, backup);
    const restic = new Restic(host, shell, backup);
    await during("opening the repository", () => openWithEitherPassword(restic));
    return use(restic);
  };
  return withShell(daemon, [...mounts, ...own], work, settings).catch((error: unknown) => {
    const lacksFolder =
      path && mounts.every(({ readOnly }) => !readOnly) && says(error, /bind source path does not exist/);
    throw lacksFolder ? new ResticFailed(backup, "missing") : error;
  });
}

/** A repository that release 0.2.0 created has the password as that read it. */
async function openWithEitherPassword(restic: Restic): Promise<void> {
  const { host, shell, backup } = restic;
  const RESTIC_PASSWORD = backup.formerKeys?.RESTIC_PASSWORD;
  await restic.open().catch(async (error: unknown) => {
    if (!RESTIC_PASSWORD || !failedFor(error, "password")) throw error;
    await handOverKeys(shell, { ...backup, keys: { ...backup.keys, RESTIC_PASSWORD } });
    await restic.open();
    host.warn(
      `the repository of backup ${backup.name} opens only with RESTIC_PASSWORD as release 0.2.0 read it, without the ` +
        "quotes at its ends. Remove them from the secrets file.",
    );
  });
}
