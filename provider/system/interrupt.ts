import { setMaxListeners } from "node:events";
import { setTimeout } from "node:timers/promises";
import { DockformError } from "./errors";

const controller = new AbortController();

/** Fires when this process is asked to stop. Long work ends on it, so that its clean-up still runs. */
export const interrupted: AbortSignal = controller.signal;
setMaxListeners(0, interrupted);

export function interrupt(): void {
  controller.abort(new DockformError("interrupted", "interrupted"));
}

export function pause(milliseconds: number): Promise<void> {
  return setTimeout(milliseconds, undefined, { signal: interrupted });
}
