/**
 * Moves one volume to another host. The new host's record says how far that has come, and the old copy is never
 * changed, so a kill at any moment loses nothing.
 */
import { awaitHealth } from "../containers/health";
import { Lifecycle } from "../containers/lifecycle";
import { type Container, isActive } from "../docker/inventory";
import { withShell } from "../docker/shell";
import { about, DockformError, messageOf, tolerating } from "../errors";
import type { MoveEntry } from "../host/entries";
import type { Host } from "../host/host";
import { changeDigest } from "../snapshots/changes";
import { releaseVolume } from "../snapshots/hold";
import { replaceContents } from "../snapshots/source";
import { refuseHalfFilled, requireVolume, takeSnapshot } from "../snapshots/take";
import { stopUsers, usersOf, writersOf } from "../snapshots/users";
import { withWatchdog } from "../snapshots/watchdog";
import type { VolumeSpec } from "../specs";
import { shownPath } from "../system/text";
import { createVolume, hasEmptyStorage, startRecordAfresh } from "./apply";
import { volumeEntry } from "./plan";
import { transfer } from "./transfer";

const HEALTH_SECONDS = 300;

export class Move {
  readonly volume: string;
  private needsCopy = true;

  constructor(
    readonly from: Host,
    readonly to: Host,
    private readonly spec: VolumeSpec,
    private readonly place: { context: string; snapshotFolder: string },
  ) {
    this.volume = spec.name;
  }

  /** All that can be done, or refused, while the old services still run. */
  async prepare(): Promise<void> {
    const { from, to, volume, spec, place } = this;
    await Promise.all([requireVolume(from, volume), refuseHalfFilled(from, volume)]);
    if (!(await tolerating([404], to.daemon.docker.getVolume(volume).inspect()))) {
      if (!(await hasEmptyStorage(to, spec)))
        throw new DockformError(
          "input",
          'the storage that it points at holds data already. If that is the same data, remove "move_from".',
        );
      await Promise.all([
        startRecordAfresh(to, volume, { ...volumeEntry(spec, place.context), unfilled: true }),
        this.note({ state: "copying" }),
      ]);
      await createVolume(to, spec);
    }
    const { state, copy } = (await to.record()).get("moves", volume) ?? {};
    if (!copy) return;
    const targetHasChanged = (await digestOn(to, volume)) !== copy.target;
    if (state === "copied") {
      this.needsCopy = (await writersOf(from, volume)).length > 0 || (await digestOn(from, volume)) !== copy.source;
      if (this.needsCopy && targetHasChanged) throw this.bothHaveChanged();
    } else if (targetHasChanged) {
      const { path } = await takeSnapshot(to, volume, {
        folder: place.snapshotFolder,
        kind: "safety",
        note: "before a move was tried again",
      });
      to.say(`what the failed attempt left in ${place.context}/${volume} is saved in ${shownPath(path)}`);
    }
  }

  /** Leaves the old services stopped. */
  async copy(): Promise<void> {
    const { from, to, volume } = this;
    if (!this.needsCopy) return stopUsers(from, volume);
    const lifecycle = await Lifecycle.recorded(to);
    const early = await this.newUsers();
    await this.note({ state: "copying" });
    await lifecycle.stop(early);
    const work = async (): Promise<void> => {
      await stopUsers(from, volume);
      const copy = await withShell(from.daemon, [{ volume, readOnly: true }], (source) =>
        withShell(to.daemon, [{ volume }], async (target) => {
          await replaceContents(target, volume, { writeTo: () => transfer(source, target, volume) }, to.daemon.signal);
          return { source: await changeDigest(source, volume), target: await changeDigest(target, volume) };
        }),
      );
      await this.note({ state: "copied", copy });
    };
    await withWatchdog(from, [volume], () => from.daemon.watch(work), true).catch((error: unknown) => {
      throw about(`cannot move it from ${this.spec.moveFrom}`, error);
    });
    await lifecycle.resume(early);
  }

  /** The old copy may go after this, so the new services must have come up, even in a stack that does not wait. */
  async finish(unawaited: (user: Container) => boolean): Promise<void> {
    const users = (await usersOf(this.to, this.volume)).filter(unawaited);
    await awaitHealth(this.to.daemon, users, { seconds: HEALTH_SECONDS });
    await this.note({ state: "done" });
    await (await this.from.record()).set("stopped", this.volume, undefined);
  }

  /** Says whether the old services are to run again. After an interrupt they are not, if the new ones run already. */
  async stopNewUsers(): Promise<boolean> {
    try {
      const users = await this.to.daemon.watch(() => this.newUsers());
      if (users.length > 0 && this.to.daemon.signal.aborted) return false;
      await this.note({ ...(await this.to.record()).get("moves", this.volume), state: "copying" });
      await (await Lifecycle.recorded(this.to)).stop(users);
    } catch (error) {
      this.to.warn(`the users of ${this.place.context}/${this.volume} may still run: ${messageOf(error)}`);
    }
    return true;
  }

  async startOldUsers(): Promise<void> {
    const { from, volume, spec } = this;
    try {
      await from.daemon.watch(() => releaseVolume(from, volume));
      from.say(`volume ${volume} has not moved, and its services run on ${spec.moveFrom} again`);
    } catch (error) {
      from.warn(`the users of ${spec.moveFrom}/${volume} are DOWN: ${messageOf(error)}`);
    }
  }

  private async newUsers(): Promise<Container[]> {
    return (await usersOf(this.to, this.volume)).filter(isActive);
  }

  /** While it is not copied, the volume counts as half filled, which keeps stacks and snapshots away from it. */
  private async note(move: MoveEntry): Promise<void> {
    const record = await this.to.record();
    const entry = { ...volumeEntry(this.spec, this.place.context), unfilled: move.state === "copying" || undefined };
    await Promise.all([record.set("moves", this.volume, move), record.set("volumes", this.volume, entry)]);
  }

  private bothHaveChanged(): DockformError {
    const { moveFrom } = this.spec;
    return new DockformError(
      "other",
      `an earlier run was cut short after it had copied the volume, and both copies have been used since. Nothing was changed. ` +
        `To keep the one on ${this.place.context}, remove "move_from". To move the one on ${moveFrom} again, remove the new volume on its host.`,
    );
  }
}

function digestOn({ daemon }: Host, volume: string): Promise<string> {
  return withShell(daemon, [{ volume, readOnly: true }], (shell) => changeDigest(shell, volume));
}
