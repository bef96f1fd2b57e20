import pLimit, { type LimitFunction } from "p-limit";
import { digestOf } from "../digest";
import { connect, type Daemon } from "../docker/daemon";
import { isHelper, removeAbandonedHelpers } from "../docker/helper";
import { type Inventory, takeInventory } from "../docker/inventory";
import { about } from "../errors";
import { getOrCreate } from "../maps";
import type { Connection } from "../specs";
import { HostLock } from "./lock";
import { HostRecord } from "./record";

/** One identifier's view of one daemon. Contexts that share a daemon share this too. */
export class Host {
  readonly key: string;
  readonly lock: HostLock;
  /** Bounds the heavy work (Compose, syncs) that runs on this host at once. */
  readonly slot: LimitFunction;
  /** Bounds the containers that stop at once. Docker 20.10 loses count of a network's endpoints when hundreds do. */
  readonly stopSlot: LimitFunction = pLimit(12);
  private readonly turns = new Map<string, LimitFunction>();
  private observation?: Promise<Inventory>;
  private reading?: Promise<HostRecord>;

  constructor(
    readonly daemon: Daemon,
    readonly identifier: string,
    readonly say: (text: string) => void,
  ) {
    this.key = `${daemon.id}/${identifier}`;
    this.lock = new HostLock(daemon, identifier, say);
    this.slot = pLimit(daemon.fewCallsAtOnce ? 1 : Number(process.env.DOCKFORM_PARALLEL) || 4);
  }

  /** Tells the user of something that went wrong and does not fail the run. */
  warn(text: string): void {
    this.say(`warning: ${text}`);
  }

  /** Other runs may change the host from now on, so what this one has seen of it is forgotten. */
  unlock(): Promise<void> {
    this.observation = undefined;
    this.reading = undefined;
    return this.lock.release();
  }

  /** The host as it was before this run changed anything. Every plan of the run is made from it. */
  observe(): Promise<Inventory> {
    this.observation ??= this.inspect().then(({ helpers, inventory }) =>
      removeAbandonedHelpers(this.daemon.docker, helpers).then(() => inventory),
    );
    return this.observation;
  }

  /** The host as it is now. */
  async observeAgain(): Promise<Inventory> {
    return (await this.inspect()).inventory;
  }

  record(): Promise<HostRecord> {
    this.reading ??= HostRecord.read(this.daemon, this.identifier);
    return this.reading;
  }

  /** Runs work under the same name one after another. */
  exclusively<T>(name: string, work: () => Promise<T>): Promise<T> {
    return getOrCreate(this.turns, name, () => pLimit(1))(work);
  }

  private async inspect(): Promise<{ inventory: Inventory; helpers: Inventory["containers"] }> {
    const all = await takeInventory(this.daemon.docker);
    const containers = all.containers.filter((container) => !isHelper(container));
    return { inventory: { ...all, containers }, helpers: all.containers.filter(isHelper) };
  }
}
