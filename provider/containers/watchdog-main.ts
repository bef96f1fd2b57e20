/** The program that `watchdog.ts` starts. It acts when its input closes, and loads its code only then. */
import { json } from "node:stream/consumers";
import type { WatchdogOrders } from "./watchdog";

const CONNECT_SECONDS = 30;

async function main(): Promise<void> {
  const { connection, identifier, volume } = (await json(process.stdin)) as WatchdogOrders;
  const { Hosts } = require("../host/hosts") as typeof import("../host/hosts");
  const { releaseInTurn } = require("./hold") as typeof import("./hold");
  const host = await new Hosts(() => undefined).open({ ...connection, connectTimeout: CONNECT_SECONDS }, identifier);
  await host.daemon.watch(async () => {
    await host.lock.take();
    await releaseInTurn(host, volume);
    await host.lock.release();
  });
}

void main().finally(() => process.exit());
