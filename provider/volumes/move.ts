/**
 * Moves one volume to another host. The new host's record says how far that has come, and the old copy is never
 * changed, so a kill at any moment loses nothing.
 */

import { awaitHealth } from "../containers/health";
import { forget, releaseInTurn, whileHeld } from "../containers/hold";
import { Lifecycle } from "../containers/lifecycle";
import { usersOf, writersOf } from "../containers/users";
import { type Container, describeVolume, isActive } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import { type Shell, withShell } from "../docker/shell";
import type { MoveEntry } from "../host/entries";
import type { Host } from "../host/host";
import { labelOnHost, snapshotNameOf } from "../host/stack-data";
import { DockformError, inputError, messageOf, rethrowAbout, tolerating } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { OLD_SERVER, type VolumeSpec } from "../system/specs";
import { shownPath } from "../system/text";
import { createVolume, hasEmptyStorage, startRecordAfresh } from "./apply";
import { volumeEntry } from "./plan";
import { replaceData } from "./replace";
import { changeDigest } from "./snapshots/changes";
import { destinationOf, type SafetyPlace } from "./snapshots/store";
import { findVolumeOrFolder, refuseHalfFilled, requireVolume, takeVerifiedSnapshot } from "./snapshots/take";
import { hasGnuTar } from "./tar-helper";
import { transfer } from "./transfer";

const HEALTH_SECONDS = 300;

export class Move {
  readonly volume: string;
  /** Its name on the old host, which differs for a data folder. */
  private readonly former: string;
  private needsCopy = true;

  constructor(
    readonly from: Host,
    readonly to: Host,
    private readonly spec: VolumeSpec,
    private readonly place: SafetyPlace,
  ) {
    this.volume = spec.name;
    this.former = spec.formerPath ?? spec.name;
  }

  /** All that can be done, or refused, while the old services still run. */
  async prepare(): Promise<void> {
    const { from, to, volume, former, spec, place } = this;
    await Promise.all([requireVolume(from, former), refuseHalfFilled(from, former), hasGnuTar(from), hasGnuTar(to)]);
    const record = await to.record();
    const hasBegun = (await findVolumeOrFolder(to, volume)) && (!isDataFolder(volume) || record.get("moves", volume));
    if (!hasBegun) {
      if (!(await hasEmptyStorage(to, spec)))
        throw inputError(
          'the storage that it points at holds data already. If that is the same data, remove "move_from".',
        );
      await Promise.all([
        startRecordAfresh(to, volume, { ...volumeEntry(spec, place.context), unfilled: true }),
        this.note({ state: "copying" }),
      ]);
      if (!isDataFolder(volume)) await createVolume(to, spec);
    }
    const { state, copy } = record.get("moves", volume) ?? {};
    if (!copy) return;
    const targetHasChanged = (await digestOn(to, volume)) !== copy.target;
    if (state === "copied") {
      this.needsCopy = (await writersOf(from, former)).length > 0 || (await digestOn(from, former)) !== copy.source;
      if (this.needsCopy && targetHasChanged) throw this.bothHaveChanged();
    } else if (targetHasChanged) {
      const options = {
        ...destinationOf(place, snapshotNameOf(labelOnHost(record, volume))),
        kind: "safety" as const,
        note: "before a move was tried again",
      };
      const { path } = await takeVerifiedSnapshot(to, volume, options);
      to.say(
        `what the failed attempt left in ${place.context}/${labelOnHost(record, volume)} is saved in ${shownPath(path)}`,
      );
    }
  }

  /** Leaves the old services stopped. */
  async copy(): Promise<void> {
    const { from, to, volume, former } = this;
    const hold = (work: () => Promise<unknown>): Promise<unknown> =>
      from.daemon.watch(() => whileHeld(from, [{ volume: former, consistency: "stop" }], work, true));
    if (!this.needsCopy) return void (await hold(() => this.noteNewWriters(true)));
    const lifecycle = await Lifecycle.recorded(to);
    const early = await this.newUsers();
    await lifecycle.stop(early);
    await this.noteNewWriters(false);
    const copy = (source: Shell, target: Shell): Promise<unknown> =>
      replaceData(to, target, {
        sources: {
          [volume]: {
            writeTo: () => transfer({ host: from, shell: source, volume: former }, { host: to, shell: target, volume }),
          },
        },
        noteStart: () => this.note({ state: "copying" }),
        noteEnd: async () =>
          this.note({
            state: "copied",
            copy: { source: await changeDigest(source, former), target: await changeDigest(target, volume) },
          }),
      });
    await withShell(from.daemon, [{ volume: former, readOnly: true }], (source) =>
      withShell(to.daemon, [{ volume }], (target) => hold(() => to.daemon.watch(() => copy(source, target)))),
    ).catch(rethrowAbout(`cannot move it from ${this.spec.moveFrom}`));
    if (early.length > 0) await this.noteNewWriters(true);
    await lifecycle.resume(early);
  }

