import { setTimeout as sleep } from "node:timers/promises";

/** Counts the engine's calls that are under way, to tell when it has nothing more to ask. */
export class Activity {
  private busy = 0;
  private lastActive = 0;

  async track<T>(work: () => Promise<T>): Promise<T> {
    this.busy++;
    try {
      return await work();
    } finally {
      this.busy--;
      this.lastActive = Date.now();
    }
  }

  /** Resolves when no call is under way and none has come for a while, or as soon as `isEnough` holds. */
  async quiet(milliseconds: () => number, isEnough: () => boolean = () => false): Promise<void> {
    while (!isEnough() && (this.busy > 0 || Date.now() - this.lastActive < milliseconds())) await sleep(25);
  }
}
