/**
 * The lock on one identifier on one daemon. It is a container with a fixed name, which only one run can create. It runs
 * while its holder's heartbeats arrive, and the daemon removes it when it ends. So it needs no clock that runs share.
 */
import { hostname, userInfo } from "node:os";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { discardContainer } from "../docker/containers";
import type { Daemon } from "../docker/daemon";
import { HelperImageMissing } from "../docker/helper";
import { LOCK, LOCK_HOLDER } from "../docker/labels";
import { scriptOptions, startAttached } from "../docker/shell";
import { digestOf } from "../system/digest";
import { secondsIn } from "../system/duration";
import { DockformError, says, statusOf, tolerating } from "../system/errors";

const HEARTBEAT = 5000;
/** The holder gives up before the container does, so that it has stopped by the time that another run has the lock. */
const HOLDER_GIVES_UP_AFTER = 30_000;
const KEEPER = "while read -t 45 line; do echo; done";
/** A lock that has not run for this long was left by a run that was killed between creating and starting it. */
const STUCK_AFTER = 2000;
const POLL = 250;
const [GONE, CONFLICT] = [404, 409];

export function lockTimeout(): number {
  return secondsIn("DOCKFORM_LOCK_TIMEOUT", "10m");
}

export interface LockHolder {
  who: string;
  since: string;
}

export class HostLock {
  private readonly name: string;
  private taking?: Promise<void>;
  private letGo?: () => Promise<void>;

  constructor(
    private readonly daemon: Daemon,
    private readonly identifier: string,
    private readonly say: (text: string) => void,
    private readonly hooks: { onTaken(): void; onRelease?(): Promise<void> },
  ) {
    this.name = `dockform-lock-${digestOf(identifier).slice(0, 16)}`;
  }

  /** `whileWaiting` runs each time that the lock is found taken. */
  take(whileWaiting?: () => Promise<unknown>): Promise<void> {
    this.taking ??= this.waitUntil(() => this.tryToTake(), whileWaiting).then(this.hooks.onTaken);
    return this.taking;
  }

  async release(): Promise<void> {
    const { letGo } = this;
    this.letGo = undefined;
    this.taking = undefined;
    await letGo?.();
  }

  get isHeld(): boolean {
    return this.letGo !== undefined;
  }

  /** This run has asked for it, and so means to change the host. Without the helper image it is never held. */
  get isTaken(): boolean {
    return this.taking !== undefined;
  }

  async holder(): Promise<LockHolder | undefined> {
    const lock = await this.inspect();
    return lock?.State.Running ? { who: lock.Config.Labels[LOCK_HOLDER] ?? "", since: lock.Created } : undefined;
  }

  awaitFree(whileWaiting?: () => Promise<unknown>): Promise<void> {
    return this.waitUntil(async () => !(await this.holder()), whileWaiting);
  }

  private async waitUntil(succeeds: () => Promise<boolean>, whileWaiting?: () => Promise<unknown>): Promise<void> {
    const seconds = lockTimeout();
    const began = Date.now();
    let last = { id: "", seenAt: began, isAnnounced: false };
    while (!(await succeeds())) {
      const lock = await this.inspect();
      if (!lock) continue;
      if (lock.Id !== last.id) last = { id: lock.Id, seenAt: Date.now(), isAnnounced: false };

      if (lock.State.Running) {
        if (Date.now() - began >= seconds * 1000) throw this.timedOut(lock, seconds);
        if (!last.isAnnounced) this.say(`Waiting for ${this.describe(lock)}.`);
        last.isAnnounced = true;
      } else if (Date.now() - last.seenAt > STUCK_AFTER) {
        // Without force, so that it stays if its holder has started it after all.
        await tolerating([GONE, CONFLICT], this.daemon.docker.getContainer(lock.Id).remove());
        if (Date.now() - began >= seconds * 1000 + 10 * STUCK_AFTER) throw this.timedOut(lock, seconds);
      }
      await whileWaiting?.();
      await sleep(POLL, undefined, { signal: this.daemon.signal });
    }
  }

  private async tryToTake(): Promise<boolean> {
    const Labels = { [LOCK]: this.identifier, [LOCK_HOLDER]: thisRun() };
    try {
      const options = { ...scriptOptions(this.daemon, KEEPER, []), Labels, name: this.name };
      const { container, stream } = await startAttached(this.daemon, options);
      this.hold(container, stream);
      return true;
    } catch (error) {
      if (statusOf(error) === CONFLICT || says(error, /no such container/i)) return false;
      if (!(error instanceof HelperImageMissing)) throw error;
      if (await this.inspect()) return false;
      this.say(`warning: this run takes no lock, so others do not wait for it: ${error.message}`);
      return true;
    }
  }

  private hold(container: Docker.Container, stream: Duplex): void {
    let answeredAt = Date.now();
    const lose = (cause: string): void => {
      if (this.letGo !== letGo) return;
      void this.release();
      this.daemon.stopWork(new DockformError("unreachable", `this run stopped, because it lost its lock: ${cause}`));
    };
    const beat = (): void => {
      if (Date.now() - answeredAt > HOLDER_GIVES_UP_AFTER) lose("the host has not answered for 30 s");
      else stream.write("\n");
    };
    const timer = setInterval(beat, HEARTBEAT).unref();
    const letGo = async (): Promise<void> => {
      clearInterval(timer);
      this.daemon.locks.delete(container.id);
      stream.destroy();
      // It ends by itself now. This only spares the next run the wait.
      const removal = Promise.allSettled([
        discardContainer(this.daemon.docker, container.id),
        this.hooks.onRelease?.(),
      ]);
      await Promise.race([removal, sleep(2000, undefined, { ref: false })]);
    };
    this.letGo = letGo;
    this.daemon.locks.add(container.id);
    stream.on("data", () => (answeredAt = Date.now()));
    for (const event of ["end", "close", "error"]) stream.on(event, () => lose("the lock or its connection has ended"));
  }

  private inspect(): Promise<Docker.ContainerInspectInfo | undefined> {
    return tolerating([GONE], this.daemon.docker.getContainer(this.name).inspect());
  }

  private describe({ Config, Created }: Docker.ContainerInspectInfo): string {
    const since = new Date(Created).toISOString().replace(/T(.{8}).*/, " $1 UTC");
    return `${Config.Labels[LOCK_HOLDER]}, which has held the lock of "${this.identifier}" since ${since}`;
  }

  private timedOut(lock: Docker.ContainerInspectInfo, seconds: number): DockformError {
    const advice = "Run it again later, or raise DOCKFORM_LOCK_TIMEOUT or --lock-timeout.";
    return new DockformError("other", `gave up after ${seconds} s of waiting for ${this.describe(lock)}. ${advice}`);
  }
}

function thisRun(): string {
  return `${userName()} on ${hostname()} (process ${process.pid})`;
}

/** A CI container may run under a user ID that has no name. */
function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return `user ${process.getuid?.()}`;
  }
}
