/**
 * A fault that is found while stacks are rendered reaches this process as a promise that nobody handles. Pulumi's
 * server would print it, and then fail every component under construction with it. Here it fails its own, once.
 */
import { AsyncLocalStorage } from "node:async_hooks";

const failOwnComponent = new AsyncLocalStorage<(error: unknown) => void>();

/** To be called once Pulumi's server has set its own listeners. They still get what belongs to no component. */
export function routeFaultsToComponents(): void {
  const listeners = process.listeners("unhandledRejection");
  process.removeAllListeners("unhandledRejection").on("unhandledRejection", (error, promise) => {
    const fail = failOwnComponent.getStore();
    if (fail) fail(error);
    else for (const listener of listeners) listener(error, promise);
  });
}

export function failingOnFaults<Result>(build: () => Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => void failOwnComponent.run(reject, build).then(resolve, reject));
}
