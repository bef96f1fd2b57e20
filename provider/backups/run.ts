/** Takes one backup. The command and the scheduler on the host both run this. */

import { releaseInTurn, whileHeld } from "../containers/hold";
import { mountPoint, readOnly } from "../docker/helper";
import type { Volume } from "../docker/inventory";
import type { Host } from "../host/host";
import { HostLock } from "../host/lock";
import { createSideVolume, removeSideVolume } from "../host/side-volumes";
import { heldVolumes } from "../host/unfinished";
import { listNames } from "../system/changes";
import { about, messageOf } from "../system/errors";
import { interrupted } from "../system/interrupt";
import { during } from "../system/progress";
import type { BackupSpec } from "../system/specs";
import { noticingChanges, warningAfterCopy } from "../volumes/snapshots/changes";
import { refuseHalfFilled, requireVolume } from "../volumes/snapshots/take";
import { CHANGED, DUMPS, draftTag, hostFlag, listBackups } from "./catalog";
import { type Copy, copy } from "./copy";
import { takeDump } from "./dumps";
import { failedFor } from "./failures";
import { hideKeysOf } from "./keys";
import { ping } from "./ping";
import { type Restic, withRestic } from "./restic";

export interface BackupResult extends Copy {
  heldSeconds?: number;
}

/** Runs of one backup take turns, by a lock of their own. The host's lock is taken only while containers are held. */
export async function runBackup(host: Host, backup: BackupSpec): Promise<BackupResult> {
  hideKeysOf(backup);
  const ownLock = new HostLock(host.daemon, `${host.identifier}/backups/${backup.name}`, host.say, () => host.forget());
  await ownLock.take();
  const startedAt = Date.now();
  try {
    const result = await new BackupRun(host, backup).carryOut();
    await noteOutcome(host, backup, startedAt);
    return result;
  } catch (error) {
    // An interrupted run is still owed, and the next start of the scheduler makes up for it.
    if (!interrupted.aborted) await noteOutcome(host, backup, startedAt, messageOf(error)).catch(() => undefined);
    throw about(`backup ${backup.name}`, error);
  } finally {
    await ownLock.release();
  }
}

/** Starts and resumes what a killed run of this backup held. */
export async function releaseLeftovers(host: Host, { volumes }: BackupSpec): Promise<void> {
  const held = heldVolumes(await host.record()).filter((volume) => volumes.some(({ name }) => name === volume));
  if (held.length === 0) return;
  await withHostLock(host, async () => {
    for (const volume of held) await releaseInTurn(host, volume);
  });
}

async function noteOutcome(host: Host, backup: BackupSpec, startedAt: number, error?: string): Promise<void> {
  const times = { startedAt, endedAt: Date.now() };
  if (backup.ping) await ping(host, backup.ping, !error);
  const record = await host.record();
  const lastSuccess = error ? record.get("backups", backup.name)?.lastSuccess : times;
  await record.set("backups", backup.name, { last: { ...times, error }, lastSuccess });
}

async function withHostLock<T>(host: Host, work: () => Promise<T>): Promise<T> {
  try {
    await host.takeLock();
    return await work();
  } finally {
    await host.lock.release();
  }
}

class BackupRun {
  private readonly paths: string[];
  private readonly held: BackupSpec["volumes"];

  constructor(
    private readonly host: Host,
    private readonly backup: BackupSpec,
  ) {
    this.paths = [...backup.volumes.map(({ name }) => mountPoint(name)), ...(backup.dumps.length > 0 ? [DUMPS] : [])];
    this.held = backup.volumes.filter(({ consistency }) => consistency !== "live");
  }

