/** What a one-off container is to run, and what holds for it however it is made. */

import { randomBytes } from "node:crypto";
import { addAbortListener } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { discardContainer } from "../docker/containers";
import { TASK } from "../docker/labels";
import type { Host } from "../host/host";
import { whyNotWhole } from "../host/unfinished";
import { DockformError, tolerating } from "../system/errors";
import { interrupted } from "../system/interrupt";
import { ownCommand } from "../system/own-command";

const STOP_INTERVAL = 200;

export interface Task {
  /** Empty for the service's own. */
  command: string[];
  entrypoint?: string;
  /** Each as `NAME=value`. */
  variables: string[];
  user?: string;
  workdir?: string;
  hasTerminal: boolean;
}

export interface Place {
  project: string;
  service: string;
  volumes: string[];
}

export interface OneOff {
  name: string;
  labels: Record<string, string>;
  /** For the program that is attached to it. An interrupt does not end that one, so the task's last words get through. */
  signal: AbortSignal;
}

/** `run` makes the container and waits for its end. An interrupt stops it, and nothing of it is left afterwards. */
export async function withOneOff<T>(host: Host, place: Place, run: (oneOff: OneOff) => Promise<T>): Promise<T> {
  const { docker } = host.daemon;
  const record = await host.record();
  const [problem] = place.volumes.flatMap((volume) => whyNotWhole(record, volume) ?? []);
  if (problem) throw new DockformError("other", `${problem} "${ownCommand("status")}" says how to finish that.`);

  const name = `${place.project}-${place.service}-run-${randomBytes(6).toString("hex")}`;
  const ended = new AbortController();
  const stop = async (): Promise<void> => {
    // The container may have yet to start.
    for (; !ended.signal.aborted; await sleep(STOP_INTERVAL))
      await tolerating([304, 404], docker.getContainer(name).stop());
  };
  interrupted.throwIfAborted();
  const listener = addAbortListener(interrupted, () => void stop().catch((error: unknown) => ended.abort(error)));
  try {
    return await run({ name, labels: { [TASK]: host.identifier }, signal: ended.signal });
  } finally {
    ended.abort();
    listener[Symbol.dispose]();
    await discardContainer(docker, name);
  }
}
