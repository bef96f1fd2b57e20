/** Runs restic in a container on the host, so that data goes straight between the host and the repository. */

import { CommandFailed, execute } from "../docker/exec";
import { linesOf } from "../docker/frames";
import { type Mount, ownImage } from "../docker/helper";
import { RECORD } from "../docker/labels";
import { type Shell, withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { sideVolume } from "../host/side-volumes";
import { digestOf } from "../system/digest";
import type { BackupSpec } from "../system/specs";
import { failedFor, ResticFailed } from "./failures";
import { CACHE, handOverKeys, hideKeysOf, LOCAL_REPOSITORY, localPathOf, PRIVATE } from "./keys";

export class Restic {
  constructor(
    readonly shell: Shell,
    readonly backup: BackupSpec,
  ) {}

  async *output(args: string[], redirection = ""): AsyncGenerator<Buffer> {
    const script = `. ${PRIVATE}/env && exec restic $OPTIONS "$@" ${redirection}`;
    try {
      yield* execute(this.shell.daemon, this.shell.id, ["sh", "-c", script, "sh", ...args]);
    } catch (error) {
      throw error instanceof CommandFailed ? new ResticFailed(this.backup, error) : error;
    }
  }

  async run(args: string[], redirection?: string): Promise<string> {
    let text = "";
    for await (const line of linesOf(this.output(args, redirection))) text += `${line}\n`;
    return text;
  }

  /**
   * Removes the locks of runs that have ended. restic takes a lock for alive while a process has its ID. In a new
   * container that may be this very call or one of its threads, so a second call follows, which has other IDs.
   */
  async removeStaleLocks(): Promise<void> {
    await this.run(["unlock"]);
    await this.run(["unlock"]);
  }

  /** For the commands that print one JSON object on each line. */
  async *messages<Message>(args: string[]): AsyncGenerator<Message> {
    for await (const line of linesOf(this.output(["--json", ...args]))) {
      const start = line.indexOf("{");
      if (start >= 0) yield JSON.parse(line.slice(start)) as Message;
    }
  }
}

/** The container ends with our connection, and takes a running restic with it. So a killed run finishes no backup. */
export async function withRestic<T>(
  host: Host,
  backup: BackupSpec,
  mounts: Mount[],
  use: (restic: Restic) => Promise<T>,
): Promise<T> {
  const { daemon, identifier } = host;
  hideKeysOf(backup);
  const cache = sideVolume(host, "cache", "restic");
  await daemon.docker.createVolume({ Name: cache, Labels: { [RECORD]: identifier } });
  const path = localPathOf(backup);
  const settings = {
    Image: ownImage("restic"),
    // restic clears a killed run's lock only from the same host name, and must not clear another backup's.
    Hostname: `dockform-${digestOf([daemon.id, identifier, backup.name]).slice(0, 16)}`,
    network: daemon.remapsOwners ? "bridge" : "host",
  };
  const work = async (shell: Shell): Promise<T> => {
    await handOverKeys(shell, backup);
    const restic = new Restic(shell, backup);
    await tryFormerPassword(host, restic);
    return use(restic);
  };
  const repository = path ? [{ volume: path, target: LOCAL_REPOSITORY }] : [];
  return withShell(daemon, [...mounts, ...repository, { volume: cache, target: CACHE }], work, settings);
}

/** A repository that release 0.2.0 created has the password as that read it. Other failures are left to the real call. */
async function tryFormerPassword(host: Host, restic: Restic): Promise<void> {
  const { shell, backup } = restic;
  const RESTIC_PASSWORD = backup.formerKeys?.RESTIC_PASSWORD;
  const isRefused = (): Promise<boolean> =>
    restic.run(["cat", "config", "--no-lock"]).then(
      () => false,
      (error: unknown) => failedFor(error, "password"),
    );
  if (!RESTIC_PASSWORD || !(await isRefused())) return;
  await handOverKeys(shell, { ...backup, keys: { ...backup.keys, RESTIC_PASSWORD } });
  if (await isRefused()) return;
  host.warn(
    `the repository of backup ${backup.name} opens only with RESTIC_PASSWORD as release 0.2.0 read it, without the ` +
      "quotes at its ends. Remove them from the secrets file.",
  );
}
