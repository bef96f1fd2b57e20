import { setTimeout as sleep } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import type { Daemon } from "../docker/daemon";
import { isHelper, removeAbandonedHelpers } from "../docker/helper";
import { type Inventory, type InventoryWithoutImages, listImages, takeInventory } from "../docker/inventory";
import { IDENTIFIER, RECORD } from "../docker/labels";
import { getOrCreate } from "../system/maps";
import { HostLock } from "./lock";
import { HostRecord } from "./record";
import { RecordVolume } from "./record-volume";

const SLOW_STOP = 500;

/** One identifier's view of one daemon. Contexts that share a daemon share this too. */
export class Host {
  readonly key: string;
  readonly lock: HostLock;
  /** Bounds the heavy work (Compose, syncs) that runs on this host at once. */
  readonly slot: LimitFunction;
  private readonly turns = new Map<string, LimitFunction>();
  private readonly earlierIds = new Set<string | undefined>();
  private readonly recordVolume: RecordVolume;
  private observation?: Promise<Inventory>;
  private reading?: Promise<HostRecord>;

  constructor(
    readonly daemon: Daemon,
    readonly identifier: string,
    readonly say: (text: string) => void,
  ) {
    this.key = `${daemon.id}/${identifier}`;
    this.recordVolume = new RecordVolume(daemon, identifier, () => this.lock.isHeld);
    this.lock = new HostLock(daemon, identifier, say, {
      onTaken: () => this.forget(),
      onRelease: () => this.recordVolume.close(),
    });
    this.slot = pLimit(daemon.fewCallsAtOnce ? 1 : Number(process.env.DOCKFORM_PARALLEL) || 4);
  }

  /** Tells the user of something that went wrong and does not fail the run. */
  warn(text: string): void {
    this.say(`warning: ${text}`);
  }

  /**
   * The host as it was before this run changed anything. Every plan of the run is made from it. A run that has taken the
   * lock also removes the helpers that killed runs left.
   */
  observe(): Promise<Inventory> {
    const { docker } = this.daemon;
    this.observation ??= Promise.all([takeInventory(docker), listImages(docker)]).then(async ([all, images]) => {
      if (this.lock.isTaken) await removeAbandonedHelpers(docker, all.containers, (name) => this.mayOwn(name, all));
      return { ...withoutHelpers(all), images };
    });
    return this.observation;
  }

  /** For a command on one host. Observing removes a killed run's helpers, which may still be writing. */
  async takeLock(): Promise<void> {
    await this.lock.take();
    await this.observe();
  }

  /** The host as it is now. */
  async observeAgain(): Promise<InventoryWithoutImages> {
    return withoutHelpers(await takeInventory(this.daemon.docker));
  }

  record(): Promise<HostRecord> {
    this.reading ??= HostRecord.read(this.recordVolume).then((record) => {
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

  private mayOwn(volume: string, { volumes, containers }: InventoryWithoutImages): boolean {
    const marked = [volumes.get(volume), ...containers.filter((each) => each.volumes.includes(volume))];
    return marked.every(
      (each) => (each?.labels[IDENTIFIER] ?? each?.labels[RECORD] ?? this.identifier) === this.identifier,
    );
  }
}

function withoutHelpers(inventory: InventoryWithoutImages): InventoryWithoutImages {
  return { ...inventory, containers: inventory.containers.filter((container) => !isHelper(container)) };
}