  /** While services may write to the new copy, nothing starts the old ones: not a watchdog, a snapshot or a backup. */
  async noteNewWriters(mayWrite: boolean): Promise<void> {
    const { from, former, spec, place } = this;
    const entry = mayWrite ? { to: spec.moveFrom === OLD_SERVER ? "the new host" : place.context } : undefined;
    const record = await from.record();
    await from.daemon.watch(() => record.durably(() => record.set("movedAway", former, entry)));
  }

  /** For the projects whose own deploy has not waited for them. */
  async awaitNewUsers(projects: string[]): Promise<void> {
    const users = (await usersOf(this.to, this.volume)).filter(
      ({ project = "", oneOff }) => !oneOff && projects.includes(project),
    );
    await awaitHealth(this.to.daemon, users, { seconds: HEALTH_SECONDS });
  }

  /** From here on the old copy may go. If that came by a move itself, it no longer counts as the one in use. */
  async finish(): Promise<void> {
    const [old, record] = await Promise.all([this.from.record(), this.to.record()]);
    // Data that had started empty on the old host is no better here.
    const { wasFilled, continues } = old.get("histories", this.former) ?? { wasFilled: true };
    const history = { wasFilled: wasFilled || Boolean(continues?.length) };
    await record.durably(() =>
      Promise.all([this.note({ state: "done" }), record.set("histories", this.volume, history)]),
    );
    const forgetMove = (["moves", "movedAway"] as const).map((kind) => old.set(kind, this.former, undefined));
    await Promise.all([forget(this.from, this.former), ...forgetMove]);
  }

  /** It does not fail, since the old services run again without the new host, unless that may be writing. */
  async stopNewUsers(): Promise<void> {
    const { to, volume } = this;
    const stop = async (): Promise<void> => {
      const users = await this.newUsers();
      await this.note({ ...(await to.record()).get("moves", volume), state: "copying" });
      // An interrupt leaves seconds, which hooks and a full grace period would use up.
      if (to.daemon.signal.aborted)
        await Promise.all(users.map(({ id }) => tolerating([304], to.daemon.docker.getContainer(id).stop({ t: 1 }))));
      else await (await Lifecycle.recorded(to)).stop(users);
      await this.noteNewWriters(false);
    };
    await to.daemon
      .watch(stop)
      .catch((error: unknown) =>
        to.warn(`the users of ${this.place.context}/${volume} may still run: ${messageOf(error)}`),
      );
  }

  async startOldUsers(): Promise<void> {
    const { from, former: volume, spec } = this;
    try {
      if (await from.daemon.watch(() => releaseInTurn(from, volume)))
        from.say(`${describeVolume(volume)} has not moved, and its services run on ${spec.moveFrom} again`);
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
    const { labels } = this.spec;
    const isAnothers = isDataFolder(this.volume) || (labels && !isOurs({ labels }, this.to.identifier));
    await Promise.all([
      record.set("moves", this.volume, move),
      record.set("volumes", this.volume, isAnothers && !entry.unfilled ? undefined : entry),
    ]);
  }

  private bothHaveChanged(): DockformError {
    const { moveFrom } = this.spec;
    const [target, keeping] =
      moveFrom === OLD_SERVER
        ? ["the new host", 'set "on_new_host" to "fresh"']
        : [this.place.context, 'remove "move_from"'];
    return new DockformError(
      "other",
      `an earlier run was cut short after it had copied the volume, and both copies have been used since. Nothing was changed. ` +
        `To keep the one on ${target}, ${keeping}. To move the one on ${moveFrom} again, remove the new volume on its host.`,
    );
  }
}

function digestOn({ daemon }: Host, volume: string): Promise<string> {
  return withShell(daemon, [{ volume, readOnly: true }], (shell) => changeDigest(shell, volume));
}
