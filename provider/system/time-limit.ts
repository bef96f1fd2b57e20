/**
 * Gives work a time limit. The limit follows the async calls and is part of `Daemon.signal`, so the work ends as it
 * does after an interrupt, with the same clean-up.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { setMaxListeners } from "node:events";
import { secondsIn } from "./duration";
import { DockformError, messageOf } from "./errors";

/** In milliseconds. A timer takes no more than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;

export class TimedOut extends DockformError {}

export interface TimeLimit {
  seconds: number;
  /** The message of the error. */
  problem: string;
  /** The time counts from the work's last progress, and not from its start. */
  isSinceProgress?: boolean;
}

const limits = new AsyncLocalStorage<{ signal: AbortSignal; renew(): void }>();

export async function within<T>(
  { seconds, problem, isSinceProgress }: TimeLimit,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const outer = limits.getStore();
  const own = new AbortController();
  const timer = setTimeout(() => own.abort(new TimedOut("tool", problem)), Math.min(seconds * 1000, LONGEST_TIMER));
  const signal = withTimeLimit(own.signal);
  const renew = (): void => {
    if (isSinceProgress) timer.refresh();
    outer?.renew();
  };
  try {
    return await limits.run({ signal, renew }, work, signal);
  } catch (error) {
    // A stream that is cut off may report only that it broke.
    const saysMore = error instanceof DockformError && messageOf(error).includes(problem) && error.message !== problem;
    throw own.signal.aborted && !saysMore ? own.signal.reason : error;
  } finally {
    clearTimeout(timer);
  }
}

/** For work that takes as long as its data is large. 0 lifts the limit. */
export function stallLimit(circumstance = ""): TimeLimit {
  const seconds = secondsIn("DOCKFORM_STALL_TIMEOUT", "1h") || Number.POSITIVE_INFINITY;
  const problem = `it made no progress for ${seconds} s${circumstance}. Raise DOCKFORM_STALL_TIMEOUT if it needs longer`;
  return { seconds, problem, isSinceProgress: true };
}

/** Fires when the work that is under way has run out of time. */
export function timeLimit(): AbortSignal | undefined {
  return limits.getStore()?.signal;
}

export function withTimeLimit(signal: AbortSignal): AbortSignal {
  const limit = timeLimit();
  const both = limit ? AbortSignal.any([signal, limit]) : signal;
  setMaxListeners(0, both);
  return both;
}

/** Returns what tells the limits around this work that it has made progress. It may be called from anywhere. */
export function progressNotifier(): () => void {
  return limits.getStore()?.renew ?? (() => undefined);
}
