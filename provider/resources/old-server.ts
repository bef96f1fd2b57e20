/** The server that a context has left: what it holds, and saving and clearing that. */

import { volumeLabel } from "../docker/inventory";
import type { Host } from "../host/host";
import type { RecordReader } from "../host/record";
import { labelOnHost, snapshotNameOf } from "../host/stack-data";
import type { DesiredComponent, DesiredContext } from "../plan/desired";
import { type Belongings, belongingsOf } from "../plan/old-server";
import { splitByThings } from "../plan/owners";
import type { Removal } from "../plan/removal";
import { planSweep, sweepOfLeaving } from "../plan/sweep";
import { messageOf } from "../system/errors";
import { maskName } from "../system/masking";
import { shownPath } from "../system/text";
import { inspectVolumes } from "../volumes/contents";
import { type FolderStates, lookAtDataFolders } from "../volumes/data-folders";
import { destinationOf } from "../volumes/snapshots/store";
import { takeHeldSnapshot } from "../volumes/snapshots/take";
import { verifyArchive } from "../volumes/snapshots/verify";
import { carryOut } from "./removal";

export class OldServer {
  private constructor(
    readonly host: Host,
    private readonly context: DesiredContext,
    readonly deployed: Removal,
    readonly belongings: Belongings,
    /** The names of the volumes that hold more than a fileset, and the paths of the data folders that hold anything. */
    readonly withData: string[],
    readonly folders: FolderStates,
    readonly record: RecordReader,
  ) {}

  static async observe(host: Host, component: DesiredComponent, context: DesiredContext): Promise<OldServer> {
    const [inventory, record] = await Promise.all([host.observe(), host.record()]);
    const all = planSweep(inventory, record, host.identifier, sweepOfLeaving(component, context), () => false);
    // A state that was lost on the way has the same name.
    const others = record
      .all("owners")
      .filter(([id, { name }]) => id !== component.ownerId && name !== component.pulumiStack);
    const ofOthers = others.flatMap(([, { things }]) => things);
    const [, deployed] = splitByThings(all, ofOthers);
    const belongings = belongingsOf(context, host.identifier, deployed, { inventory, record }, ofOthers);
    const names = belongings.volumes.map(({ name }) => name);
    const holdings = await inspectVolumes(host, names);
    const withData = [...holdings].flatMap(([name, { hasData }]) => (hasData ? [name] : []));
    const folders = await lookAtDataFolders(host.daemon, belongings.folders);
    const filled = belongings.folders.filter((path) => folders.get(path) === "filled");
    return new OldServer(host, context, deployed, belongings, [...withData, ...filled], folders, record);
  }

  /** All that would be lost with the server, for a message. */
  get data(): string[] {
    return [...this.withData.map(this.labelOf), ...this.belongings.elsewhere];
  }

  readonly labelOf = (name: string): string => maskName(volumeLabel(labelOnHost(this.record, name)));

  get volumesToSave(): string[] {
    const { volumes } = this.context;
    return this.withData.filter((name) => !Object.hasOwn(volumes, name) || volumes[name]?.finalSnapshot);
  }

  /** Pulumi may delete the server whatever becomes of this run, so this comes before all else. */
  async save(kind: "final" | "safety"): Promise<void> {
    const { host } = this;
    const { name: context, snapshots, volumeSpecs } = this.context;
    const note = "before its server was replaced";
    for (const volume of this.volumesToSave) {
      const own = volumeSpecs.find(({ name }) => name === volume)?.consistency;
      const options = {
        ...destinationOf({ context, snapshots }, snapshotNameOf(labelOnHost(this.record, volume))),
        kind,
        note,
      };
      const { path } = await takeHeldSnapshot(host, volume, kind === "final" ? "stop" : (own ?? "pause"), options);
      await verifyArchive(path);
      host.say(`${context}/${this.labelOf(volume)}: saved from the old server to ${shownPath(path)}`);
    }
  }

  /** Once the stacks run on the new server. A scheduler that stayed would go on backing up the old data. */
  async clear({ moved, keepsVolumes }: { moved: string[]; keepsVolumes: boolean }): Promise<void> {
    const { host, deployed } = this;
    const { name: context, snapshots } = this.context;
    // Only what has not moved has changed since it was saved.
    const volumes = deployed.volumes.map((volume) =>
      moved.includes(volume.name) ? { ...volume, finalSnapshot: false } : volume,
    );
    const removal = { ...deployed, volumes: keepsVolumes ? [] : volumes };
    await host.daemon
      .watch(() => carryOut(removal, { host, context, snapshots, isUp: true }))
      .catch((error: unknown) =>
        host.warn(`${context}: all has moved, but the old server is not cleared: ${messageOf(error)}`),
      );
  }
}
