import { connect, type Daemon } from "../docker/daemon";
import { digestOf } from "../system/digest";
import { rethrowAbout } from "../system/errors";
import { getOrCreate } from "../system/maps";
import type { Connection } from "../system/specs";
import { stallLimit } from "../system/time-limit";
import { Host } from "./host";

/** The connections of one run, and its locks. Locks are taken in the order of `Host.key`, so runs cannot deadlock. */
export class Hosts {
  private readonly daemons = new Map<string, Promise<Daemon>>();
  private readonly hosts = new Map<string, Host>();
  private readonly deletesUnderWay = new Map<Host, number>();

  constructor(private readonly say: (text: string) => void) {}

  async open(connection: Connection, identifier: string): Promise<Host> {
    // A mistake in its variable must stop the run now, and not in the middle of a rollback.
    stallLimit();
    const route = digestOf([connection.host ?? connection.context, connection.ssh]);
    const daemon = await getOrCreate(this.daemons, route, () => connect(connection)).catch(
      rethrowAbout(`context ${connection.context}`),
    );
    return getOrCreate(this.hosts, `${daemon.id}/${identifier}`, () => new Host(daemon, identifier, this.say));
  }

  /** The host with this daemon, if the run has reached it by any address. */
  reached(daemonId: string, identifier: string): Host | undefined {
    return [...this.hosts.values()].find((host) => host.identifier === identifier && host.isKnownAs(daemonId));
  }

  async lockAll(hosts: Host[], whileWaiting: () => Promise<unknown>): Promise<void> {
    for (const host of hosts.toSorted((a, b) => (a.key < b.key ? -1 : 1))) {
      await host.daemon.watch(() => host.lock.take(whileWaiting));
    }
  }

  /** The engine deletes in an order of its own. So while a delete waits, the run lets go of idle locks that come later. */
  async whileLocked<T>(host: Host, work: () => Promise<T>): Promise<T> {
    const count = (change: number): unknown =>
      this.deletesUnderWay.set(host, (this.deletesUnderWay.get(host) ?? 0) + change);
    const giveWay = async (): Promise<void> => {
      const later = [...this.hosts.values()].filter((other) => other.key > host.key && other.lock.isHeld);
      await Promise.all(later.filter((other) => !this.deletesUnderWay.get(other)).map((other) => other.lock.release()));
    };
    count(1);
    try {
      await host.lock.take(giveWay);
      return await work();
    } finally {
      count(-1);
    }
  }

  async unlockAll(): Promise<void> {
    await Promise.all([...this.hosts.values()].map((host) => host.lock.release()));
  }
}
