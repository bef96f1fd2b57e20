/** A process that outlives this one, and lets go of the containers that this one holds if it is killed. */
import { type ChildProcess, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import type { Host } from "../host/host";
import type { Connection } from "../system/specs";

export interface WatchdogOrders {
  connection: Connection;
  identifier: string;
  volume: string;
}

const PROGRAM = join(__dirname, "watchdog-main.js");
const watchdogs = new Map<string, ChildProcess>();

/** A scheduler has no such program. Docker starts it again after a kill, and it then lets go itself. */
export function postWatchdog(host: Host, volume: string): void {
  if (watchdogs.has(`${host.key} ${volume}`) || !existsSync(PROGRAM)) return;
  const watchdog = spawn(process.execPath, [PROGRAM], { detached: true, stdio: ["pipe", "ignore", "ignore"] });
  const orders: WatchdogOrders = { connection: host.daemon.connection, identifier: host.identifier, volume };
  watchdog.on("error", () => undefined).unref();
  // The orders may hold an SSH key, so they go through the pipe whose closing also tells of our end.
  (watchdog.stdin as Socket)
    .on("error", () => undefined)
    .unref()
    .write(JSON.stringify(orders));
  watchdogs.set(`${host.key} ${volume}`, watchdog);
}

/** It acts now, as it would after a kill. */
export function callWatchdog(host: Host, volume: string): void {
  take(host, volume)?.stdin?.end();
}

export function dismissWatchdog(host: Host, volume: string): void {
  take(host, volume)?.kill();
}

function take({ key }: Host, volume: string): ChildProcess | undefined {
  const watchdog = watchdogs.get(`${key} ${volume}`);
  watchdogs.delete(`${key} ${volume}`);
  return watchdog;
}
