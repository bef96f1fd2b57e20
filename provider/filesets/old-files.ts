/** Puts a failed stack's old files back, and sees to it that the other stacks which share them run on those too. */

import { awaitHealth } from "../containers/health";
import { type Hold, whileHeld } from "../containers/hold";
import { reloadContainer } from "../containers/reload";
import { type Container, isActive, listContainers } from "../docker/inventory";
import type { FilesetUndo } from "../host/entries";
import type { Host } from "../host/host";
import { listOf } from "../system/changes";
import { gather, messageOf } from "../system/errors";
import { needOf, owe, settleOwed } from "./owed";
import { isAmong, targetsOf } from "./targets";
import { placeOf, putOldFilesBack } from "./undo";

const WAIT_SECONDS = 60;

export class OldFiles {
  private readonly shared: { volume: string; undo: FilesetUndo; project: string; ids: string[] }[] = [];

  constructor(
    private readonly host: Host,
    private readonly project: string,
  ) {}

  /** The volumes whose old files are kept for the project. */
  async volumes(): Promise<string[]> {
    const all = (await this.host.record()).all("undo");
    return all.filter(([, { projects }]) => projects.includes(this.project)).map(([volume]) => volume);
  }

  /** The project's services that hold on to a file which is about to be put back. */
  async servicesMountingAlone(): Promise<string[]> {
    const record = await this.host.record();
    const services = (await this.volumes()).flatMap((volume) => record.get("undo", volume)?.mountingAlone ?? []);
    return services.filter(({ project }) => project === this.project).map(({ service }) => service);
  }

  /** Returns what a message calls the place. */
  putBack(volume: string): Promise<string> {
    const { host } = this;
    return host.exclusively(`volume ${volume}`, async () => {
      const record = await host.record();
      const undo = record.get("undo", volume);
      if (!undo) return volume;
      const others = (await this.usersOf(volume, undo)).filter(({ project }) => project !== this.project);
      const informed = await this.withNewFiles(others);
      // If this run is killed, the next one restarts them.
      await owe(record, informed, (each) => needOf(each, undo));
      await putOldFilesBack(host, volume);
      for (const project of new Set([...undo.projects, ...others.flatMap((each) => each.project ?? [])]))
        if (project !== this.project) this.shared.push({ volume, undo, project, ids: informed.map(({ id }) => id) });
      return placeOf(volume, undo);
    });
  }

  /** It waits for each other stack's deploy to end, so this stack's own must have ended. A failure is only a warning. */
  async restartOtherStacks(): Promise<void> {
    const { host } = this;
    for (const { volume, undo, project, ids } of this.shared) {
      const restart = async (): Promise<void> => {
        const users = (await this.usersOf(volume, undo)).filter((each) => each.project === project && isActive(each));
        const informed = await this.withNewFiles(users);
        // A stack that has failed after its reload is still owed one, and another reload does no harm.
        const due = users.filter((each) => undo.reload || ids.includes(each.id) || informed.includes(each));
        if (due.length === 0) return;
        const reloading = undo.reload ? due.filter((each) => !isAmong(each, undo.mountingAlone)) : [];
        const restarting = due.filter((each) => !reloading.includes(each));
        const choose: Hold["choose"] = (lifecycle) => lifecycle.withFollowers(restarting);
        await gather(reloading.map((each) => reloadContainer(host, each, [undo.reload ?? []])));
        if (restarting.length > 0)
          await whileHeld(host, [{ volume, consistency: "stop", choose }], async () => undefined);
        await awaitHealth(host.daemon, due, { seconds: WAIT_SECONDS });
        await settleOwed(await host.record(), project, due);
        host.say(`the old files in ${placeOf(volume, undo)} are back for ${listOf(due.map(({ name }) => name))} too`);
      };
      await host
        .exclusively(`stack ${project}`, restart)
        .catch((error: unknown) =>
          host.warn(`${project} has not come up on the old files in ${placeOf(volume, undo)}: ${messageOf(error)}`),
        );
    }
  }

  private async usersOf(volume: string, undo: FilesetUndo): Promise<Container[]> {
    return targetsOf(volume, undo, await listContainers(this.host.daemon.docker, {}), this.host.identifier);
  }

  /** One that is still owed a restart or a reload has not been told of the new files. */
  private async withNewFiles(containers: Container[]): Promise<Container[]> {
    const record = await this.host.record();
    return containers.filter(
      (each) => isActive(each) && (record.get("restarts", each.project ?? "")?.[each.id] ?? "wait") === "wait",
    );
  }
}
