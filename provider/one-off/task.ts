/** What a one-off container is to run, and what holds for it however it is made. */

import { randomBytes } from "node:crypto";
import { discardContainer } from "../docker/containers";
import type { Host } from "../host/host";
import { whyNotWhole } from "../host/unfinished";
import { DockformError, tolerating } from "../system/errors";
import { ownCommand } from "../system/own-command";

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

/** Gives `run` a name for the container, and sees that none of that name is left afterwards. */
export async function withOneOff<T>(host: Host, place: Place, run: (name: string) => Promise<T>): Promise<T> {
  const { docker } = host.daemon;
  const record = await host.record();
  const [problem] = place.volumes.flatMap((volume) => whyNotWhole(record, volume) ?? []);
  if (problem) throw new DockformError("other", `${problem} "${ownCommand("status")}" says how to finish that.`);

  const name = `${place.project}-${place.service}-run-${randomBytes(6).toString("hex")}`;
  try {
    return await run(name);
  } finally {
    // After an interrupt it may still run, and then it gets its time to stop.
    await tolerating([304, 404], docker.getContainer(name).stop());
    await discardContainer(docker, name);
  }
}
