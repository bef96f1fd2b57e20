/** Starts a process that outlives this one, and lets go of the containers that this one holds if it is killed. */
import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { dirname, join } from "node:path";
import type { Host } from "../host/host";
import type { Connection } from "../system/specs";
import { isHeld } from "./hold";

export interface WatchdogOrders {
  connection: Connection;
  identifier: string;
  volumes: string[];
}

/** With `mayStayHeld`, containers that `work` leaves stopped without failing stay so. */
export async function withWatchdog<T>(
  host: Host,
  volumes: string[],
  work: () => Promise<T>,
  mayStayHeld = false,
): Promise<T> {
  const program = join(
    dirname(require.resolve("pulumi-dockform/package.json")),
    "dist/provider/containers/watchdog-main.js",
  );
  const watchdog = spawn(process.execPath, [program], { detached: true, stdio: ["pipe", "ignore", "ignore"] });
  const orders: WatchdogOrders = { connection: host.daemon.connection, identifier: host.identifier, volumes };
  watchdog.on("error", () => undefined).unref();
  // The orders may hold an SSH key, so they go through the pipe whose closing also tells of our end.
  (watchdog.stdin as Socket)
    .on("error", () => undefined)
    .unref()
    .write(JSON.stringify(orders));
  try {
    const result = await work();
    if (mayStayHeld) watchdog.kill();
    return result;
  } finally {
    // After a broken connection they may still be held, and then it tries with a connection of its own.
    const held = await Promise.all(volumes.map((volume) => isHeld(host, volume).catch(() => true)));
    if (held.includes(true)) watchdog.stdin.end();
    else watchdog.kill();
  }
}