  async carryOut(): Promise<BackupResult> {
    const { host, backup } = this;
    // In the middle of a deploy, a dump would find its service down.
    await host.lock.awaitFree();
    host.forget();
    await releaseLeftovers(host, backup);
    const volumes = await this.wholeVolumes();
    const dumps =
      backup.dumps.length > 0 ? [{ volume: await createSideVolume(host, "dumps", backup.name), target: DUMPS }] : [];
    const mounts = [...readOnly(volumes.map(({ name }) => name)), ...dumps];
    try {
      return await withRestic(host, backup, mounts, async (restic) => {
        for (const dump of backup.dumps) await takeDump(host, restic.shell, dump);
        const result = await this.copyVolumes(restic, volumes);
        await this.removeExpired(restic).catch((error: unknown) =>
          host.warn(
            `the backup is stored, but older ones were not removed. Append-only storage allows no "keep". The cause: ${messageOf(error)}`,
          ),
        );
        return result;
      });
    } finally {
      if (dumps.length > 0) await removeSideVolume(host, "dumps", backup.name).catch(() => undefined);
    }
  }

  private wholeVolumes(): Promise<Volume[]> {
    return Promise.all(
      this.backup.volumes.map(async ({ name }) => {
        await refuseHalfFilled(this.host, name);
        return requireVolume(this.host, name);
      }),
    );
  }

  /** A draft is made while the services run, so that they are held only for what has changed since. */
  private async copyVolumes(restic: Restic, volumes: Volume[]): Promise<BackupResult> {
    const { host, backup, paths, held } = this;
    const live = volumes.filter(({ name }) => !held.some((each) => each.name === name));
    const draft =
      held.length > 0 ? await copy(restic, host, { paths, tag: draftTag(backup), mayLack: "any" }) : undefined;
    const options = {
      paths,
      tag: backup.name,
      parent: draft?.id,
      mayLack: live.length > 0 ? ("deleted" as const) : undefined,
    };
    let result: BackupResult | undefined;
    const copyAll = async (): Promise<void> => {
      result = await this.whileHeld(() => copy(restic, host, options));
    };
    const verdicts = await noticingChanges(host, live, copyAll, restic.shell);

    const warnings = [...verdicts].flatMap(([volume, verdict]) => warningAfterCopy(volume, verdict) ?? []);
    for (const warning of warnings) host.warn(warning);
    const stored = result as BackupResult;
    return warnings.length > 0 ? { ...stored, id: await this.markChanged(restic, stored.id) } : stored;
  }

  private async whileHeld(work: () => Promise<Copy>): Promise<BackupResult> {
    const { host, held } = this;
    if (held.length === 0) return work();
    return withHostLock(host, async () => {
      await this.wholeVolumes();
      const began = Date.now();
      const holds = held.map(({ name, consistency }) => ({ volume: name, consistency }));
      const result = await during(`holding the users of ${listNames(held)}`, () => whileHeld(host, holds, work));
      return { ...result, heldSeconds: (Date.now() - began) / 1000 };
    });
  }

  /** A tag gives the snapshot a new ID, which is returned. */
  private async markChanged(restic: Restic, id: string): Promise<string> {
    try {
      await this.exclusively(restic, ["tag", `--add=${CHANGED}`, id]);
      return (await listBackups(restic, this.host, this.backup.name)).at(-1)?.id ?? id;
    } catch (error) {
      this.host.warn(`the backup is stored, but not marked as changed: ${messageOf(error)}`);
      return id;
    }
  }

  private async removeExpired(restic: Restic): Promise<void> {
    const { host, backup, held } = this;
    const policy = Object.entries(backup.keep).map(([period, amount]) => `--keep-${period}=${amount}`);
    const drafts = held.length > 0 ? await listBackups(restic, host, draftTag(backup)) : [];
    if (drafts.length > 0) await this.exclusively(restic, ["forget", ...drafts.map(({ id }) => id)]);
    if (policy.length === 0) return;
    const args = ["forget", hostFlag(host), `--tag=${backup.name}`, "--group-by=host", ...policy, "--prune"];
    await during("removing expired backups", () => this.exclusively(restic, args));
  }

  /** A killed run leaves its lock in the repository, which is in the way of the commands that need it alone. */
  private async exclusively(restic: Restic, args: string[]): Promise<void> {
    await restic.run(args).catch(async (error: unknown) => {
      if (!failedFor(error, "locked")) throw error;
      await restic.removeStaleLocks();
      await restic.run(args);
    });
  }
}
