import { setTimeout as sleep } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import type { Daemon } from "../docker/daemon";
import { isHelper, removeAbandonedHelpers } from "../docker/helper";
import { type Inventory, type InventoryWithoutImages, listImages, takeInventory } from "../docker/inventory";
import { getOrCreate } from "../system/maps";
import { HostLock } from "./lock";
import { HostRecord } from "./record";

const SLOW_STOP = 500;

/** One identifier's view of one daemon. Contexts that share a daemon share this too. */
export class Host {
  readonly key: string;
  readonly lock: HostLock;
  /** Bounds the heavy work (Compose, syncs) that runs on this host at once. */
  readonly slot: LimitFunction;
  private readonly turns = new Map<string, LimitFunction>();
  private readonly earlierIds = new Set<string | undefined>();
  private observation?: Promise<Inventory>;
  private reading?: Promise<HostRecord>;

  constructor(
    readonly daemon: Daemon,
    readonly identifier: string,
    readonly say: (text: string) => void,
  ) {
    this.key = `${daemon.id}/${identifier}`;
    this.lock = new HostLock(daemon, identifier, say, () => this.forget());
    this.slot = pLimit(daemon.fewCallsAtOnce ? 1 : Number(process.env.DOCKFORM_PARALLEL) || 4);
  }

  /** Tells the user of something that went wrong and does not fail the run. */
  warn(text: string): void {
    this.say(`warning: ${text}`);
  }

  /** The host as it was before this run changed anything. Every plan of the run is made from it. */
  observe(): Promise<Inventory> {
    this.observation ??= Promise.all([this.inspect(), listImages(this.daemon.docker)]).then(
      async ([{ helpers, inventory }, images]) => {
        await removeAbandonedHelpers(this.daemon.docker, helpers);
        return { ...inventory, images };
      },
    );
    return this.observation;
  }

  /** The host as it is now. */
  async observeAgain(): Promise<InventoryWithoutImages> {
    return (await this.inspect()).inventory;
  }

  record(): Promise<HostRecord> {
    this.reading ??= HostRecord.read(this.daemon, this.identifier).then((record) => {
      for (const id of record.idsOfDaemon()) this.earlierIds.add(id);
      return record;
    });
    return this.reading;
  }

  /** Whether its daemon has this ID, or had it before an upgrade of Docker. The latter shows once the record is read. */
  isKnownAs(daemonId: string | undefined): boolean {
    return daemonId === this.daemon.id || this.earlierIds.has(daemonId);
  }

  /**
   * Before version 28, Docker can lose count of a network's containers when several leave it at once, and then never
   * removes it. So there each call waits until the one before it has ended, or is seen to be slow.
   */
  async oneAtATime<T>(stop: () => Promise<T>): Promise<T> {
    if (Number.parseInt(this.daemon.version, 10) >= 28) return stop();
    const [stopping] = await this.exclusively("stop", async () => {
      const call = stop();
      await Promise.race([call, sleep(SLOW_STOP, undefined, { ref: false })]);
      return [call];
    });
    return stopping as Promise<T>;
  }

  /** Runs work under the same name one after another. */
  exclusively<T>(name: string, work: () => Promise<T>): Promise<T> {
    return getOrCreate(this.turns, name, () => pLimit(1))(work);
  }

  /** What was seen before a lock was taken may have been changed by another run. */
  forget(): void {
    this.observation = undefined;
    this.reading = undefined;
  }

  private async inspect(): Promise<{ inventory: InventoryWithoutImages; helpers: Inventory["containers"] }> {
    const all = await takeInventory(this.daemon.docker);
    const containers = all.containers.filter((container) => !isHelper(container));
    return { inventory: { ...all, containers }, helpers: all.containers.filter(isHelper) };
  }
}
